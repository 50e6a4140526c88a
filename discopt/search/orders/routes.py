"""Vehicle routes and round trips that are written with arcs."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from discopt.program.face import Face
from discopt.program.program import Bits, Floats, Indices
from discopt.search.orders.arcs import Arcs, find_arcs
from discopt.search.orders.specialist import Specialist

if TYPE_CHECKING:
    from discopt.search.orders.route_kernel import Map, Plan

_HOT, _COLD = 0.7, 0.02  # In units of what a stop pays for a near neighbour rather than its nearest.
_FIRST_REPAIRS, _GROWTH = 100, 1.5  # For each stop in the first anneal, and from each anneal to the next.
_CALL_SECONDS = 0.008
_REPAIR_SECONDS, _STOP_SECONDS, _ROW_SECONDS = 2e-6, 5e-8, 1e-9


class Routes(Specialist):
    name = "routes"
    _arcs: Arcs | None = None

    def is_plausible(self) -> bool:
        """There are integers, and about as many rows as arcs."""
        program = self.situation.program
        return (
            program.digits is not None and not program.quadratic.nnz and 8 * program.row_count > program.size
        )

    def suits(self) -> bool:
        face = self.situation.face
        self._arcs = None if face is None else find_arcs(face)
        return self._arcs is not None

    def steps(self) -> Iterator[tuple[float, Bits | None]]:
        from discopt.search.orders.route_kernel import BEST, rebuild

        face, arcs = self.situation.face, self._arcs
        assert face is not None and arcs is not None
        chart = _chart(face, arcs)
        plan, stops = _lone_stops(chart, self.random), len(chart.nearest)
        seconds = _REPAIR_SECONDS + _STOP_SECONDS * stops + _ROW_SECONDS * len(chart.lower)
        count, repairs, offered = 1 + int(_CALL_SECONDS / seconds), _FIRST_REPAIRS * stops, chart.fine / 2
        unit = _unit(chart, arcs)
        while True:
            for first in range(0, repairs, count):
                share = np.arange(first, min(first + count, repairs)) / repairs
                rebuild(chart, plan, unit * _HOT * (_COLD / _HOT) ** share)
                point = None
                if plan.values[BEST] < offered:
                    offered = plan.values[BEST]
                    point = face.bits(_columns(arcs, plan.plans[BEST, : plan.lengths[BEST]]))
                yield len(share) * seconds, point
            repairs = int(_GROWTH * repairs)


def _chart(face: Face, arcs: Arcs) -> Map:
    from discopt.search.orders.route_kernel import Map

    columns, stops, known = arcs.columns, len(arcs.columns) - 1, arcs.levels >= 0
    costs = np.where(columns >= 0, face.cost[columns], 0.0)
    prices = np.where(known, face.cost[arcs.levels], 0.0)
    reach = np.maximum(-face.low, face.high)[arcs.levels]
    dearest = np.abs(costs).max(axis=1).sum() + np.abs(costs[-1]).sum() + (np.abs(prices) * reach).sum()
    fine = 4 * float(dearest) or 1.0
    costs[columns == -1] = fine
    apart = np.minimum(costs, costs.T)[:-1, :-1]
    np.fill_diagonal(apart, -np.inf)
    room = np.where(known, (face.high - face.low)[arcs.levels], 0.0)[:, :-1]

    chosen = arcs.side_rows
    rows, slack = face.rows[chosen], face.tolerance[chosen] / 2
    lower, upper = face.lower[chosen] - slack, face.upper[chosen] + slack
    used = np.flatnonzero(columns >= 0)
    pick = sparse.csr_array((np.ones(len(used)), (used, columns.flat[used])), shape=(columns.size, face.size))
    entries = (pick @ rows.T).tocsr()
    return Map(
        costs,
        arcs.rise,
        arcs.floor,
        arcs.ceiling,
        prices,
        np.argsort(apart, axis=1, kind="stable").astype(np.int64, order="C"),
        np.ascontiguousarray(np.vstack([room, -costs[-1, :-1]])),
        fine * _fleet(entries, lower, upper, stops),
        fine,
        entries.indptr.astype(np.int64),
        entries.indices.astype(np.int64),
        entries.data,
        lower,
        upper,
    )


def _fleet(entries: sparse.csr_array, lower: Floats, upper: Floats, stops: int) -> Floats:
    """For each number of routes, by how many it misses the rows that count the depot's arcs."""
    missed, routes = np.zeros(stops + 2), np.arange(stops + 2)
    lengths, arcs = np.bincount(entries.indices, minlength=len(lower)), np.arange(stops)
    for at_depot in (stops * (stops + 1) + arcs, arcs * (stops + 1) + stops):
        part = entries[at_depot].tocsc()
        for row in np.flatnonzero((np.diff(part.indptr) == lengths) & (2 * lengths > stops)):
            weights = part.data[part.indptr[row] : part.indptr[row + 1]]
            if not np.ptp(weights):
                excess = np.maximum(lower[row] - weights[0] * routes, weights[0] * routes - upper[row])
                missed = np.maximum(missed, np.ceil(excess / abs(weights[0])))
    return missed


def _unit(chart: Map, arcs: Arcs) -> float:
    nearest = np.sort(np.where(arcs.columns >= 0, chart.costs, np.nan)[:-1], axis=1)[:, :5]
    gaps = (nearest[:, 1:] - nearest[:, :1]).ravel()
    gaps = gaps[gaps > 0]
    return (float(np.quantile(gaps, 0.75)) if len(gaps) else 0.0) + float(np.abs(chart.prices).mean())


def _lone_stops(chart: Map, random: np.random.Generator) -> Plan:
    """Every stop on a route of its own. As this has no value yet, the first cut takes them all."""
    from discopt.search.orders.draws import new_stream
    from discopt.search.orders.route_kernel import Plan

    stops = len(chart.nearest)
    trial = np.full(2 * stops + 4, stops, dtype=np.int64)
    trial[1 : 2 * stops : 2] = np.arange(stops)
    position, route, loose = (np.zeros(stops + 1, dtype=np.int64) for _ in range(3))
    return Plan(
        plans=np.array([trial, trial]),
        lengths=np.full(2, 2 * stops + 2, dtype=np.int64),
        values=np.full(2, np.inf),
        trial=trial,
        earliest=np.full(chart.prices.shape, -np.inf),
        latest=np.full(chart.prices.shape, np.inf),
        position=position,
        route=route,
        marks=np.zeros(len(trial), dtype=np.bool_),
        loose=loose,
        keys=np.zeros(stops),
        activity=np.zeros(len(chart.lower)),
        stream=new_stream(random),
    )


def _columns(arcs: Arcs, nodes: Indices) -> Floats:
    """The arcs of a plan, with every level as low as it can be."""
    values, level = np.append(arcs.rest, [0.0, 0.0]), np.full(len(arcs.levels), -np.inf)
    values[arcs.columns[nodes[:-1], nodes[1:]]] = 1  # What has no column lands in the two spare entries.
    for a, b in pairwise(nodes.tolist()):
        level = np.maximum(level + arcs.rise[:, a, b], arcs.floor[:, a, b])
        values[arcs.levels[:, b]] = level
    return values[:-2]
