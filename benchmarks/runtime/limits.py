"""Time limits, Ctrl-C, killed runs and memory over many solves.

python -m benchmarks limits [limits] [kills] [many-solves] [--write]
"""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from benchmarks import generators
from benchmarks.publish import run_sections, table
from benchmarks.runtime import large_models
from discopt import Conga, Model, models

_KILLS = 30
_SAVING = """
import logging, sys
from benchmarks.generators import maxcut
from discopt import checkpointing
from discopt.search import dispatch

checkpointing._GAIN_SECONDS = checkpointing._QUIET_SECONDS = dispatch._POLL_SECONDS = 0.0
checkpointing._SAVING_SHARE = 1.0  # So that many kills land in the middle of a save.
logging.basicConfig(level=logging.DEBUG, handlers=[logging.NullHandler()])
logging.getLogger("discopt").addHandler(logging.StreamHandler(sys.stdout))
maxcut(50_000).solve(time_limit=60, checkpoint=sys.argv[1])
"""


def _overrun(model: Model, limit: float) -> str:
    began = time.perf_counter()
    model.solve(time_limit=limit, seed=0, progress=False)
    return f"{time.perf_counter() - began - limit:.3f}"


def _interrupted(model: Model, after: float) -> str:
    timer, began = threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT)), time.perf_counter()
    timer.start()
    reason = model.solve(time_limit=60, seed=0, progress=False).stop_reason
    timer.cancel()
    return f"{time.perf_counter() - began - after:.3f}" if reason == "interrupted" else "ended sooner"


def limits() -> str:
    cases = {
        "mkp, 500 x 30": (generators.mkp(500, rows=30), 1.0),
        "set cover, 10,000 x 1,000": (generators.setcover(10_000), 1.0),
        "assignment, 400 x 20": (generators.gap(400, agents=20), 1.0),
        "quadratic assignment, 40": (generators.qap(40), 1.0),
        "low autocorrelation, 200": (models.low_autocorrelation(200), 1.0),
        "packing, 1e5": (large_models.packing(10**5).model(), 2.0),
        "packing, 1e6": (large_models.packing(10**6).model(), 4.0),
        "max-cut, 1e6": (large_models.cut(10**6).model(), 4.0),
    }
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for warm_up in (
        generators.mkp(100),
        generators.gap(40),
        generators.maxcut(200),
        models.low_autocorrelation(40),
    ):
        warm_up.solve(method=Conga(generations=8), progress=False)
    rows = [
        [
            name,
            f"{limit:g}",
            _overrun(model, limit),
            _overrun(model, limit / 4),
            _interrupted(model, 0.7 * limit),
        ]
        for name, (model, limit) in cases.items()
    ]
    header = ["Model", "Limit, s", "Overrun, s", "With a quarter of the limit", "Return after Ctrl-C, s"]
    return table(header, rows)


def kills() -> str:
    model, rng, resumed, kept = generators.maxcut(50_000), np.random.default_rng(0), 0, 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.discopt")
        for _ in range(_KILLS):
            command = [sys.executable, "-u", "-c", _SAVING, path]
            with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
                assert process.stdout is not None
                lines = [next(line for line in process.stdout if "saved" in line)]
                time.sleep(rng.uniform(0, 0.6))
                process.kill()
                lines += process.stdout.readlines()
            words = [line.split()[-1] for line in lines if "saved" in line]
            value = model.solve(checkpoint=path, time_limit=0).objective
            resumed += value is not None
            kept += (value or 0) >= max((int(word) for word in words if word.isdigit()), default=0)
        torn = len(list(Path(folder).glob(".discopt-*")))
    header = ["Runs killed", "While writing", "Resumed", "At or above the last saved best"]
    return (
        f"{table(header, [[_KILLS, torn, resumed, kept]])}\n\nMax-cut on 50,000 nodes, made to save "
        "without pause."
    )


def many_solves() -> str:
    kinds, sizes = (generators.knapsack, generators.mkp, generators.maxcut, generators.gap), {}
    for count in range(1, 1001):
        kinds[count % 4](40, seed=count).solve(method=Conga(generations=1), seed=count, progress=False)
        if count in (100, 250, 500, 1000):
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            sizes[f"{count:,}"] = f"{pages * os.sysconf('SC_PAGE_SIZE') / 2**20:.1f}"
    return table(["After this many solves", *sizes], [["Resident MiB", *sizes.values()]])


if __name__ == "__main__":
    run_sections(__doc__, {"many-solves": many_solves, "limits": limits, "kills": kills})
