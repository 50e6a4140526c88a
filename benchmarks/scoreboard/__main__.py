"""Run discopt and its peers on the public instances, check every answer, and print the tables.

Finished runs are stored and not repeated, so the same command resumes after an interruption.
"""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from benchmarks.publish import DOCS, publish
from benchmarks.scoreboard import instances, tables
from benchmarks.scoreboard.board import Board, faults
from benchmarks.scoreboard.runs import STORE, Job, Store
from benchmarks.scoreboard.solvers import ABLATIONS, FAMILIES, OURS, PEERS
from benchmarks.scoreboard.workers import run_all

SECONDS = 5.0
LONG_SECONDS = 60.0
PICTURE = "images/gap-against-time.png"


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks scoreboard", description=__doc__)
    add, solvers = parser.add_argument, [OURS, *ABLATIONS, *PEERS]
    add(
        "--seconds",
        type=float,
        help=f"limit per run: {SECONDS:g}, or {LONG_SECONDS:g} for --hardest and --proofs",
    )
    add("--family", nargs="+", choices=FAMILIES, default=FAMILIES, metavar="FAMILY", help=" ".join(FAMILIES))
    add("--instance", nargs="+", default=[""], metavar="TEXT", help="only instances whose name holds a TEXT")
    add("--seeds", type=int, default=1, help="how many seeds discopt runs with; peers run once")
    add(
        "--solvers", nargs="+", choices=solvers, metavar="SOLVER", help=f"run only these: {' '.join(solvers)}"
    )
    add(
        "--fresh", nargs="+", choices=solvers, default=[], metavar="SOLVER", help="repeat these solvers' runs"
    )
    add("--full", action="store_true", help="do not end a run when it matches the best known value")
    add("--report", action="store_true", help="solve nothing; rebuild the tables from the stored runs")
    add("--details", action="store_true", help="also print a row per instance")
    add("--write", action="store_true", help="put the tables and the figure into the docs")
    add(
        "--store",
        type=Path,
        default=STORE,
        help="where runs are kept",
    )
    kind = parser.add_mutually_exclusive_group().add_argument
    kind("--ablation", action="store_true", help="switch off each step of the method in turn")
    kind(
        "--hardest", action="store_true", help=f"each family's hardest instance at {SECONDS:g} s, for longer"
    )
    kind("--proofs", action="store_true", help="time to the optimum and to a proof on the paper's knapsacks")
    return parser.parse_args()


def _jobs(board: Board, solvers: list[str]) -> list[Job]:
    return [job for instance in board.instances for solver in solvers for job in board.jobs(solver, instance)]


def main() -> None:
    options = _options()
    store = Store(options.store)
    chosen = [
        instance
        for instance in instances.load()
        if instance.family in options.family and any(text in instance.name for text in options.instance)
    ]
    if not chosen:
        raise SystemExit("No instance fits --family and --instance.")
    short = Board(store, chosen, SECONDS, options.seeds, "full" if options.full else "match")
    board = replace(
        short, seconds=options.seconds or (LONG_SECONDS if options.hardest or options.proofs else SECONDS)
    )
    solvers = [OURS, *(ABLATIONS if options.ablation else PEERS)]
    if options.hardest:
        board = board.only(*(part.hardest() for part in short.families().values()))
    if options.proofs:
        board = Board(store, [one for one in chosen if one.family == "knapsack"], board.seconds, 1, "proof")
    jobs = _jobs(board, solvers) + (_jobs(replace(board, ending="target"), [OURS]) if options.proofs else [])

    if not options.report:
        allowed = [job for job in jobs if job.solver in (options.solvers or solvers)]
        for job in allowed:
            stored = store.get(job)
            stale = job.solver in options.fresh or (job.solver in ABLATIONS and OURS in options.fresh)
            if stale or (stored and stored.failure):
                store.forget(job)
        run_all([job for job in allowed if store.get(job) is None], store)

    runs = {job: run for job in jobs if (run := store.get(job))}
    flagged = [fault for job, run in runs.items() for fault in faults(job, run)]
    if options.details:
        print(tables.details(board, solvers), end="\n\n")
    write = options.write and not flagged and len(runs) == len(jobs)
    for section, markdown in _sections(options, board, short, write).items():
        publish(section, markdown, write)
        print()
    if len(runs) < len(jobs):
        print(f"{len(jobs) - len(runs)} of {len(jobs)} runs have not been made.", file=sys.stderr)
    if flagged or write != options.write:
        raise SystemExit("\n".join([*flagged, "Nothing was written."] if options.write else flagged))


def _sections(options: argparse.Namespace, board: Board, short: Board, write: bool) -> dict[str, str]:
    if options.ablation:
        return {"ablation": tables.ablation(board)}
    if options.hardest:
        return {"long-runs": tables.long_runs(board, short)}
    if options.proofs:
        return {"knapsack-proofs": tables.knapsack_proofs(board)}
    from benchmarks.scoreboard.plot import draw

    draw(board, (DOCS if write else options.store) / PICTURE)
    picture = f"![Mean gap against time for each family]({PICTURE})"
    return {"scoreboard": tables.scoreboard(board), "speed-up": f"{tables.speed_up(board)}\n\n{picture}"}


if __name__ == "__main__":
    main()
