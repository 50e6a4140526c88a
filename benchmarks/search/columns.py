"""Pricing and repacking on generated crew and assignment models, with and without those operators.

The gap is to the solve's own best bound, so it overstates the distance to the optimum.
"""

from __future__ import annotations

from collections.abc import Callable
from unittest import mock

import numpy as np
from scipy import sparse

from benchmarks import generators
from benchmarks.publish import run_sections, table
from discopt import Binary, Model, models
from discopt.search.columns import operators

SECONDS = 5


def duties(trips: int, count: int, seed: int) -> tuple[sparse.csr_array, np.ndarray]:
    """[trips, duties] and the duties' costs in cents: runs of later and later trips, and each trip alone."""
    rng = np.random.default_rng(seed)
    waits = rng.integers(1, trips // 12 + 2, (count, 9))
    stops = (rng.integers(trips, size=(count, 1)) + waits.cumsum(axis=1)) % trips
    used = np.arange(9) < rng.integers(2, 10, (count, 1))
    made = sparse.csr_array((np.ones(used.sum()), (stops[used], np.nonzero(used)[0])), shape=(trips, count))
    costs = 200 + 30 * used.sum(axis=1) + 600 * (waits * used).sum(axis=1) / trips
    covers = sparse.hstack([made != 0, sparse.eye_array(trips)], format="csr")
    return covers, np.append(costs, np.full(trips, 350)).round(2)


def crews(trips: int = 500, count: int = 50_000, seed: int = 0, exactly: bool = False) -> Model:
    covers, costs = duties(trips, count, seed)
    x = Binary("x", len(costs))
    return Model().minimize(costs @ x).subject_to(covers @ x == 1 if exactly else covers @ x >= 1)


def real_assignment(jobs: int = 600, agents: int = 30, seed: int = 0) -> Model:
    """As `generators.gap`, with hours and money to two decimals."""
    rng = np.random.default_rng(seed)
    uses = rng.uniform(1, 100, (jobs, agents)).round(2)
    costs = (111 - uses + rng.uniform(-10, 10, uses.shape)).round(2)
    return models.generalized_assignment(costs, uses, (0.8 * uses.sum(axis=0) / agents).round(2))


MODELS: dict[str, Callable[[], Model]] = {
    "crews, covering: 500 trips, 50,000 duties": crews,
    "crews, partitioning: 300 trips, 50,000 duties": lambda: crews(300, exactly=True),
    "random cover: 2,000 rows, 20,000 columns": lambda: generators.setcover(20_000, density=0.005),
    "assignment: 1,200 jobs, 40 agents": lambda: generators.gap(1200, agents=40),
    "assignment in decimals: 600 jobs, 30 agents": real_assignment,
}


def compare() -> str:
    rows = []
    for name, build in MODELS.items():
        model = build()
        model.solve(time_limit=1, seed=0, progress=False)
        results = [model.solve(time_limit=SECONDS, seed=0, progress=False)]
        with mock.patch.object(operators, "OPERATORS", []):
            results.append(model.solve(time_limit=SECONDS, seed=0, progress=False))
        bound = max(result.bound for result in results)
        gaps = [f"{100 * (1 - bound / one.objective):.3f}%" if one.objective else "none" for one in results]
        rows.append([name, *gaps])
    return table([f"Above the bound at {SECONDS} s", "default", "without pricing and repacking"], rows)


if __name__ == "__main__":
    run_sections(__doc__, {"columns": compare})
