"""Everyday models, written the natural way, beside the same rows in discopt, HiGHS and CP-SAT."""

from __future__ import annotations

import argparse
import sys
from multiprocessing.connection import Connection

from benchmarks.apart import apart
from benchmarks.everyday.catalogue import MODELS
from benchmarks.publish import publish, table

SECONDS = 5.0
SOLVERS = {"natural": "discopt", "port": "discopt on explicit rows", "highs": "HiGHS", "cpsat": "CP-SAT"}


def _cell(name: str, solver: str, seconds: float, seed: int, pipe: Connection) -> None:
    problem = MODELS[name]()
    answer = getattr(problem, solver)(seconds, seed)
    if answer.x is None:
        pipe.send("none")
        return
    feasible, value = problem.check(answer.x)
    bound = "" if answer.bound is None or solver not in ("natural", "port") else f" ({answer.bound:,.0f})"
    pipe.send(f"{value:,.0f}{', proven' if answer.proven else bound}" if feasible else "rejected")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--seconds", type=float, default=SECONDS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--write", action="store_true", help="put the table into the docs")
    options, rows = parser.parse_args(), []
    from benchmarks.everyday.__main__ import _cell as cell  # A new process finds it by this name.

    for name in options.models:
        runs = (apart(cell, name, solver, options.seconds, options.seed) for solver in options.solvers)
        rows.append([name, *(next(run, "failed") for run in runs)])
        print(*rows[-1], sep=" | ", file=sys.stderr)
    header = [f"Minimised, {options.seconds:g} s", *(SOLVERS[solver] for solver in options.solvers)]
    caption = (
        "One run each, in a fresh process; building the model is off the clock, and every answer is "
        "checked on the data. discopt's bound is in brackets. CP-SAT gets its own scheduling and circuit "
        "constraints, and HiGHS continuous variables, where the model allows."
    )
    publish("everyday", f"{table(header, rows)}\n\n{caption}", options.write)


if __name__ == "__main__":
    main()
