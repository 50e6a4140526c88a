"""How soon a command or a small solve answers: ``python -m benchmarks startup [--write]``."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

from benchmarks import generators
from benchmarks.publish import DATA, run_sections, table


def _seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return median(times)


def _command(*words: object, cold: bool = False) -> float:
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | ({"NUMBA_CACHE_DIR": empty} if cold else {})
        line = [str(word) for word in (Path(sys.executable).with_name("discopt"), *words)]
        return _seconds(
            lambda: subprocess.run(line, env=environment, capture_output=True, check=True), 1 if cold else 5
        )


def startup() -> str:
    knapsack = "solve", DATA / "knapsack" / "knapPI_1_1000_1000_1", "--format", "knapsack"
    cover = "solve", DATA / "setcover" / "scp41.txt", "--format", "setcover"
    small, cut = generators.knapsack(100), generators.maxcut(60)
    rows = [
        ("`discopt --help`", _command("--help")),
        ("`discopt solve` on `knapPI_1_1000`", _command(*knapsack)),
        ("`discopt demo`, with nothing compiled yet", _command("demo", cold=True)),
        ("`discopt solve` on `scp41`, with nothing compiled yet", _command(*cover, cold=True)),
        ("A knapsack of 100 items, again in one process", _seconds(small.solve, 21)),
        ("A max-cut of 60 nodes with no limit given, likewise", _seconds(cut.solve, 5)),
    ]
    return table(["", "Seconds"], [(name, f"{seconds:.3g}") for name, seconds in rows])


if __name__ == "__main__":
    run_sections(__doc__, {"start-up": startup})
