"""What the operators know together."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from discopt.program.bounds import Duals, lagrangian, linear_relaxations
from discopt.program.face import Face, find_face
from discopt.program.linearise import linearise
from discopt.program.milp import Milp
from discopt.program.program import Floats, Program
from discopt.runtime.once import once
from discopt.runtime.stopping import Stop
from discopt.search.finding import Finding, Hints
from discopt.search.ledger import Ledger
from discopt.search.referee import Referee

_TIGHT = 0.02  # Within this relative gap reduced costs say much, and cuts add little.


class Situation:
    def __init__(self, program: Program, seed: int = 0, referee: Referee | None = None) -> None:
        self.program, self.ledger = program, Ledger(program, referee)
        self.hints = Hints(np.zeros((0, program.size), dtype=np.uint8))
        self.random = np.random.default_rng(seed)
        self.duals: Duals | None = None
        """The best so far, for the variables of `milp`."""
        self.multipliers: Floats | None = None
        """For the rows of `milp`, once its linear relaxation is solved."""
        self.cleanup = ExitStack()
        """For what an operator must release when the search ends, such as a library's solver."""
        self._adopted = np.zeros(0, dtype=np.uint8)
        self._remaining: tuple[float, Duals | None, Milp | None] | None = None

    def catch_up(self) -> Iterator[Finding]:
        """Tell the ledger of the population's best point."""
        elite = self.hints.elite
        if len(elite) and not np.array_equal(elite[0], self._adopted):
            self._adopted = elite[0]
            yield from self.ledger.offer(elite[0], news=False)

    @once
    def face(self) -> Face | None:
        """The program as rows over integer columns, if it can be written so."""
        return find_face(self.program)

    @once
    def relaxations(self) -> list[Milp]:
        """With the program's own variables and rows."""
        return linear_relaxations(self.program)

    @once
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
        relaxed = any(model is other for other in self.relaxations)
        exact = self.program.is_linear or not relaxed
        if exact and duals.bound > (-math.inf if self.duals is None else self.duals.bound):
            self.duals = duals
        # No point at all is worth as much as this, so a bound beyond it leaves none.
        impossible = duals.bound > 2 * (abs(float(model.offset)) + float(np.abs(model.cost).sum()))
        yield from self.ledger.prove(math.inf if impossible else duals.bound, relaxed)

    @property
    def is_stale(self) -> bool:
        """Whether `remaining` would now give a smaller model than `last_remaining`, or might."""
        known = self._remaining
        return known is None or known[0] != self.ledger.cutoff or known[1] is not self.duals

    @property
    def last_remaining(self) -> Milp | None:
        return self.milp if self._remaining is None else self._remaining[2]

    def remaining(self, stop: Stop) -> Milp | None:
        """`milp` without the variables whose reduced cost is beyond the gap; `None` if no point is left."""
        milp, duals, cutoff = self.milp, self.duals, self.ledger.cutoff
        assert milp is not None
        if self.is_stale:
            domain = milp.kinds
            if duals is not None:
                decided = (duals.bound + np.abs(duals.reduced) > cutoff) & (domain == -1)
                domain = np.where(decided, duals.reduced < 0, domain)
            self._remaining = cutoff, duals, milp.restrict(domain, stop)
        return self.last_remaining
