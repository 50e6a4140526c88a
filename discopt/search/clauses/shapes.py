"""The shapes of a neighbourhood: which columns are near, and which are held when they are far."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from discopt.numerics.csr import per_row, with_data
from discopt.program.program import Floats, Indices, Mask
from discopt.search.clauses.lattice import Lattice, Whole
from discopt.search.clauses.walking import ALL, walk

_PAYING_SHARE = 0.7  # Of walks, those that start from a column that is not at its cheaper end.
_WIDE = 8  # An integer with so many values may well be a time or a position.


class Shapes:
    def __init__(self, model: Lattice, random: np.random.Generator) -> None:
        self.model, self._random = model, random
        self.orders = ["rows", "moves", "groups", "blocks", "scatter"]
        self.holds = ["decisions"]
        self._wide = np.flatnonzero((model.high - model.low >= _WIDE) & ~model.derived)
        if len(self._wide) > 2 * _WIDE and model.two_valued.any():
            self.orders.append("window")
        if len(self._wide) and model.two_valued.any():
            self.holds.append("switches")
        if self._decisive.any():
            self.holds.append("choices")

    def order(self, name: str, centre: Whole, share: float = 1.0) -> Whole:
        """The columns, from the nearest to the farthest. Beyond this `share` they may come at random."""
        if name in ("rows", "moves"):
            return self._walk(centre, name == "moves", share)
        return getattr(self, f"_{name}")(centre)

    def held(self, name: str, centre: Whole) -> Mask:
        """The others are fixed only as far as these imply."""
        if name == "choices":  # At the value that settles many others, such as the one of a one-hot group.
            return self._decisive == np.where(centre == self.model.high, 1, -1)
        return self.model.two_valued if name == "switches" else ~self.model.derived

    def seeds(self, centre: Whole, count: int) -> Indices:
        model, random = self.model, self._random
        paid = np.abs(model.cost) * np.where(model.cost > 0, centre - model.low, model.high - centre)
        if random.random() < _PAYING_SHARE and len(paying := np.flatnonzero(paid)):
            odds = np.sqrt(paid[paying])
            return np.unique(random.choice(paying, count, p=odds / odds.sum()))
        return np.unique(random.integers(model.size, size=count))

    def by_distance(self, distance: Floats) -> Whole:
        """Ties fall at random."""
        return np.argsort(distance + 1e-3 * self._random.random(len(distance)))

    def towards(self, centre: Whole, other: Whole) -> Whole:
        """First where another point differs, and then around that."""
        differing = np.flatnonzero((centre != other) & ~self.model.derived)
        near = self._walk(centre, False, 1.0)
        if not len(differing):
            return near
        return walk(
            self.model, centre, near[np.isin(near, differing)], self._random, 2, True, self.model.size
        )

    def _walk(self, centre: Whole, blocking: bool, share: float) -> Whole:
        model, random = self.model, self._random
        fan = int(random.choice([1, 3, 20] if blocking else [2, 8, ALL]))
        seeds = self.seeds(centre, int(random.choice([1, 1, 3])) if blocking else 1)
        near = walk(model, centre, seeds, random, fan, blocking, int(min(share, 1) * model.size))
        far = np.ones(model.size, dtype=bool)
        far[near] = False
        return np.append(near, random.permutation(np.flatnonzero(far)))

    def _groups(self, centre: Whole) -> Whole:
        """Whole rows that were written near one another, and so tend to be of one family."""
        model, random, count = self.model, self._random, len(self.model.lower)
        seed = int(self.seeds(centre, 1)[0])
        rows = model.columns.indices[model.columns.indptr[seed] : model.columns.indptr[seed + 1]]
        distance = np.abs(np.arange(count) - (random.choice(rows) if len(rows) else 0)).astype(np.float64)
        return self._by_rows(distance * np.exp(random.choice([0, 2]) * random.standard_normal(count)))

    def _blocks(self, centre: Whole) -> Whole:
        """Runs of columns that were declared together."""
        seeds = self.seeds(centre, int(self._random.choice([1, 2, 4])))
        return self.by_distance(np.abs(np.arange(self.model.size) - seeds[:, None]).min(axis=0))

    def _scatter(self, centre: Whole) -> Whole:
        return self._random.permutation(self.model.size)

    def _window(self, centre: Whole) -> Whole:
        """Integers with nearly the same value, and the rows between them: a window of time in a schedule."""
        rows, distance = self.model.rows, np.full(self.model.size, -1.0)
        distance[self._wide] = np.abs(centre[self._wide] - centre[self._random.choice(self._wide)])
        spread = per_row(np.maximum, distance[rows.indices], rows.indptr, -1)
        return self._by_rows(np.where(spread < 0, np.inf, spread))

    def _by_rows(self, distance: Floats) -> Whole:
        columns = self.model.columns
        return self.by_distance(per_row(np.minimum, distance[columns.indices], columns.indptr, np.inf))

    @cached_property
    def _decisive(self) -> np.ndarray:
        """[columns] 1 if a bit's upper value forces more columns than its lower one, -1 if fewer."""
        model, rows = self.model, self.model.rows
        lengths, (least, most) = np.diff(rows.indptr), model.extremes
        size, spans = np.abs(rows.data), np.repeat(model.spans, lengths)
        above, below = (
            np.repeat(room, lengths) - size < spans for room in (model.upper - least, most - model.lower)
        )
        above &= np.repeat(most > model.upper, lengths)
        below &= np.repeat(least < model.lower, lengths)
        lean = (lengths - 1.0) @ with_data(rows, np.sign(rows.data) * (above.astype(np.int8) - below))
        return np.where(model.two_valued & ~model.derived, np.sign(lean), 0).astype(np.int8)
