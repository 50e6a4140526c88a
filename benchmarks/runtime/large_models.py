"""Generated models of any size, each with a checker, a greedy rule and a linear form for the peers."""

from __future__ import annotations

import resource
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.apart import Allowance, apart
from benchmarks.scoreboard.exact_peers import CP_SAT_WORKERS


@dataclass
class Packing:
    """Maximise ``values @ x`` with ``weights @ x <= capacities``."""

    values: np.ndarray
    weights: sparse.csr_array
    capacities: np.ndarray

    def model(self) -> Any:
        from discopt import models

        return models.multidimensional_knapsack(self.values, self.weights, self.capacities)

    def linear(self) -> Packing:
        return self

    def value(self, point: Any) -> int | None:
        x = np.rint(point).astype(np.int64)
        return int(self.values @ x) if (self.weights @ x <= self.capacities).all() else None

    def greedy(self) -> np.ndarray:
        """By value per share of the capacities used, skipping what no longer fits."""
        columns, room, x = self.weights.T.tocsr(), self.capacities.tolist(), np.zeros(len(self.values))
        starts, rows, amounts = (part.tolist() for part in (columns.indptr, columns.indices, columns.data))
        for item in np.argsort(columns @ (1 / self.capacities) / self.values).tolist():
            entries = range(starts[item], starts[item + 1])
            if all(amounts[at] <= room[rows[at]] for at in entries):
                x[item] = 1
                for at in entries:
                    room[rows[at]] -= amounts[at]
        return x


@dataclass
class Cut:
    upper_triangle: sparse.csr_array

    def model(self) -> Any:
        from discopt import models

        return models.max_cut(self.upper_triangle)

    def linear(self) -> Packing:
        """A variable for each edge, which may be 1 only if just one of its ends is."""
        edges, nodes = self.upper_triangle.tocoo(), self.upper_triangle.shape[0]
        places = np.tile(np.arange(edges.nnz), 2), np.concatenate(edges.coords)
        ends = sparse.csr_array((np.ones(2 * edges.nnz, int), places), shape=(edges.nnz, nodes))
        own = sparse.eye_array(edges.nnz, dtype=int)
        weights = sparse.block_array([[-ends, own], [ends, own]], format="csr")
        return Packing(np.append(np.zeros(nodes, int), edges.data), weights, np.repeat([0, 2], edges.nnz))

    def value(self, point: Any) -> int:
        x, edges = np.rint(point), self.upper_triangle.tocoo()
        return int(edges.data @ (x[edges.row] != x[edges.col]))

    def greedy(self) -> np.ndarray:
        """Each node in turn takes the side that cuts more of its edges to earlier ones."""
        earlier = self.upper_triangle.T.tocsr()
        starts, others, weights = (part.tolist() for part in (earlier.indptr, earlier.indices, earlier.data))
        signs: list[int] = []
        for first, end in pairwise(starts):
            signs.append(-1 if sum(weights[at] * signs[others[at]] for at in range(first, end)) > 0 else 1)
        return np.array(signs) > 0


Large = Packing | Cut


def packing(size: int) -> Packing:
    """Four entries in each column and half as many rows as columns, each with room for about two fifths."""
    rng = np.random.default_rng(0)
    places = rng.integers(size // 2, size=4 * size), np.arange(size).repeat(4)
    weights = sparse.csr_array((rng.integers(1, 100, 4 * size), places), shape=(size // 2, size))
    return Packing(rng.integers(1, 1000, size), weights, np.full(size // 2, 160))


def cut(size: int) -> Cut:
    rng = np.random.default_rng(0)
    ends = np.sort(rng.integers(size, size=(2, 2 * size)), axis=0)
    graph = sparse.csr_array((np.ones(2 * size, int), tuple(ends)), shape=(size, size))
    return Cut(sparse.triu(graph, 1, format="csr"))


def knapsack(size: int) -> Packing:
    """Strongly correlated, after Pisinger."""
    weights = np.random.default_rng(0).integers(1, 1001, size)
    return Packing(weights + 100, sparse.csr_array(weights[None]), np.array([weights.sum() // 4]))


def highs(large: Large, seconds: float, start: Callable[[], None], answer: Callable[[Any], None]) -> None:
    import highspy

    linear, solver = large.linear(), highspy.Highs()
    rows, count = linear.weights, len(linear.values)
    solver.silent()
    solver.setOptionValue("mip_rel_gap", 0.0)
    solver.setOptionValue("time_limit", seconds)
    solver.addVars(count, np.zeros(count), np.ones(count))
    solver.changeColsIntegrality(count, np.arange(count), np.ones(count, dtype=np.uint8))
    solver.changeColsCost(count, np.arange(count), -linear.values.astype(float))
    sides = np.full(rows.shape[0], -np.inf), linear.capacities.astype(float)
    solver.addRows(rows.shape[0], *sides, rows.nnz, rows.indptr, rows.indices, rows.data.astype(float))
    solver.cbMipImprovingSolution.subscribe(lambda event: answer(event.data_out.mip_solution))
    start()
    solver.run()
    if solver.getSolution().value_valid:
        answer(solver.getSolution().col_value)


def cp_sat(large: Large, seconds: float, start: Callable[[], None], answer: Callable[[Any], None]) -> None:
    from ortools.sat.python import cp_model

    linear, model = large.linear(), cp_model.CpModel()
    proto, rows = model.proto, linear.weights
    starts, columns, weights = (part.tolist() for part in (rows.indptr, rows.indices, rows.data))
    for _ in linear.values:
        proto.variables.add().domain.extend((0, 1))
    for first, end, capacity in zip(starts, starts[1:], linear.capacities.tolist(), strict=False):
        row = proto.constraints.add().linear
        row.vars.extend(columns[first:end])
        row.coeffs.extend(weights[first:end])
        row.domain.extend((-(2**40), capacity))
    paid = np.flatnonzero(linear.values)
    proto.objective.vars.extend(paid.tolist())
    proto.objective.coeffs.extend((-linear.values[paid]).tolist())

    class Listener(cp_model.CpSolverSolutionCallback):
        def on_solution_callback(self) -> None:
            answer(list(self.response_proto.solution))

    solver = cp_model.CpSolver()
    solver.parameters.num_workers, solver.parameters.max_time_in_seconds = CP_SAT_WORKERS, seconds
    start()
    solver.solve(model, Listener())


FAMILIES: dict[str, Callable[[int], Large]] = {"packing": packing, "max-cut": cut, "knapsack": knapsack}
PEERS = {"HiGHS": highs, "CP-SAT": cp_sat}
_PEER_MEMORY = 18 * 2**30  # So that a peer fails alone, and does not take the machine with it.
_GRACE = 1.05  # Solvers hand over their last answer as they stop.


def peer_value(name: str, build: Callable[[], Large], seconds: float) -> int | None:
    """The best checked value that a peer reaches, once its model is built."""
    return max((value for value in apart(_peer, name, build, seconds) if value is not None), default=None)


def _peer(name: str, build: Callable[[], Large], seconds: float, pipe: Connection) -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (_PEER_MEMORY, _PEER_MEMORY))
    large = build()
    PEERS[name](
        large, seconds, lambda: pipe.send(Allowance(_GRACE * seconds)), lambda x: pipe.send(large.value(x))
    )
