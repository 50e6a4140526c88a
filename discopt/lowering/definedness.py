"""Which function values must be defined for a point to be feasible, whatever cancels in lowering."""

from __future__ import annotations

from discopt.expressions.circuit import Circuit


class Domains:
    """Masks over the slots of a circuit."""

    def __init__(self, circuit: Circuit) -> None:
        self.risky = circuit.ranges.risky
        self.partial = self.risky.copy()
        """May be undefined, itself or through an argument."""
        self.always = self.required = self.conditional = self.risky
        """`always`: partial, and read by an output other than through a branch of `where`.

        `required`: that, and risky itself. `conditional`: risky, and read only through branches.
        """
        if not self.risky.any():
            return
        for stage in circuit.stages:
            inherited = self.partial[stage.arguments]
            linear = stage.op == "linear"
            self.partial[stage.slots] |= (
                stage.parameter.totals(inherited) > 0 if linear else inherited.any(axis=0)
            )
        self.always = self.partial & circuit.reached(branches=False)
        self.required = self.risky & self.always
        self.conditional = self.risky & circuit.reached() & ~self.required
