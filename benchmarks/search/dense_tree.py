"""What the dense branch and bound wins over HiGHS: each alone, to a proof on small public instances."""

from __future__ import annotations

import math
import time

import discopt
from benchmarks.publish import run_sections, table
from benchmarks.scoreboard import instances
from discopt.lowering.lower import lower
from discopt.program.presolve import presolve
from discopt.program.program import Program
from discopt.search.budget import Budget
from discopt.search.exact.whole import WholeHighs, WholeTree
from discopt.search.operator import Operator
from discopt.search.situation import Situation

SECONDS = 10.0
NAMES = (
    "p0033.mps",
    "lseu.mps",
    "enigma.mps",
    "p0201.mps",
    "stein45.mps",
    "mknapcb1.txt#0",
    "mknapcb1.txt#14",
)


def seconds_to_proof(kind: type[Operator], program: Program) -> float:
    situation = Situation(program)
    operator, began = kind(situation), time.perf_counter()
    with situation.cleanup:
        if operator.suits():
            list(operator.run(Budget(SECONDS, lambda: False, reproducible=False)))
        return time.perf_counter() - began if situation.ledger.closed else math.inf


def compare() -> str:
    rows = []
    for one in (one for one in instances.load() if one.name in NAMES):
        model = discopt.read(one.path, one.layout, one.index or 0)
        program = presolve(lower(model).program, lambda: False).program
        seconds_to_proof(WholeTree, program)  # Compiles.
        times = [seconds_to_proof(kind, program) for kind in (WholeTree, WholeHighs)]
        rows.append([one.name, *(f"{t:.2f}" if t < math.inf else f"over {SECONDS:.0f}" for t in times)])
    return table(["Seconds to a proof", "dense tree", "HiGHS, with the start of its process"], rows)


if __name__ == "__main__":
    run_sections(__doc__, {"dense-tree": compare})
