"""Permutations whose objective only links neighbours, which makes them round trips."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from discopt.program.program import Bits, Floats, Indices, Mask, Program
from discopt.search.orders.matrices import Matrices, matrices_of
from discopt.search.orders.specialist import Specialist

_FEWEST_STOPS = 8  # A kick needs room for its three segments.
_SAME = 1e-9  # Relative difference that the factors' rounding may leave between equal numbers.
_STEPS, _STEP_SECONDS = 30_000, 1.5e-7  # Cities looked at in one call of the kernel.
_PATIENCE = 5000  # Steps for each city without a shorter trip, before starting afresh.


class Tour(NamedTuple):
    cells: Indices
    """[cities, stops] in the order that the stops are made."""
    lengths: Floats
    """[from, to]. An open path has one more city, which joins its ends."""

    def point(self, order: Indices) -> Bits:
        count = len(self.cells)
        cities = np.roll(order, -1 - int(order.argmax()))[:count] if len(order) > count else order
        point = np.zeros(self.cells.size, dtype=np.uint8)
        point[self.cells[cities, np.arange(count)]] = 1
        return point

    def length(self, order: Indices) -> float:
        return float(self.lengths[order, np.roll(order, -1)].sum())


def tour_of(program: Program) -> Tour | None:
    matrices = matrices_of(program)
    if matrices is None or not matrices.grid.is_permutation or len(matrices.linear) < _FEWEST_STOPS:
        return None
    grid, linear, flows, distances = matrices
    mirrored = Matrices(grid._replace(cells=grid.cells.T), linear.T, distances, flows)
    return _as_tour(program, matrices) or _as_tour(program, mirrored)


def _as_tour(program: Program, matrices: Matrices) -> Tour | None:
    """With the places as stops."""
    linked = np.asarray(matrices.distances.any(axis=0))
    if (stops := _chain(linked | linked.T)) is None:
        return None
    closed = bool(linked[stops[-1], stops[0]] or linked[stops[0], stops[-1]])
    legs = matrices.distances[:, stops, np.roll(stops, -1)][:, : len(stops) - (not closed)]
    # A cost that depends on the city alone, or on the stop alone, is the same for every trip.
    linear = matrices.linear[:, stops]
    linear = linear - linear[:, 1:2] - linear[0] + linear[0, 1]
    lengths = np.tensordot(legs[:, 0], matrices.flows, 1)
    uneven = np.abs(linear if closed else linear[:, 1:-1]).max() > _SAME * np.abs(lengths).max()
    if uneven or np.ptp(legs, axis=1).max() > _SAME * np.abs(legs).max():
        return None
    cells = matrices.grid.cells[:, stops]
    if (barred := _barred(program, matrices, cells, closed)) is None:
        return None
    if not closed:
        lengths, barred = np.pad(lengths, (0, 1)), np.pad(barred, (0, 1))
        lengths[-1, :-1], lengths[:-1, -1] = linear[:, 0], linear[:, -1]
    return Tour(cells, np.where(barred, lengths.max() + len(lengths) * (np.ptp(lengths) or 1.0), lengths))


def _chain(linked: Mask) -> Indices | None:
    """The nodes in order, if the graph is one path or one cycle."""
    degrees = linked.sum(axis=1)
    if degrees.max() > 2:
        return None
    order, unseen = [int(degrees.argmin())], np.ones(len(linked), dtype=bool)
    while len(order) < len(linked):
        unseen[order[-1]] = False
        if not len(onward := np.flatnonzero(linked[order[-1]] & unseen)):
            return None
        order.append(int(onward[0]))
    return np.array(order)


def _barred(program: Program, matrices: Matrices, cells: Indices, closed: bool) -> Indices | None:
    """[from, to] the legs that side rows forbid; `None` if some row reads more than one leg."""
    count, chosen = len(cells), np.flatnonzero(matrices.grid.side_rows)
    rows, stop_of = program.rows[chosen], np.empty(program.size, dtype=np.int64)
    stop_of[cells] = np.arange(count)
    barred = np.zeros((count, count), dtype=bool)
    if not rows.nnz or not np.diff(rows.indptr).all():
        return None if rows.nnz else barred
    first, last = (
        pick.reduceat(stop_of[rows.indices], rows.indptr[:-1]) for pick in (np.minimum, np.maximum)
    )
    if not np.isin(last - first, (1, count - 1) if closed else (1,)).all():
        return None
    one_leg = np.flatnonzero((first == 1) & (last == 2))
    for at, weights in zip(chosen[one_leg], rows[one_leg][:, cells[:, 1:3].T.ravel()].toarray(), strict=True):
        activity = weights[:count, None] + weights[count:]
        barred |= (
            np.maximum(program.lower[at] - activity, activity - program.upper[at]) > program.tolerance[at]
        )
    return barred


class Tours(Specialist):
    name = "tours"
    _tour: Tour | None = None

    def suits(self) -> bool:
        self._tour = tour_of(self.situation.program)
        return self._tour is not None

    def steps(self) -> Iterator[tuple[float, Bits | None]]:
        from discopt.search.orders.tour_kernel import improve, new_roads, new_trip

        tour = self._tour
        assert tour is not None
        roads, shortest = new_roads(tour.lengths), np.inf
        while True:
            trip, own, idle = new_trip(roads, self.random), np.inf, 0
            while idle < _PATIENCE * len(tour.lengths):
                improve(roads, trip, _STEPS)
                length = tour.length(trip.best)
                idle = 0 if length < own else idle + _STEPS
                yield _STEPS * _STEP_SECONDS, tour.point(trip.best) if length < shortest else None
                own, shortest = min(own, length), min(shortest, length)
