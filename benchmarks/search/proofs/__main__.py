"""Random small models against brute force: is any status, bound or conflict ever false?

python -m benchmarks proofs [--models 20000] [--files 1000] [--programs 1000] [--write]
"""

from __future__ import annotations

import argparse
import multiprocessing
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor

from benchmarks.publish import publish, table
from benchmarks.search.proofs.audit import POOL, SOLVE, Outcome, audit
from benchmarks.search.proofs.drawing import DATA
from benchmarks.search.proofs.helper_files import audit_file
from benchmarks.search.proofs.programs import check
from discopt.runtime.machine import usable_cores

_CHUNK = 50


def _of_file(seed: int) -> list[Outcome]:
    return [audit_file(seed)]


def _of_program(seed: int) -> list[Outcome]:
    return [Outcome(f"on programs: {name}", *rest) for name, *rest in check(seed)]


def _each(work: Callable[[int], list[Outcome]], seeds: range, processes: int) -> Iterator[list[Outcome]]:
    if processes == 1:
        yield from map(work, seeds)
    else:
        with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
            yield from pool.map(work, seeds, chunksize=_CHUNK)


def _count(counts: Counter[str], outcomes: list[Outcome]) -> None:
    """One model."""
    solved = [outcome.proven for outcome in outcomes if outcome.method == SOLVE]
    unaided = any(outcome.proven for outcome in outcomes if outcome.method not in (SOLVE, POOL))
    counts.update(models=1, solved=len(solved), proven=sum(solved), unaided=int(unaided))
    counts.update(wrong=int(any(outcome.faults for outcome in outcomes)))


def _share(part: int, whole: int) -> str:
    return f"{part / whole:.1%}" if whole else "-"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("models", 20000), ("files", 1000), ("programs", 1000), ("first-seed", 0)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--processes", type=int, default=usable_cores())
    parser.add_argument("--write", action="store_true")
    options = parser.parse_args()
    by_data = {data: Counter[str]() for data in (*DATA, "all")}
    by_method: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for work, count in ((audit, options.models), (_of_file, options.files), (_of_program, options.programs)):
        seeds = range(options.first_seed, options.first_seed + count)
        for seed, outcomes in zip(seeds, _each(work, seeds, options.processes), strict=True):
            for data in (DATA[seed % len(DATA)], "all") if work is audit else ():
                _count(by_data[data], outcomes)
            for method, proven, faults in outcomes:
                by_method[method].update(runs=1, proven=int(proven), wrong=int(bool(faults)))
                if faults:
                    print(f"seed {seed}, {method}: {', '.join(faults)}", flush=True)
    models = [
        (data, c["models"], _share(c["proven"], c["solved"]), _share(c["unaided"], c["models"]), c["wrong"])
        for data, c in by_data.items()
        if c
    ]
    methods = [(method, c["runs"], c["proven"], c["wrong"]) for method, c in by_method.items()]
    tables = (
        table(("Data", "Models", "Proven", "Proven without enumeration", "With a false claim"), models),
        table(("Method", "Runs", "Proofs", "With a false claim"), methods),
    )
    publish("proofs", "\n\n".join(tables), options.write)
    if any(counts["wrong"] for counts in by_method.values()):
        raise SystemExit(1)


if __name__ == "__main__":
    main()
