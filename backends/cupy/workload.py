"""What an epoch asks of the device, and how many agents one launch may hold.

A launch cannot be shorter than an epoch, and a GPU that drives a display is reset after a launch of 2 s.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from discopt.backends.cupy.geometry import Capacity, arrange
from discopt.errors import BackendError
from discopt.program.program import Program
from discopt.program.structure import Structure

if TYPE_CHECKING:
    from discopt.program.formula import Formula

# Entries that one thread may walk in an epoch. It passes each up to five times, and a miss of every cache
# costs about half a microsecond, so this is half a second at the worst.
MOST_ENTRIES_IN_TURN = 200_000
_LAYER_ENTRIES = 50  # A layer's barriers take about as long as so many entries.
_ITEMS_PER_WORKER = 4  # With fewer, a worker spends longer at barriers than at work.
_ITEM_BYTES = 32  # About what an agent holds for a variable, a sum or an argument.


class Workload(NamedTuple):
    """For one agent."""

    entries: int
    longest: int
    """Entries that one worker must take alone."""
    useful_workers: int
    agent_bytes: int


def workload(program: Program, structure: Structure) -> Workload:
    size, entries, sums, terms, arguments = program.size, program.nonzeros, program.row_count, 0, 0
    columns = np.bincount(program.rows.indices, minlength=size) + np.diff(program.quadratic.indptr)
    longest = np.diff(structure.group_starts).max(initial=0)
    if (network := program.network) is not None:
        sums = len(network.constant)
        for variables in (network.linear.indices, network.pairs.first, network.pairs.second):
            columns += np.bincount(variables, minlength=size)
        for template, read, feed in network.layers:
            steps = len(cast("Formula", template).gradient_tape.steps)
            terms, arguments, entries = terms + len(read), arguments + read.size, entries + len(read) * steps
            longest += _LAYER_ENTRIES + steps + np.diff(feed.indptr).max(initial=0)
    return Workload(
        entries + sums,
        int(longest + columns.max(initial=0)),
        max(max(size, sums, terms) // _ITEMS_PER_WORKER, 1),
        _ITEM_BYTES * (1 + size + sums + arguments),
    )


def entries_in_turn(capacity: Capacity, work: Workload, agents: int) -> float:
    """The most that is done one after another in an epoch."""
    geometry = arrange(capacity, agents, work.useful_workers)
    waves = max(1.0, geometry.tiles * geometry.lanes * geometry.workers / capacity.threads)
    return waves * (work.entries / geometry.workers + work.longest)


def agents_per_launch(capacity: Capacity, work: Workload, agents: int) -> int:
    """As many of `agents` as keep an epoch short. Under a watchdog, it is an error if none does."""
    least = entries_in_turn(capacity, work, 1)
    if capacity.watchdog and least > MOST_ENTRIES_IN_TURN:
        raise BackendError(
            f"in each epoch of this model one GPU thread would walk {least:,.0f} coefficients, which could "
            "outlast the watchdog of a GPU that drives a display; use another GPU, or backend='cpu'"
        )
    allowed = MOST_ENTRIES_IN_TURN if capacity.watchdog else max(MOST_ENTRIES_IN_TURN, 2 * least)
    while entries_in_turn(capacity, work, agents) > allowed:
        agents = 1 << ((agents - 1).bit_length() - 1)
    return agents
