"""Orders with any objective and rows: schedules, trips with deadlines or precedences, and the like."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from discopt.program.formula import Formula
from discopt.program.program import Bits, Indices, Mask, Program
from discopt.search.orders.grid import find_square
from discopt.search.orders.matrices import matrices_of
from discopt.search.orders.specialist import Specialist
from discopt.search.orders.tours import tour_of

if TYPE_CHECKING:
    from discopt.search.orders.appraisal import Sums
    from discopt.search.orders.segment_kernel import Order

_MOST_NONZEROS = 4_000_000  # Beyond this a move takes too long for an anneal to get anywhere.
_HOT, _COLD = 0.03, 0.001  # The share of uphill moves that are made.
_FIRST_MOVES, _GROWTH = 4, 1.4  # For each cell in the first anneal, and from each anneal to the next.
_SAMPLES = 8
_CALL_SECONDS, _ENTRY_SECONDS, _STEP_SECONDS = 0.008, 1e-9, 4e-9
_KIND_SEATS = 40  # Each kind of move has one, and the rest go by how often it has led downhill.


class Segments(Specialist):
    name, weight = "segments", 12.0
    _square: tuple[Indices, Mask] | None = None

    def is_plausible(self) -> bool:
        program = self.situation.program
        layers = () if program.network is None else program.network.layers
        small = 2 * program.size <= program.rows.nnz and program.nonzeros <= _MOST_NONZEROS
        return super().is_plausible() and small and all(isinstance(x.template, Formula) for x in layers)

    def suits(self) -> bool:
        program = self.situation.program
        self._square = find_square(program)
        if self._square is None or (matrices := matrices_of(program)) is None:
            return self._square is not None
        # Swaps are hundreds of times faster here, so segments only pay where the cost links neighbours.
        linked = min(np.count_nonzero(side.any(axis=0)) for side in (matrices.flows, matrices.distances))
        return int(linked) <= 4 * len(matrices.linear) and tour_of(program) is None

    def steps(self) -> Iterator[tuple[float, Bits | None]]:
        from discopt.search.orders.appraisal import sums_of
        from discopt.search.orders.segment_kernel import FINE, FINE_UNIT, RECORD, rearrange

        assert self._square is not None
        (cells, side_rows), ledger, program = self._square, self.situation.ledger, self.situation.program
        if (start := _matching(cells, self.random)).min() < 0:
            self._suits = False  # There is no permutation at all, which is for others to prove.
            yield _CALL_SECONDS, None
            return
        sums = sums_of(program, side_rows)
        order = _new_order(program, sums, cells, self.random)
        flipping = _ENTRY_SECONDS * (len(sums.linear.indices) + len(sums.pairs.indices)) / program.size
        steps = np.dot(sums.layers[:, 0], sums.layers[:, 1] + sums.layers[:, 3] - sums.layers[:, 2])
        judging = _STEP_SECONDS * (steps + 20) + _ENTRY_SECONDS * (
            len(sums.feed.indices) + len(sums.constant)
        )
        count = 2 + int(_CALL_SECONDS / (judging + flipping * len(cells) / 3))
        moves = _FIRST_MOVES * program.size
        while True:
            order.partners[:], order.controls[FINE] = (start, start.argsort()), order.controls[FINE_UNIT]
            for first in range(0, moves, count):
                rates = _HOT * (_COLD / _HOT) ** (np.arange(first, min(first + count, moves)) / moves)
                record = order.controls[RECORD]
                seconds = len(rates) * judging + flipping * rearrange(sums, order, rates)
                yield seconds, _point(cells, order.best) if order.controls[RECORD] < record else None
                _favour(order)
            moves, best = int(_GROWTH * moves), ledger.point
            start = order.partners[0].copy() if best is None else np.append(best, 0)[cells].argmax(axis=1)


def _point(cells: Indices, partners: Indices) -> Bits:
    point = np.zeros(cells.max() + 1, dtype=np.uint8)
    point[cells[np.arange(len(cells)), partners]] = 1
    return point


def _matching(cells: Indices, random: np.random.Generator) -> Indices:
    """A random permutation among the cells that exist; -1 for a row that is left over."""
    shuffled = random.permutation(len(cells))
    found = maximum_bipartite_matching(sparse.csr_array(cells[:, shuffled] >= 0), perm_type="column")
    return np.where(found >= 0, shuffled[found], -1)


def _new_order(program: Program, sums: Sums, cells: Indices, random: np.random.Generator) -> Order:
    from discopt.search.orders.draws import new_stream
    from discopt.search.orders.segment_kernel import KINDS, Order

    count = len(cells)
    values = program.evaluate(
        np.array([_point(cells, _matching(cells, random)) for _ in range(_SAMPLES)])
    ).values
    values = values[np.isfinite(values)]
    unit = (float(values.std()) if len(values) else 0.0) / count**0.5 or 1.0  # About what a move changes.
    totals, saved, fed = (np.zeros(len(sums.constant)) for _ in range(3))
    return Order(
        cells=np.array([cells, cells.T], dtype=np.int64, order="C"),
        partners=np.zeros((2, count), dtype=np.int64),
        best=np.zeros(count, dtype=np.int64),
        trial=np.zeros(count, dtype=np.int64),
        bits=np.zeros(program.size, dtype=np.uint8),
        totals=totals,
        saved=saved,
        fed=fed,
        slots=np.zeros(1 + len(sums.steps) + sums.layers[:, 1].max(initial=0)),
        controls=np.array([unit, unit, unit, np.inf]),
        kinds=np.arange(_KIND_SEATS, dtype=np.int64) % KINDS,
        counts=np.ones((2, KINDS), dtype=np.int64),
        stream=new_stream(random),
    )


def _favour(order: Order) -> None:
    success, kinds = np.cumsum(order.counts[1] / order.counts[0]), order.counts.shape[1]
    seats = len(order.kinds) - kinds
    order.kinds[kinds:] = np.searchsorted(success, success[-1] * (np.arange(seats) + 0.5) / seats)
