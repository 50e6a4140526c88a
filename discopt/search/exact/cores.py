"""The exact core of a knapsack-like program: fix most variables at a good point, and solve the rest."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from discopt.numerics.csr import per_row
from discopt.program.milp import Milp
from discopt.program.presolve.propagation import FREE
from discopt.program.program import Bits, Floats, Mask
from discopt.search.budget import Budget
from discopt.search.exact.tree import Tree, fits_tree, new_memory
from discopt.search.finding import Finding
from discopt.search.operator import Bid, Operator
from discopt.search.situation import Situation

_FIRST_SIZE, _LEAST_SIZE = 30.0, 5.0
_GROWTH, _SHRINKAGE = 1.06, 0.88  # So about two cores in three are solved to the end.
_LEAP = 1.4  # For a core that was solved at once.
_EFFORT = 0.007  # Estimated seconds for a core: many small ones beat a few large ones.
_STALE = 300  # This many failures in a row add as much again.
_NOISE = 0.5, 0.9  # Spread of the random factors on a variable's certainty.
_FLOOR = 0.2  # Of a typical reduced cost: even a variable with none is sometimes left fixed.
_CONTESTED = 0.05  # Factor on the certainty of a variable on which good points differ.
_MERIT_MEMORY = 0.97
_LOOSE_WEIGHT = 6.0
_MOST_KNAPSACKS, _LEAST_SHARE = 100, 0.4  # Rows with unequal coefficients, and their share of all entries.
_MOST_NONZEROS = 400_000  # In a larger model, cutting a core out takes longer than solving it.
_CORE_SECONDS, _NONZERO_SECONDS = 8e-4, 3e-8  # To cut out one core.


@dataclass
class _Neighbourhood:
    certainty: Callable[[Cores, Bits], Floats]
    """Given the centre, how sure each variable is to keep its value there; the least sure are freed."""
    haste: float
    """See `Tree`."""
    size: float = _FIRST_SIZE
    merit: float = 0.0


class Cores(Operator):
    """For a few long rows with unequal coefficients, where the dense tree solves a core in milliseconds."""

    name, weight, exact = "cores", 24.0, True

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._size = situation.program.size
        self._neighbourhoods = [
            _Neighbourhood(Cores._by_reduced_cost, haste=0.0),
            _Neighbourhood(Cores._by_reduced_cost, haste=0.75),
            _Neighbourhood(Cores._by_reduced_cost, haste=0.88),
            _Neighbourhood(Cores._by_elite, haste=0.75),
            _Neighbourhood(Cores._by_logits, haste=0.75),
        ]
        self._failures, self._repairing = 0, True

    def suits(self) -> bool:
        program = self.situation.program
        if not program.is_linear or program.nonzeros > _MOST_NONZEROS:
            return False
        sizes, starts = np.abs(program.rows.data), program.rows.indptr
        knapsacks = per_row(np.minimum, sizes, starts) < per_row(np.maximum, sizes, starts)
        entries = np.diff(starts)[knapsacks].sum()
        return bool(0 < knapsacks.sum() <= _MOST_KNAPSACKS and entries >= _LEAST_SHARE * len(sizes))

    def bid(self) -> Bid | None:
        """Reduced costs say little about a point that is far from the relaxation."""
        if self.situation.duals is None:
            return None
        return Bid(self.weight if self.situation.is_tight else _LOOSE_WEIGHT)

    def run(self, budget: Budget) -> Iterator[Finding]:
        situation, ledger = self.situation, self.situation.ledger
        while not (budget.over or ledger.closed):
            if self._repairing and ledger.point is not None:
                self._repairing, self._failures = False, 0
                for neighbourhood in self._neighbourhoods:
                    neighbourhood.size = _FIRST_SIZE
            odds = np.array([0.3 + neighbourhood.merit for neighbourhood in self._neighbourhoods])
            neighbourhood = self._neighbourhoods[situation.random.choice(len(odds), p=odds / odds.sum())]
            best = ledger.best
            yield from self._search(neighbourhood, budget)
            neighbourhood.merit = _MERIT_MEMORY * neighbourhood.merit + 0.3 * (ledger.best < best)
            self._failures = 0 if ledger.best < best else self._failures + 1

    def _search(self, neighbourhood: _Neighbourhood, budget: Budget) -> Iterator[Finding]:
        ledger, milp, centre = self.situation.ledger, self._milp, self._centre()
        domain = milp.kinds.copy()
        domain[: self._size] = np.where(self._free(neighbourhood, centre), FREE, centre.astype(np.int8))
        core = milp.restrict(domain, budget.stop)
        overhead = _CORE_SECONDS + _NONZERO_SECONDS * milp.nonzeros
        effort = Budget(max(_EFFORT, 3 * overhead) * (1 + self._failures / _STALE), budget.stop, True)
        solved = True
        if core is not None and core.size == 0:
            yield from ledger.offer(core.fixed)
        elif core is not None and fits_tree(core):
            tree = Tree(core, self._memory, rigorous=False, haste=neighbourhood.haste)
            yield from tree.search(ledger, effort)
            solved = tree.finished
        elif core is not None:
            solved = False
        budget.charge(overhead + effort.spent)
        change = _SHRINKAGE if not solved else _LEAP if effort.spent < effort.seconds / 50 else _GROWTH
        neighbourhood.size = min(max(neighbourhood.size * change, _LEAST_SIZE), self._size)

    def _centre(self) -> Bits:
        situation = self.situation
        if situation.ledger.point is not None:
            return situation.ledger.point
        if situation.hints.closest is not None and situation.random.random() < 0.5:
            return situation.hints.closest
        return (self._reduced < 0).astype(np.uint8)

    def _free(self, neighbourhood: _Neighbourhood, centre: Bits) -> Mask:
        """The least certain variables. A one in an equality is freed along with a zero there."""
        situation, random, equalities = self.situation, self.situation.random, self._equalities
        assert situation.duals is not None
        noise = np.exp(random.uniform(*_NOISE) * random.standard_normal(self._size))
        certainty = neighbourhood.certainty(self, centre) * noise
        tied = (centre == 1) & self._in_equality
        hopeless = self._flip_costs(centre) > situation.ledger.best - situation.duals.bound
        candidates, size = np.flatnonzero(~hopeless & ~tied), int(neighbourhood.size)
        if len(candidates) > size:
            candidates = candidates[np.argpartition(certainty[candidates], size)[:size]]
        free = np.zeros(self._size, dtype=bool)
        free[candidates] = True
        return free | tied & (equalities.T @ (equalities @ free) > 0) if equalities.nnz else free

    def _flip_costs(self, centre: Bits) -> Floats:
        return np.maximum(np.where(centre, -self._reduced, self._reduced), 0)

    def _by_reduced_cost(self, centre: Bits) -> Floats:
        return _with_floor(self._flip_costs(centre))

    def _by_elite(self, centre: Bits) -> Floats:
        elite, certainty = self.situation.hints.elite, self._by_reduced_cost(centre)
        if len(elite):
            certainty[elite[self.situation.random.integers(len(elite))] != centre] *= _CONTESTED
        return certainty

    def _by_logits(self, centre: Bits) -> Floats:
        logits = self.situation.hints.logits
        if logits is None:
            return self._by_reduced_cost(centre)
        return _with_floor(np.maximum(np.where(centre, logits, -logits), 0))

    @property
    def _milp(self) -> Milp:
        assert self.situation.milp is not None
        return self.situation.milp

    @property
    def _reduced(self) -> Floats:
        assert self.situation.duals is not None
        return self.situation.duals.reduced[: self._size]

    @cached_property
    def _memory(self) -> Floats:
        return new_memory()

    @cached_property
    def _equalities(self) -> sparse.csr_array:
        milp = self._milp
        return abs(milp.rows[np.flatnonzero(milp.upper - milp.lower <= 3 * milp.slack)][:, : self._size])

    @cached_property
    def _in_equality(self) -> Mask:
        return np.bincount(self._equalities.indices, minlength=self._size) > 0


def _with_floor(costs: Floats) -> Floats:
    positive = costs[costs > 1e-9 * costs.max()]
    rank = min(2 * int(_FIRST_SIZE), len(positive) // 2)
    return costs + _FLOOR * (np.partition(positive, rank)[rank] if len(positive) else 1.0)
