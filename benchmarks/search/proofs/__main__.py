"""Random small models against brute force: is any status, bound or conflict ever false?

python -m benchmarks proofs [--models 20000] [--files 300] [--programs 180] [--seconds S] [--write]
"""

from __future__ import annotations

import argparse
import math
import time
from collections import Counter, defaultdict
from contextlib import closing

from benchmarks.publish import publish, table
from benchmarks.search.proofs.audit import POOL, SOLVE, Outcome, audit
from benchmarks.search.proofs.drawing import DATA
from benchmarks.search.proofs.jobs import Work, each, of_file, of_program
from discopt.runtime.machine import usable_cores


def _count(counts: Counter[str], outcomes: list[Outcome]) -> None:
    """One model."""
    way = "solved" if outcomes[0].method in (SOLVE, POOL) else "unaided"
    counts.update({"models": 1, way: 1, f"{way}, proven": int(any(outcome.proven for outcome in outcomes))})
    counts.update(wrong=int(any(outcome.faults for outcome in outcomes)))


def _share(counts: Counter[str], way: str) -> str:
    return f"{counts[f'{way}, proven'] / counts[way]:.1%} of {counts[way]}" if counts[way] else "-"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("models", 20000), ("files", 300), ("programs", 180), ("first-seed", 0)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--processes", type=int, default=usable_cores())
    parser.add_argument("--seconds", type=float, default=math.inf, help="then report what has been done")
    parser.add_argument("--write", action="store_true")
    options = parser.parse_args()
    by_data = {data: Counter[str]() for data in (*DATA, "all")}
    by_method: defaultdict[str, Counter[str]] = defaultdict(Counter)
    deadline = time.perf_counter() + options.seconds
    wanted = (of_file, options.files), (of_program, options.programs), (audit, options.models)
    jobs: list[tuple[Work, int]] = [(work, options.first_seed + at) for work, n in wanted for at in range(n)]
    with closing(each(jobs, options.processes)) as results:
        for (work, seed), outcomes in zip(jobs, results, strict=True):
            for data in (DATA[seed % len(DATA)], "all") if work is audit else ():
                _count(by_data[data], outcomes)
            for method, proven, faults in outcomes:
                by_method[method].update(runs=1, proven=int(proven), wrong=int(bool(faults)))
                if faults:
                    print(f"seed {seed}, {method}: {', '.join(faults)}", flush=True)
            if time.perf_counter() > deadline:
                break
    models = [
        (data, c["models"], _share(c, "solved"), _share(c, "unaided"), c["wrong"])
        for data, c in by_data.items()
        if c
    ]
    methods = [(method, c["runs"], c["proven"], c["wrong"]) for method, c in by_method.items()]
    tables = (
        table(
            ("Data", "Models", "Proven by `solve`", "Proven without enumeration", "With a false claim"),
            models,
        ),
        table(("Method", "Runs", "Proofs", "With a false claim"), methods),
    )
    publish("proofs", "\n\n".join(tables), options.write)
    if any(counts["wrong"] for counts in by_method.values()):
        raise SystemExit(1)


if __name__ == "__main__":
    main()
