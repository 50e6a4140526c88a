"""What the exact methods know together, and what each of them looks like to the prover."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from discopt.program.bounds import Duals, lagrangian, linear_relaxations
from discopt.program.milp import Milp
from discopt.program.program import Floats, Program
from discopt.search.budget import Budget
from discopt.search.exact.linearise import linearise
from discopt.search.finding import Finding, Hints, Stop
from discopt.search.ledger import Ledger

_TIGHT = 0.02  # Within this relative gap reduced costs say much, and cuts add little.


class Bid(NamedTuple):
    """A method's claim on the prover's time."""

    weight: float
    """Time is shared in proportion to this."""
    seconds: float = 0.0
    """A shorter turn would be wasted."""


class Method(Protocol):
    def bid(self) -> Bid | None:
        """`None` if it has nothing to do at present."""

    def run(self, budget: Budget) -> Iterator[Finding]: ...


class Situation:
    def __init__(self, program: Program) -> None:
        self.program, self.ledger = program, Ledger(program)
        self.hints = Hints(np.zeros((0, program.size), dtype=np.uint8))
        self.random = np.random.default_rng(0)
        self.duals: Duals | None = None
        """The best so far, for the variables of `milp`."""
        self.multipliers: Floats | None = None
        """For the rows of `milp`, once its linear relaxation is solved."""
        self._remaining: tuple[float, Duals | None, Milp | None] | None = None

    @cached_property
    def relaxations(self) -> list[Milp]:
        """With the program's own variables and rows."""
        return linear_relaxations(self.program)

    @cached_property
    def milp(self) -> Milp | None:
        """The program as a linear model, if it can be one."""
        found = linearise(self.program)
        if found is not None and not self.program.is_linear:
            self.ledger.grain = found[1]
        return None if found is None else found[0]

    @property
    def is_tight(self) -> bool:
        """Whether the linear relaxation is close to the best point."""
        best = self.ledger.best
        return self.duals is not None and best - self.duals.bound <= _TIGHT * abs(best) < math.inf

    def price(self, model: Milp, multipliers: Floats) -> Iterator[Finding]:
        """Take the bound that multipliers give for `milp` or one of the `relaxations`."""
        with np.errstate(all="ignore"):
            duals = lagrangian(model, multipliers)
        exact = self.program.is_linear or all(model is not other for other in self.relaxations)
        if exact and duals.bound > (-math.inf if self.duals is None else self.duals.bound):
            self.duals = duals
        # No point at all is worth as much as this, so a bound beyond it leaves none.
        impossible = duals.bound > 2 * (abs(float(model.offset)) + float(np.abs(model.cost).sum()))
        yield from self.ledger.prove(math.inf if impossible else duals.bound)

    def remaining(self, stop: Stop) -> Milp | None:
        """`milp` without the variables whose reduced cost is beyond the gap; `None` if no point is left."""
        milp, duals, cutoff = self.milp, self.duals, self.ledger.cutoff
        assert milp is not None
        if self._remaining is None or self._remaining[0] != cutoff or self._remaining[1] is not duals:
            domain = milp.kinds
            if duals is not None:
                decided = (duals.bound + np.abs(duals.reduced) > cutoff) & (domain == -1)
                domain = np.where(decided, duals.reduced < 0, domain)
            self._remaining = cutoff, duals, milp.restrict(domain, stop)
        return self._remaining[2]
