"""How soon a command or a small solve answers, with nothing compiled and after."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from statistics import median

from benchmarks import generators
from benchmarks.publish import run_sections, table

_SCRIPT = """
import numpy as np
from discopt import Binary, Model, log
rng = np.random.default_rng(0)
{}
print(round(model.solve(time_limit=1, seed=0).objective, 2))
"""
_ROSTER = """
x = Binary("x", (30, 28, 3))
model = Model().minimize((rng.integers(1, 20, x.shape) * x).sum())
model.subject_to(x.sum(axis=2) <= 1, x.sum(axis=0) >= [8, 7, 4], x[:, :-1, 2] + x[:, 1:, 0] <= 1)
model.subject_to(sum(x[:, day : day + 23].sum(axis=2) for day in range(6)) <= 5)
model.subject_to((x * [8, 8, 10]).sum(axis=(1, 2)) <= 160)
"""
_CURVED = """
x, A = Binary("x", 200), rng.random((300, 200))
model = Model().maximize(log(1 + A @ x).sum()).subject_to(rng.integers(1, 20, 200) @ x <= 100)
"""


def _seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return median(times)


def _twice(label: str, *words: str) -> list[str]:
    """A process with nothing compiled, and the next one. What a script prints goes in brackets."""
    cells = [label]
    with tempfile.TemporaryDirectory() as empty:
        for _ in range(2):
            began, environment = time.perf_counter(), os.environ | {"DISCOPT_CACHE_DIR": empty}
            printed = subprocess.check_output([sys.executable, *words], env=environment, text=True).strip()
            cells.append(f"{time.perf_counter() - began:.1f}" + f" ({printed})" * (words[0] == "-c"))
    return cells


def startup() -> str:
    rows = [
        _twice("`discopt demo`", "-m", "discopt", "demo"),
        _twice("A linear roster, 30 people for 28 days, minimised", "-c", _SCRIPT.format(_ROSTER)),
        _twice("`log(1 + A @ x).sum()` under a budget, maximised", "-c", _SCRIPT.format(_CURVED)),
        _twice("`discopt compile`", "-m", "discopt", "compile"),
    ]
    small = _seconds(generators.knapsack(100).solve, 21)
    header = ["Seconds from starting Python", "Nothing compiled", "The next run"]
    return (
        f"{table(header, rows)}\n\nThe models have `time_limit=1`, and their objective is in brackets. In a "
        f"running process, a knapsack of 100 items is lowered, solved and checked in {1000 * small:.1f} ms."
    )


if __name__ == "__main__":
    run_sections(__doc__, {"start-up": startup})
