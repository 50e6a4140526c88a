"""Large neighbourhood search on one lattice."""

from __future__ import annotations

import logging
from collections.abc import Callable

import numpy as np

from discopt.runtime.remote import Library
from discopt.search.budget import Budget
from discopt.search.clauses.bandit import Bandit, Sizes
from discopt.search.clauses.carving import Part, carve, cut
from discopt.search.clauses.lattice import Lattice, Whole
from discopt.search.clauses.parts import search_part
from discopt.search.clauses.shapes import Shapes
from discopt.search.clauses.walking import walk

_log = logging.getLogger("discopt.clauses")

_STYLES = ("plain", "cores", "relaxed", "highs")
_FIRST_SHARE, _FIRST_MOST = 0.15, 300  # Of the columns that may be held, those that are free at first.
_ORDERED = 3  # Times the share that stays free: implications fix many of the nearest columns.
_EFFORT = 0.03  # Seconds for a neighbourhood: many small ones beat a few large ones.
_STALE = 30  # This many failures in a row add as much again.
_CARVING_SECONDS, _NONZERO_SECONDS = 1e-3, 2e-8
_FREE_PER_SECOND = 200_000  # Columns that a neighbourhood may have in all, for each second of effort.
_WANDERING = 0.5  # After a failure, the share of searches that are not given the centre.
_MOST_NONZEROS, _REGION_NONZEROS, _REGION_STEPS = 1_500_000, 200_000, 12


class Explorer:
    """Two threads may step at once: each step ends by merging its change into the centre of that moment."""

    def __init__(self, model: Lattice, centre: Whole, random: np.random.Generator) -> None:
        self.model, self.centre, self._random = model, centre, random
        self.failures = 0
        """Steps since the last gain."""
        self._bandits, self._sizes = (Bandit(), Bandit(), Bandit()), Sizes()
        self._typical_gain = 0.0
        self._region: tuple[Shapes, np.ndarray, Whole] | None = None
        self._steps = 0

    @property
    def has_gained(self) -> bool:
        return self._typical_gain > 0

    @property
    def value(self) -> int:
        return int(self.model.cost @ self.centre)

    def step(self, library: Library, budget: Budget, guides: dict[str, Callable[[], Whole]]) -> Whole | None:
        """Search one neighbourhood; return a point that is no worse than the centre, if it is another."""
        random, centre = self._random, self.centre
        shapes, columns = self._surroundings(centre)
        model, local = shapes.model, centre[columns]
        menus = [*shapes.orders, *guides], shapes.holds, _STYLES
        arms = shape, hold, style = [b.choose(m, random) for b, m in zip(self._bandits, menus, strict=True)]
        held = shapes.held(hold, local)
        keys, count = (hold, (hold, shape), (hold, style)), int(np.count_nonzero(held))
        keep = min(_FIRST_SHARE * count, _FIRST_MOST) * self._sizes.factor(*keys)
        if shape in guides:
            order = shapes.towards(local, guides[shape]()[columns])
        else:
            order = shapes.order(shape, local, _ORDERED * (keep + 1) / max(count, 1))
        overhead = _CARVING_SECONDS + _NONZERO_SECONDS * model.nonzeros
        effort = max(_EFFORT, 3 * overhead) * (1 + self.failures / _STALE)
        part = carve(
            model, local, order, held, int(keep + random.random()), int(keep + _FREE_PER_SECOND * effort)
        )
        budget.charge(overhead)
        found, solved, seconds = self._solve(part, style, effort, library, budget)
        gain = int(model.cost @ (local - found))
        change = (2.0 if seconds < effort / 6 else 0.7) if solved else -0.5 if gain > 0 else -1.0
        if (change > 0 and keep < count) or (change < 0 and keep > 1):
            self._sizes.adapt(change, *keys)
        reward = self._reward(gain)
        for bandit, arm in zip(self._bandits, arms, strict=True):
            bandit.learn(arm, overhead + seconds, reward)
        self.failures = 0 if gain > 0 else self.failures + 1
        _log.debug(
            "neighbourhood %s: %d of %d held, %d free, solved %s in %.3f s, gain %d",
            arms,
            keep,
            count,
            part.model.size,
            solved,
            seconds,
            gain,
        )
        if gain < 0 or np.array_equal(found, local):
            return None
        point = self.centre.copy()
        point[columns] += found - local
        if self.centre is not centre:
            inside = (self.model.low <= point).all() and (point <= self.model.high).all()
            if not inside or self.model.excess(point).any():
                point = centre.copy()
                point[columns] = found
        return point if self.model.cost @ point <= self.value else None

    def _solve(
        self, part: Part, style: str, effort: float, library: Library, budget: Budget
    ) -> tuple[Whole, bool, float]:
        """The best point found, whether the part was searched to the end, and the seconds that took."""
        model, point = part.model, part.point
        if not model.size:
            return point, True, 0.0
        start = point[part.columns]
        # Given the centre, a solver returns it unless there is better. Left alone, it moves on the plateau.
        wanders = self.failures > 0 and self._random.random() < _WANDERING
        hint, limit = None if wanders else start, int(model.cost @ start)
        outcome = search_part(model, style, library, budget, self._random, effort, hint, limit)
        if outcome.point is not None:
            point[part.columns] = outcome.point
        return point, outcome.solved, outcome.seconds

    def _reward(self, gain: int) -> float:
        """Gains shrink by orders of magnitude in a run, so each is weighed against the latest few."""
        if gain <= 0:
            return 0.0
        typical = self._typical_gain or gain
        self._typical_gain = 0.8 * typical + 0.2 * gain
        return min(gain / typical, 3.0)

    def _surroundings(self, centre: Whole) -> tuple[Shapes, np.ndarray]:
        """The whole lattice, or where a pass over that takes too long, a region for some steps."""
        model, region = self.model, self._region
        self._steps += 1
        if model.nonzeros <= _MOST_NONZEROS:
            region = region or (Shapes(model, self._random), np.arange(model.size), centre)
        elif region is None or self._steps % _REGION_STEPS == 0 or _differ_outside(centre, *region[1:]):
            length = max(model.size * _REGION_NONZEROS // model.nonzeros, 2)
            seeds = np.unique(self._random.integers(model.size, size=1))
            free = np.sort(walk(model, centre, seeds, self._random, 8, True, length)[:length])
            region = Shapes(cut(model, centre, free).model, self._random), free, centre
        self._region = region
        return region[:2]


def _differ_outside(point: Whole, columns: np.ndarray, other: Whole) -> bool:
    return bool(np.count_nonzero(point != other) > np.count_nonzero(point[columns] != other[columns]))
