"""Real applications and the large classics, beside HiGHS, CP-SAT and the recorded research solvers."""

from __future__ import annotations

import argparse
import csv
import math
from collections import defaultdict
from pathlib import Path
from statistics import mean

from benchmarks.publish import DATA, publish, table
from benchmarks.scoreboard import instances
from benchmarks.scoreboard.board import Board, faults
from benchmarks.scoreboard.instances import Instance
from benchmarks.scoreboard.runs import STORE, Store
from benchmarks.scoreboard.solvers import APPLICATIONS, OURS, title
from benchmarks.scoreboard.tables import figure
from benchmarks.scoreboard.workers import run_all

SECONDS = {"applications": 10.0, "classics": 5.0}
PEERS = ("highs", "cp-sat")
RECORDED = {
    "localmip": "Local-MIP",
    "nupbo": "NuPBO",
    "nuwls-c": "NuWLS-c",
    "numvc": "NuMVC",
    "rots": "robust tabu search",
    "burer": "MQLib",
    "mst2": "MQLib",
    "rwls": "row weighting",
    "sclns": "row weighting",
}
_UNSOLVED = 100.0
_TIE = 1e-4  # The recorded gaps have four decimals.

Gaps = dict[str, dict[str, float]]
"""By instance, and then by solver."""


def _recorded() -> Gaps:
    """The best of each research solver's runs."""
    gaps: Gaps = defaultdict(dict)
    with (DATA / "hard" / "results.csv").open(newline="") as stream:
        for row in csv.DictReader(stream):
            if (solver := RECORDED.get(row["solver"])) and row["gap"]:
                own = gaps[row["instance"]]
                own[solver] = min(float(row["gap"]), own.get(solver, math.inf))
    return gaps


def _gaps(board: Board) -> Gaps:
    gaps = _recorded()
    for one in board.instances:
        for solver in (OURS, *PEERS):
            if runs := board.only(one).gaps(solver):
                gaps[one.name][title(solver)] = mean(
                    _UNSOLVED if gap == math.inf else max(gap, 0) for gap in runs
                )
    return gaps


def _row(label: str, group: list[Instance], gaps: Gaps, columns: list[str]) -> list[object]:
    cells = [gaps[one.name] for one in group]
    means = {
        solver: figure(mean(cell[solver] for cell in cells))
        for solver in cells[0]
        if all(solver in cell for cell in cells)
    }
    rivals = [[gap for solver, gap in cell.items() if solver != OURS] for cell in cells]
    level = sum(
        cell.get(OURS, math.inf) <= min(own, default=0) + _TIE
        for cell, own in zip(cells, rivals, strict=True)
    )
    return [
        label,
        f"{sum(cell.get(OURS, _UNSOLVED) != _UNSOLVED for cell in cells)}/{len(cells)}",
        *(means.get(solver, "") for solver in columns),
        ", ".join(f"{solver} {gap}" for solver, gap in means.items() if solver not in columns),
        f"{level}/{len(cells)}" if all(rivals) else "",
    ]


def summary(board: Board, details: bool) -> str:
    gaps = _gaps(board)
    columns = [title(solver) for solver in (OURS, *PEERS) if board.runs(solver)]
    groups: dict[str, list[Instance]] = defaultdict(list)
    for one in board.instances:
        kind = ", rail" if one.name.startswith("rail") else ", unit costs" * (one.family == "setcover")
        groups[one.name if details else one.family + kind].append(one)
    header = ["Family", "Below 100", *columns, "Recorded", "Level with the best peer, or ahead"]
    seeds = "one seed" if board.seeds == 1 else f"{board.seeds} seeds"
    return (
        f"{table(header, [_row(label, group, gaps, columns) for label, group in groups.items()])}\n\n"
        f"Mean gap in percent after {board.seconds:g} s, with {seeds}; no answer counts 100."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("part", choices=SECONDS)
    add("--seconds", type=float)
    add("--seeds", type=int, default=1)
    add("--only", nargs="+", default=[""], metavar="TEXT", help="instances whose family or name holds a TEXT")
    add("--solvers", nargs="*", choices=(OURS, *PEERS), default=(OURS, *PEERS), help="run only these")
    add("--fresh", action="store_true", help="repeat the runs that are stored")
    add("--details", action="store_true", help="also print a row per instance")
    add("--store", type=Path, default=STORE, help="where runs are kept")
    add("--write", action="store_true", help="put the table into the docs")
    options = parser.parse_args()
    chosen = [
        one
        for one in instances.load(hard=True)
        if (one.family in APPLICATIONS) == (options.part == "applications")
        and any(text in one.file for text in options.only)
    ]
    store = Store(options.store)
    board = Board(store, chosen, options.seconds or SECONDS[options.part], options.seeds)
    jobs = [job for one in chosen for solver in (OURS, *PEERS) for job in board.jobs(solver, one)]
    run_all(
        [job for job in jobs if job.solver in options.solvers and (options.fresh or not store.get(job))],
        store,
    )
    runs = {job: store.get(job) for job in jobs}
    flagged = [fault for job, run in runs.items() if run for fault in faults(job, run)]
    if options.details:
        print(summary(board, details=True), end="\n\n")
    write = options.write and all(runs.values()) and not flagged
    publish(options.part, summary(board, details=False), write)
    if flagged or write != options.write:
        raise SystemExit("\n".join([*flagged, "Nothing was written."]))


if __name__ == "__main__":
    main()
