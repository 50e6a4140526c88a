"""The operators that search large neighbourhoods: of the best point, or of the rows that are broken."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

from discopt.search.budget import Budget
from discopt.search.clauses.common import LatticeOperator, likely_point
from discopt.search.clauses.explorer import Explorer
from discopt.search.clauses.lattice import Whole
from discopt.search.clauses.repair import Repair
from discopt.search.finding import Finding
from discopt.search.operator import Bid
from discopt.search.situation import Situation

_LIVELY = 25  # Steps without a gain after which a second thread no longer pays.
_REPAIRING_WEIGHT, _IMPROVING_WEIGHT = 16.0, 24.0


class Neighbourhoods(LatticeOperator):
    """With no feasible point yet, it repairs."""

    name, weight = "neighbourhoods", 8.0

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._repair: Repair | None = None

    def bid(self) -> Bid | None:
        return self._bid(_REPAIRING_WEIGHT, _IMPROVING_WEIGHT)

    def run(self, budget: Budget) -> Iterator[Finding]:
        ledger = self.situation.ledger
        while not (budget.over or ledger.closed) and self.bid() is not None and self._is_ready(budget):
            if ledger.point is None:
                self._repair = self._repair or Repair(self._scaled, self.situation)
                if (closer := self._repair.step(self._library, budget)) is not None:
                    yield from ledger.approach(closer)
            elif (explorer := self._follow()) is None:
                return
            elif (point := explorer.step(self._library, budget, self._guides())) is not None:
                yield from self._accept(explorer, point)

    def _accept(self, explorer: Explorer, point: Whole) -> Iterator[Finding]:
        ledger, scaled, common = self.situation.ledger, self._scaled, self._common
        if scaled.is_exact and scaled.lattice.cost @ point == explorer.value:
            explorer.centre = point
            return
        # Auxiliaries are held from one side only, and rounding may have let a point through.
        bits = scaled.bits(point)
        if (value := ledger.value(bits)) <= common.followed:
            lifted, common.followed = scaled.lift(bits), value
            explorer.centre = point if scaled.lattice.excess(lifted).any() else lifted
            yield from ledger.offer(bits)

    def _follow(self) -> Explorer | None:
        """Move to the ledger's point if another operator has improved it."""
        ledger, common = self.situation.ledger, self._common
        best, point, self._repair = ledger.best, ledger.point, None
        if best < common.followed and point is not None:
            centre = self._scaled.lift(point)
            if not self._scaled.lattice.excess(centre).any():
                common.explorer = common.explorer or Explorer(
                    self._scaled.lattice, centre, self.situation.random
                )
                common.explorer.centre, common.explorer.failures, common.followed = centre, 0, best
        return common.explorer

    def _guides(self) -> dict[str, Callable[[], Whole]]:
        situation, lift, elite = self.situation, self._scaled.lift, self.situation.hints.elite
        points = {"relaxation": likely_point(situation, by_logits=False)}
        if len(elite) > 1:
            points["elite"] = elite[situation.random.integers(1, len(elite))]
        return {name: partial(lift, point) for name, point in points.items() if point is not None}


class MoreNeighbourhoods(Neighbourhoods):
    """A second thread for the same search, while that is making gains."""

    name = "more neighbourhoods"

    def bid(self) -> Bid | None:
        explorer = self._common.explorer
        if explorer is None or not explorer.has_gained or explorer.failures >= _LIVELY:
            return None
        return self._bid(0.0, _IMPROVING_WEIGHT / 2)
