"""Bounds for the integers that lack one: those that the rows imply, and those that no optimum need pass."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from discopt.formats.determined.system import LARGEST, Directions, System
from discopt.numerics.rows import spans
from discopt.program.program import Floats, Indices, Mask

_MARGIN = 1e-8  # Of a row's size: more than its rounding, and than the tolerance with which it is checked.
_REVISIONS = 20  # Two rows can tighten each other by one for ever.


class _Entries(NamedTuple):
    owners: Indices
    columns: Indices
    weights: Floats
    sides: Floats


class _Group(NamedTuple):
    """The entries of the rows of some columns that may fall. A head is held up by its row's tails."""

    entries: _Entries
    heads: Mask
    tails: Mask
    asked: Floats
    """What the row asks of a head, with its tails at 0 and all else at its least helpful."""

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.entries.owners, values)[self.entries.owners]


def bound_integers(system: System, directions: Directions, tighten: Mask) -> None:
    """Replace infinite bounds, and any of the columns in `tighten`; all others stay as declared."""
    if not (system.integer & (tighten | np.isinf(system.high - system.low))).any():
        return
    box = _Box(system, directions, tighten)
    # With no row, a column that may fall sits at its lower bound, and one that nothing minds anywhere.
    alone = np.diff(box.by_column.indptr) == 0
    idle = alone & box.falls & box.rises & np.isinf(box.low) & np.isinf(box.high)
    box.low[idle] = box.high[idle] = 0
    for free, side, other in ((box.falls, box.high, box.low), (box.rises, box.low, box.high)):
        settled = alone & free & (np.isinf(side) | box.tighten) & np.isfinite(other)
        side[settled] = other[settled]
        box.narrowed |= settled | idle
    before = -1
    while before != (before := box.missing):
        box.multiply(system.pairs)
        box.spread(box.implied)
        for _ in range(2):
            box.spread(box.needed)
            box.jointly(_ceiling)
            box.jointly(_horizon)
            box.mirror()
        if box.missing == before:
            box.anchor(system)
    system.narrowed |= box.narrowed[: system.size]
    kept = np.flatnonzero(system.integer)
    system.low[kept], system.high[kept] = box.low[kept], box.high[kept]


def _ceiling(group: _Group, least: float) -> tuple[Mask, float]:
    """Cutting all values off at one height breaks no row that would hold with a head and its tails there."""
    weights = group.entries.weights
    lead = 1 + group.total(weights * group.tails) / weights
    height = (group.asked / lead)[group.heads & (lead > 0)].max(initial=least)
    return (lead < 0) | ((lead == 0) & (group.asked > 0)), height


def _horizon(group: _Group, least: float) -> tuple[Mask, float]:
    """Integers with rows ``a >= b + step`` need not pass the longest path of steps."""
    (_, columns, weights, _), heads, tails, asked = group
    steps, tail_count = np.ceil(asked), group.total(tails)
    arcs = heads & (group.total(heads) == 1) & (tail_count == 1) & (group.total(weights * tails) == -weights)
    longest = np.zeros((2, columns.max(initial=0) + 1))
    for largest, ends in zip(longest, (columns, group.total(columns * tails)), strict=True):
        np.maximum.at(largest, ends[arcs].astype(np.intp), steps[arcs])
    return ~arcs & (tail_count > 0), steps[heads & ~arcs].max(initial=least) + longest.sum(axis=1).min()


