"""Seconds from data to what a solver takes, beside CVXPY and PuLP.

discopt ends with its lowered program, CVXPY with the matrices for HiGHS, and PuLP with its model object.
Each cell runs in a process of its own, and is stopped at a deadline.
"""

from __future__ import annotations

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any

import cvxpy
import numpy as np
import pulp
from scipy import sparse

import discopt
from benchmarks.apart import Allowance, apart
from benchmarks.publish import publish, table
from discopt import Binary, Model
from discopt.lowering.lower import lower

DEADLINE = 12.0  # Seconds; with it the whole table takes under a minute and a half.

Build = Callable[[Any], object]


def weights(size: int) -> Any:
    return np.random.default_rng(0).integers(1, 100, size)


def incidence(rows: int) -> Any:
    return sparse.random_array((rows, 5000), density=0.002, format="csr", rng=np.random.default_rng(0))


def compile_cvxpy(objective: Any, constraints: list[Any]) -> object:
    return cvxpy.Problem(cvxpy.Maximize(objective), constraints).get_problem_data(cvxpy.HIGHS)


def pulp_model(size: int) -> tuple[Any, list[Any]]:
    problem = pulp.LpProblem("model", pulp.LpMaximize)
    return problem, [pulp.LpVariable(f"x{i}", cat="Binary") for i in range(size)]


def knapsack(w: Any) -> object:
    x = Binary("x", len(w))
    return lower(Model().maximize(w[::-1] @ x).subject_to(w @ x <= 1000))


def knapsack_cvxpy(w: Any) -> object:
    x = cvxpy.Variable(len(w), boolean=True)
    return compile_cvxpy(w[::-1] @ x, [w @ x <= 1000])


def knapsack_pulp(w: Any) -> object:
    problem, x = pulp_model(len(w))
    problem += pulp.LpAffineExpression(zip(x, w[::-1].tolist(), strict=True))
    problem += pulp.LpAffineExpression(zip(x, w.tolist(), strict=True)) <= 1000
    return problem


def long_sum(w: Any) -> object:
    x = Binary("x", len(w))
    return lower(Model().maximize(sum(w[i] * x[i] for i in range(len(w)))))


def long_sum_cvxpy(w: Any) -> object:
    x = cvxpy.Variable(len(w), boolean=True)
    return compile_cvxpy(sum(w[i] * x[i] for i in range(len(w))), [])


def long_sum_pulp(w: Any, add: Callable[[Any], Any] = sum) -> object:
    problem, x = pulp_model(len(w))
    problem += add(w[i] * x[i] for i in range(len(w)))
    return problem


def many_rows(w: Any) -> object:
    x = Binary("x", len(w))
    model = Model().maximize(w @ x)
    for i in range(len(w)):
        model.subject_to(x[i - 1] + x[i] <= 1)
    return lower(model)


def many_rows_cvxpy(w: Any) -> object:
    x = cvxpy.Variable(len(w), boolean=True)
    return compile_cvxpy(w @ x, [x[i - 1] + x[i] <= 1 for i in range(len(w))])


def many_rows_pulp(w: Any) -> object:
    problem, x = pulp_model(len(w))
    problem += pulp.lpDot(w.tolist(), x)
    for i in range(len(w)):
        problem += x[i - 1] + x[i] <= 1
    return problem


def coverage(matrix: Any) -> object:
    return lower(Model().maximize(discopt.log(1 + matrix @ Binary("x", matrix.shape[1])).sum()))


def coverage_cvxpy(matrix: Any) -> object:
    """Relaxed to [0, 1], since no solver that comes with CVXPY takes it in binaries."""
    x = cvxpy.Variable(matrix.shape[1], bounds=[0, 1])
    problem = cvxpy.Problem(cvxpy.Maximize(cvxpy.sum(cvxpy.log(1 + matrix @ x))))
    return problem.get_problem_data(cvxpy.CLARABEL)


def square(w: Any) -> object:
    return lower(Model().minimize((w @ Binary("x", len(w))) ** 2))


CASES: list[tuple[str, Callable[[int], Any], int, list[Build | None]]] = [
    ("Knapsack of {:,} items", weights, 1_000_000, [knapsack, knapsack_cvxpy, knapsack_pulp]),
    ("Python's `sum()` of {:,} terms", weights, 100_000, [long_sum, long_sum_cvxpy, long_sum_pulp]),
    ("The same, with PuLP's `lpSum`", weights, 100_000, [None, None, lambda w: long_sum_pulp(w, pulp.lpSum)]),
    ("{:,} constraints added in a loop", weights, 10_000, [many_rows, many_rows_cvxpy, many_rows_pulp]),
    ("`log(1 + A @ x).sum()` over {:,} rows", incidence, 100_000, [coverage, coverage_cvxpy, None]),
]


def measure(case: int, tool: int, scale: float, pipe: Any) -> None:
    _, make, size, builds = CASES[case]
    build, data = builds[tool], make(int(size * scale))
    assert build is not None
    warnings.simplefilter("ignore")
    build(make(10))  # Pays for lazy imports.
    pipe.send(Allowance(DEADLINE))
    started = time.perf_counter()
    try:
        built = build(data)  # noqa: F841 (kept, so that freeing it is not timed)
        pipe.send(f"{time.perf_counter() - started:.2f}")
    except (RecursionError, MemoryError) as error:
        pipe.send(type(error).__name__)


def cell(case: int, tool: int, scale: float) -> str:
    if CASES[case][3][tool] is None:
        return "-"
    return next(apart(measure, case, tool, scale), f"over {DEADLINE:.0f}")


def peak_megabytes(size: int) -> float:
    data = weights(size)
    tracemalloc.start()
    square(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiply every size by this")
    parser.add_argument("--write", action="store_true", help="put the table into docs/benchmarks.md")
    options = parser.parse_args()
    square(weights(2000))  # Imports SymPy, outside the memory figures.
    rows = [
        [title.format(int(size * options.scale)), *(cell(case, tool, options.scale) for tool in range(3))]
        for case, (title, _, size, _) in enumerate(CASES)
    ]
    header = ["Seconds to build", "discopt", f"CVXPY {cvxpy.__version__}", f"PuLP {pulp.__version__}"]
    sizes = [int(size * options.scale) for size in (100_000, 1_000_000)]
    memory = " and ".join(f"{peak_megabytes(size):.0f} MB for {size:,}" for size in sizes)
    notes = (
        "discopt is timed up to its lowered program, CVXPY up to the solver's matrices (for the logarithms, "
        "of the continuous relaxation), and PuLP up to its model object only. "
        f"Building and lowering `(a @ x)**2` peaks at {memory} variables."
    )
    publish("modelling", f"{table(header, rows)}\n\n{notes}", options.write)


if __name__ == "__main__":
    main()
