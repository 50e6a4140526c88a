"""How many jobs the host's memory can hold at once."""

from __future__ import annotations

import logging

from discopt.backends.cpu.lanes import LANES
from discopt.errors import SettingsError
from discopt.program.program import Program
from discopt.runtime.machine import free_bytes

_log = logging.getLogger("discopt")

_LANE_BYTES = 24  # For each variable, row or term: a descent's arrays, or a sweep's in float64.
_AGENT_BYTES = 16  # For each variable and row: what a finished agent hands back, and a copy.
_MEMORY_SHARE = 0.6  # Leaves room for the exact core, the elite and the model's own checks.
_SURE_BYTES = 2**26  # Less than this is not worth asking the system about.


def job_bytes(program: Program, agents: int | None) -> int:
    terms = 0 if program.network is None else len(program.network.constant)
    items = program.size + program.row_count
    return LANES * _LANE_BYTES * (items + terms) + (agents or LANES) * _AGENT_BYTES * items


def jobs_that_fit(program: Program, agents: int | None, threads: int) -> int:
    """At least one, unless the user asked for more agents than there is memory for."""
    needed = job_bytes(program, agents)
    if needed * threads < _SURE_BYTES:
        return threads
    free = free_bytes()
    if agents and agents > LANES and needed > free:
        raise SettingsError(
            f"agents={agents} needs about {needed >> 20:,} MiB on this model, and {int(free) >> 20:,} MiB "
            "are free; ask for fewer, or leave agents out"
        )
    jobs = int(max(1, min(threads, _MEMORY_SHARE * free / needed)))
    if jobs < threads:
        _log.info("memory allows %d jobs at once, not %d", jobs, threads)
    return jobs