class _Box:
    """Bounds on the features, under the rows ``matrix @ features >= sides``."""

    def __init__(self, system: System, directions: Directions, tighten: Mask) -> None:
        def padded(array: np.ndarray, value: float) -> np.ndarray:
            return np.append(array, np.full(len(system.pairs), value, array.dtype))

        self.low, self.high = padded(system.low, -np.inf), padded(system.high, np.inf)
        self.integer, self.tighten = padded(system.integer, False), padded(tighten, False)
        self.falls, self.rises = (padded(mask, False) for mask in directions)
        self.open_low, self.open_high = (np.isinf(side) | self.tighten for side in (self.low, self.high))
        self.narrowed = np.zeros(len(self.low), bool)
        rows = system.matrix()[: system.objective]
        matrix = sparse.vstack([rows, -rows], format="csr")
        sides = np.append(system.lower[:-1], np.negative(system.upper[:-1]))
        useful = np.isfinite(sides) & (abs(matrix) @ (self.open_low | self.open_high) > 0)
        self.matrix, self.sides = matrix[np.flatnonzero(useful)], sides[useful]
        self.by_column = self.matrix.tocsc()

    @property
    def missing(self) -> int:
        return int(np.isinf(self.low).sum() + np.isinf(self.high).sum())

    def mirror(self) -> None:
        """Negate every feature, so that what is written for upper bounds also finds lower ones."""
        self.matrix, self.low, self.high = -self.matrix, -self.high, -self.low
        self.falls, self.rises = self.rises, self.falls
        self.open_low, self.open_high = self.open_high, self.open_low

    def multiply(self, pairs: Indices) -> None:
        """Bound the products by their factors, and a column by its square."""
        products = np.arange(len(self.low) - len(pairs), len(self.low))
        square = pairs[:, 0] == pairs[:, 1]
        root = np.sqrt(np.maximum(self.high[products[square]], 0)) * (1 + _MARGIN)
        self._lower_to(pairs[square, 0], root)
        self._raise_to(pairs[square, 0], -root)
        ends = np.array([self.low, self.high])
        corners = ends[:, None, pairs[:, 0]] * ends[None, :, pairs[:, 1]]
        corners[np.isnan(corners)] = 0
        least = corners.min(axis=(0, 1))
        self._raise_to(products, np.where(square, np.maximum(least, 0), least))
        self._lower_to(products, corners.max(axis=(0, 1)))

    def spread(self, step: Callable[[Indices], Indices]) -> None:
        """Apply a step to all rows, and again to those of the columns that it changes."""
        rows: Indices = np.arange(len(self.sides))
        revisions = np.zeros(len(self.low), np.intp)
        while len(rows):
            changed = step(rows)
            revisions[changed] += 1
            rows = self._rows_of(changed[revisions[changed] <= _REVISIONS])

    def implied(self, rows: Indices) -> Indices:
        """Even with the others at their most helpful, a row leaves each column only so much room."""
        entries = self._entries(rows)
        _, columns, weights, _ = entries
        edge, margin = self._edges(entries, np.where(weights > 0, self.high[columns], self.low[columns]))
        up, down = (weights > 0) & np.isfinite(edge), (weights < 0) & np.isfinite(edge)
        raised = self._raise_to(columns[up], (edge - margin)[up])
        return np.union1d(raised, self._lower_to(columns[down], (edge + margin)[down]))

    def needed(self, rows: Indices) -> Indices:
        """A column that may fall need not pass what its rows ask with the others at their least helpful."""
        found = np.unique(self._entries(rows).columns)
        found = found[self.falls[found] & (np.isinf(self.high[found]) | self.tighten[found])]
        entries = self._entries(self._rows_of(found))
        _, columns, weights, _ = entries
        edge, margin = self._edges(entries, np.where(weights > 0, self.low[columns], self.high[columns]))
        held = (weights > 0) & np.isin(columns, found)
        need = self.low[found]
        asked = np.where(np.isfinite(edge), edge + margin, np.inf)
        np.maximum.at(need, np.searchsorted(found, columns[held]), asked[held])
        need = np.where(self.integer[found], np.ceil(need), need)
        # With no limit from below, any value will do unless the objective follows it down.
        need[np.isinf(need) & (need < 0) & self.rises[found]] = 0
        lowered = self._lower_to(found[np.isfinite(need)], need[np.isfinite(need)])
        self.narrowed[lowered] = True
        return lowered

    def jointly(self, rule: Callable[[_Group, float], tuple[Mask, float]]) -> None:
        """Bound together columns that hold one another up; a rule gives its misfits, and the bound."""
        inside = self.falls & np.isinf(self.high) & np.isfinite(self.low)
        inside &= self.integer | (rule is _ceiling)
        while inside.any():
            entries = self._entries(self._rows_of(np.flatnonzero(inside)))
            _, columns, weights, _ = entries
            heads, tails = inside[columns] & (weights > 0), inside[columns] & (weights < 0)
            worst = np.where(weights > 0, self.low[columns], self.high[columns])
            edge, margin = self._edges(entries, np.where(tails, 0, worst))
            stuck, bound = rule(_Group(entries, heads, tails, edge + margin), self.low[inside].max())
            stuck = heads & (stuck | ~np.isfinite(edge))
            if not stuck.any():
                self.high[inside], self.narrowed[inside] = np.ceil(bound), True
                return
            inside[columns[stuck]] = False

    def anchor(self, system: System) -> None:
        """Where only the differences in a group of free integers matter, as for coordinates, one is 0."""
        free = self.integer & np.isinf(self.low) & np.isinf(self.high)
        free[system.pairs] = free[np.flatnonzero(system.opaque)] = False
        if not len(columns := np.flatnonzero(free)):
            return
        matrix = system.matrix()[:, columns]
        differences = matrix[np.flatnonzero((np.diff(matrix.indptr) == 2) & (matrix.sum(axis=1) == 0))]
        _, groups = connected_components(abs(differences).T @ abs(differences), directed=False)
        members = sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))
        firsts = columns[np.unique(groups, return_index=True)[1]]
        floating = abs(matrix @ members).sum(axis=0) == 0
        self.low[firsts[floating]] = self.high[firsts[floating]] = 0
        self.narrowed[columns[floating[groups]]] = True

    def _rows_of(self, columns: Indices) -> Indices:
        starts = self.by_column.indptr
        return np.unique(
            self.by_column.indices[spans(starts[columns], starts[columns + 1] - starts[columns])]
        )

    def _entries(self, rows: Indices) -> _Entries:
        starts = self.matrix.indptr
        lengths = starts[rows + 1] - starts[rows]
        at, owners = spans(starts[rows], lengths), np.repeat(np.arange(len(rows)), lengths)
        return _Entries(owners, self.matrix.indices[at], self.matrix.data[at], self.sides[rows][owners])

    @staticmethod
    def _edges(entries: _Entries, values: Floats) -> tuple[Floats, Floats]:
        """Each entry's value that makes its row tight with the others at `values`, or NaN; and its error."""
        owners, _, weights, sides = entries
        terms = weights * values
        endless = ~np.isfinite(terms)
        terms[endless] = 0
        total, size, unknown, real = (
            np.bincount(owners, part)[owners]
            for part in (terms, np.abs(terms), endless, (terms % 1 != 0) | (weights % 1 != 0))
        )
        size = size + np.abs(sides)
        exact = (real == 0) & (sides % 1 == 0) & (size < LARGEST)
        edge = np.where(unknown > endless, np.nan, (sides - (total - terms)) / weights)
        return edge, np.where(exact, 0, _MARGIN * (size / np.abs(weights) + 1))

    def _lower_to(self, columns: Indices, values: Floats) -> Indices:
        """Bounds never cross: if they would, no point is feasible, and the rows show it."""
        values = np.maximum(np.where(self.integer[columns], np.floor(values), values), self.low[columns])
        better = self.open_high[columns] & (values < self.high[columns])
        np.minimum.at(self.high, columns[better], values[better])
        return np.unique(columns[better])

    def _raise_to(self, columns: Indices, values: Floats) -> Indices:
        values = np.minimum(np.where(self.integer[columns], np.ceil(values), values), self.high[columns])
        better = self.open_low[columns] & (values > self.low[columns])
        np.maximum.at(self.low, columns[better], values[better])
        return np.unique(columns[better])
