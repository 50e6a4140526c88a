"""`Presumed`: the bounds that a file's helper variables were given, and what a later change does to them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

from discopt.expressions import callers
from discopt.expressions.circuit import Circuit
from discopt.expressions.expression import Expression
from discopt.numerics.rows import Array


@dataclass(frozen=True, eq=False)
class Presumed:
    """Some bounds were worked out from the objective and the rows that a model was read with."""

    key: Hashable
    """That of the variable."""
    name: str
    """Of one entry with such a bound."""
    narrowed: Array
    """The entries whose bounds leave out feasible points, though none better than all that are left."""
    stands: bool = True
    """Whether the bounds still keep an optimum."""

    def after_adding(self, roots: Sequence[Expression]) -> Presumed:
        """A goal or a constraint does no harm if it ignores the narrowed entries."""
        if not self.stands or not len(self.narrowed):
            return self
        circuit = Circuit(roots)
        for variable, start in zip(circuit.variables, circuit.starts.tolist(), strict=False):
            if variable.key == self.key and len(
                hit := self.narrowed[circuit.reached()[start + self.narrowed]]
            ):
                return replace(self, name=variable.entry_name(int(hit[0]))).withdrawn()
        return self

    def withdrawn(self) -> Presumed:
        if self.stands:
            callers.warn(
                f"the bounds of {self.name!r} were worked out from the objective and rows that the model was "
                "read with. After this change they may cut off better points, so no result is called optimal "
                "or infeasible. Make the change before reading, or give such variables bounds of their own"
            )
        return replace(self, stands=False)
