"""Non-linear models beside SCIP, a genetic algorithm and greedy selection."""

from __future__ import annotations

import json
import subprocess
import sys
import time

import numpy as np

from benchmarks.publish import run_sections, table
from benchmarks.search.nonlinear.peers import SOLVERS
from benchmarks.search.nonlinear.problems import Problem, problems
from benchmarks.search.nonlinear.small import SmallModel
from discopt import Conga, models

LEAST_ENERGY = {20: 26, 25: 36, 30: 59, 35: 73, 40: 108}
"""Packebusch and Mertens, 2016."""

_NEW_FORMULA = """
import json, sys, time
import numpy as np
import discopt

def seconds(function):
    started = time.perf_counter()
    x, signal = discopt.Binary("x", 100), np.random.default_rng(0).random((50, 100))
    model = discopt.Model().maximize(function(signal @ x).sum()).subject_to(x.sum() <= 10)
    model.solve(method=discopt.Conga(generations=4, exact=False), seed=0, progress=False)
    return time.perf_counter() - started

fresh = lambda u: discopt.tanh(u / float(sys.argv[1])) * discopt.sqrt(1 + u) / (2 + discopt.cos(u))
print(json.dumps([seconds(fresh if sys.argv[2] == "new" else lambda u: discopt.log(1 + u)), seconds(fresh)]))
"""


def _checked(problem: Problem, x: np.ndarray | None) -> float:
    """The value of an answer by the NumPy statement; minus infinity if it is missing or infeasible."""
    fits = x is not None and problem.load(x[None])[0] <= problem.limit * (1 + 1e-9)
    return float(problem.value(x[None])[0]) if x is not None and fits else -np.inf


def against_peers(seconds: float = 5.0) -> str:
    rows = []
    for problem in problems():
        values = [_checked(problem, solver(problem, seconds)) for solver in SOLVERS.values()]
        cells = [f"{value:.7g}" if np.isfinite(value) else "none" for value in values]
        best = cells[int(np.argmax(values))]
        rows.append(
            [problem.name, problem.size, problem.lines, *(f"**{c}**" if c == best else c for c in cells)]
        )
    return table(["model (maximised)", "variables", "lines", *SOLVERS], rows)


def sequences(seeds: int = 3) -> str:
    rows = []
    for length, least in LEAST_ENERGY.items():
        energies, times = [], []
        for seed in range(seeds):
            result = models.low_autocorrelation(length).solve(
                target=least, time_limit=10, seed=seed, progress=False
            )
            signs = result["s"]
            energies.append(int((np.correlate(signs, signs, "full")[length:] ** 2).sum()))
            times.append(result.seconds)
        rows.append(
            [
                length,
                least,
                f"{energies.count(least)} of {seeds}",
                f"{np.median(times):.2f}",
                f"{max(times):.2f}",
            ]
        )
    return table(["length", "least energy", "runs that reach it", "median seconds", "longest"], rows)


def small_models(count: int = 120) -> str:
    verdicts = [SmallModel(seed).solve() for seed in range(count)]
    optimal, wrong = np.sum(verdicts, axis=0)
    return table(
        ["random models", "brute-force optimum found", "infeasible or misvalued"], [[count, optimal, wrong]]
    )


def formula_cost() -> str:
    """Each process solves twice. The formula's constant comes from the clock, so no cache has seen it."""
    constant = str(5 + time.time() % 1)

    def process(first: str) -> list[float]:
        done = subprocess.run(
            [sys.executable, "-c", _NEW_FORMULA, constant, first], capture_output=True, check=True
        )
        return json.loads(done.stdout)

    process("known")
    constant += "1"
    (new, again), (next_process, _), (known, _) = process("new"), process("new"), process("known")
    rows = [
        ["a formula solved before, in a new process (imports included)", known],
        ["a new formula, in a new process", new],
        ["that formula again, in another new process", next_process],
        ["that formula again, in the same process", again],
    ]
    return table(
        ["build and solve, four generations", "seconds"], ([name, f"{value:.2f}"] for name, value in rows)
    )


SECTIONS = {
    "nonlinear": against_peers,
    "labs": sequences,
    "nonlinear-small": small_models,
    "formula-cost": formula_cost,
}


def main() -> None:
    warm_up = models.sensor_placement(np.ones((3, 40)), np.ones(40), 5)
    warm_up.solve(method=Conga(generations=8, exact=False), progress=False)
    run_sections(__doc__, SECTIONS)


if __name__ == "__main__":
    main()
