"""``discopt compile``."""

from __future__ import annotations

import tempfile
import time
from argparse import Namespace

from discopt.cli.process import ANSWER, say
from discopt.cli.rehearsals import rehearsals
from discopt.runtime import compilers, threads
from discopt.runtime.kernel_cache import cache_folder
from discopt.runtime.machine import usable_cores

_POLL_SECONDS = 0.1


def run(options: Namespace) -> int:
    """Solves on threads of their own hand each kernel that they meet to the compiling processes."""
    began, folder = time.perf_counter(), cache_folder()
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()  # Or nothing would be kept.
    say(f"Compiling kernels for this processor into {folder}")
    waiting, failures = iter(list(rehearsals())), []

    def rehearse() -> None:
        try:
            for rehearsal in waiting:
                rehearsal()
        except Exception as error:
            failures.append(error)

    with compilers.at_hand():
        crew = [threads.start(rehearse) for _ in range(2 * usable_cores())]
        try:
            for thread in crew:
                while thread.is_alive():
                    thread.join(_POLL_SECONDS)
        finally:
            threads.dismiss(crew, threads.PARTING_SECONDS)
    if failures:
        raise failures[0]
    say(f"Ready after {time.perf_counter() - began:.0f} s")
    return ANSWER
