"""The audit's jobs, and the processes that share them."""

from __future__ import annotations

import gc
import multiprocessing
from collections.abc import Callable, Generator
from concurrent.futures import ProcessPoolExecutor

from benchmarks.search.proofs.audit import Outcome
from benchmarks.search.proofs.helper_files import audit_file
from benchmarks.search.proofs.programs import check

Work = Callable[[int], list[Outcome]]
_CHUNK = 25
_FREEZE_EVERY = 250  # Loaded modules are many objects, which every full collection would go through again.


def of_file(seed: int) -> list[Outcome]:
    return [audit_file(seed)]


def of_program(seed: int) -> list[Outcome]:
    return [Outcome(f"on programs: {name}", *rest) for name, *rest in check(seed)]


def _of_job(job: tuple[Work, int]) -> list[Outcome]:
    work, seed = job
    if seed % _FREEZE_EVERY == 0:
        gc.collect()
        gc.freeze()
    return work(seed)


def each(jobs: list[tuple[Work, int]], processes: int) -> Generator[list[Outcome], None, None]:
    if processes == 1:
        yield from map(_of_job, jobs)
    else:
        with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
            yield from pool.map(_of_job, jobs, chunksize=_CHUNK)
