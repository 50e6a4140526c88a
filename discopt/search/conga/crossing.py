"""Partition crossover: take from another point each independent patch in which it is better.

The variables in which two points differ fall into patches that share no product and no row. Each patch
can change sides alone, with a gain of its own, and the child of two feasible points is feasible.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from discopt.backends.jobs import Samples
from discopt.program.program import Bits, Program
from discopt.runtime.jit import inlined, routine

_MOST_NEIGHBOURS = 64  # On average. With more products, two points differ in a single patch.
_CROSSED = 16  # Of a team's best agents.
_LEAST_STEPS = 200  # Crossing a team costs as much as thirty sweeps or epochs; it may add a little to a job.


@inlined
def _root(parent: Any, item: int) -> int:
    while parent[item] != item:
        parent[item] = parent[parent[item]]
        item = parent[item]
    return item


@routine
def _absorb(linear: Any, quadratic: Any, columns: Any, rows: int, child: Bits, other: Bits) -> float:
    """Change `child` in place, and return the change in its value. Rows are the nodes after variables."""
    size = len(child)
    parent, own = np.arange(size + rows), np.zeros(size)
    starts, indices, weights = quadratic
    for variable in range(size):
        if child[variable] == other[variable]:
            continue
        field = linear[variable]
        for at in range(starts[variable], starts[variable + 1]):
            neighbour = indices[at]
            field += 0.5 * weights[at] * (child[neighbour] + other[neighbour])
            if child[neighbour] != other[neighbour]:
                parent[_root(parent, neighbour)] = _root(parent, variable)
        for at in range(columns[0][variable], columns[0][variable + 1]):
            parent[_root(parent, size + columns[1][at])] = _root(parent, variable)
        own[variable] = field if other[variable] else -field
    change, total = np.zeros(size + rows), 0.0
    for variable in range(size):
        change[_root(parent, variable)] += own[variable]
    for variable in range(size):
        if change[_root(parent, variable)] < 0:
            child[variable] = other[variable]
            total += own[variable]
    return total


def has_patches(program: Program) -> bool:
    return program.network is None and program.quadratic.nnz <= _MOST_NEIGHBOURS * program.size


class Crossing:
    """For programs that have patches."""

    def __init__(self, program: Program) -> None:
        quadratic, columns = program.quadratic, program.columns
        self._arrays = (
            program.linear.copy(),
            (quadratic.indptr.astype(np.int64), quadratic.indices.astype(np.int64), quadratic.data.copy()),
            (columns.indptr.astype(np.int64), columns.indices.astype(np.int64)),
            program.row_count,
        )
        # If flipping every variable changes nothing, as in a cut, a point's mirror image is a parent too.
        drift = quadratic @ np.full(program.size, 0.5) + program.linear
        self._mirrored = not program.row_count and bool(
            (np.abs(drift) <= 1e-5 * np.abs(program.linear)).all()
        )

    def improve(self, point: Bits, others: Bits) -> tuple[Bits, float]:
        """The child of a feasible point and each of the feasible others, and its change in value."""
        child, change = point.copy(), 0.0
        for other in others:
            for parent in (other.copy(), 1 - other) if self._mirrored else (other.copy(),):
                change += _absorb(*self._arrays, child, parent)
        return child, change

    def with_child(self, team: Samples, steps: int) -> Samples:
        """The team that took so many steps, and one more point if crossing its agents finds a better one."""
        feasible = np.flatnonzero(team.violations == 0)
        if not len(feasible) or steps < _LEAST_STEPS:
            return team
        first, *others = feasible[np.argsort(team.values[feasible], kind="stable")][:_CROSSED]
        child, change = self.improve(team.points[first], team.points[others])
        if not change < 0:
            return team
        return replace(
            team,
            points=np.vstack([team.points, child]),
            values=np.append(team.values, team.values[first] + change),
            violations=np.append(team.violations, 0.0),
        )
