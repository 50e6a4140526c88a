"""Choices that compete for capacities, solved by Lagrangian decomposition.

Where each variable is an option of one choice and takes room in one bin, a price on each choice leaves one
knapsack for each bin. Solving those exactly is far stronger than the linear relaxation. A dive fixes the
options that the knapsacks keep taking, and adjusts the prices as it goes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from discopt.numerics.csr import per_row
from discopt.program.milp import Milp
from discopt.program.program import Bits, Floats, Indices, Mask
from discopt.runtime.jit import inlined, kernel

_MOST_CELLS = 4_000_000  # In one knapsack's table.
_MOMENTUM = 0.6  # Damps the zigzag of plain subgradient steps.
_LAST_STEP = 0.1  # Of the first step of an ascent.
_MEMORY = 0.03  # Weight of the latest packing in the running share of each option.
_FIXED_SHARE = 0.1  # Of the open choices, at each stage of a dive.


class Packing(NamedTuple):
    """Options, sorted by bin. Exactly one option of each choice must be taken."""

    variable: Indices
    """-1 for the option of taking nothing."""
    choice: Indices
    bin: Indices
    weight: Indices
    cost: Floats
    capacity: Indices
    """[bins]; the last is for the options that take no room."""

    def only(self, options: Indices, capacity: Indices) -> Packing:
        return Packing._make([*(field[options] for field in self[:-1]), capacity])

    def workspace(self, prices: Floats) -> Workspace | None:
        """For these options, at prices [choices]; `None` if a table would be too large."""
        room = np.minimum(self.capacity, np.bincount(self.bin, self.weight, len(self.capacity))).astype(
            np.int64
        )
        cells = int(((np.bincount(self.bin, minlength=len(room)) + 1) * (room + 1)).max())
        if cells > _MOST_CELLS:
            return None
        options, is_open = len(self.cost), np.bincount(self.choice, minlength=len(prices)) > 0
        share, taken, items = np.zeros(options), np.zeros(options, np.uint8), np.empty(options, np.int64)
        vectors, table, work = np.tile(prices, (4, 1)), np.empty(cells), np.zeros(1, np.int64)
        return Workspace._make([*vectors, is_open, room, share, taken, items, table, work])


class Workspace(NamedTuple):
    prices: Floats
    best_prices: Floats
    lack: Floats
    """[choices] one less the options taken."""
    heading: Floats
    is_open: Mask
    room: Indices
    share: Floats
    """[options] how often each was taken of late."""
    taken: Bits
    items: Indices
    table: Floats
    work: Indices


def find_packing(milp: Milp) -> tuple[Packing, Floats, Indices] | None:
    """The structure, if it is all there is; with the sign and the row (or -1) of each choice."""
    rows, lengths = milp.rows, np.diff(milp.rows.indptr)
    if not milp.is_binary or len(lengths) < 3 or rows.nnz > 2 * milp.size or milp.slack.any():
        return None
    rising, falling = (per_row(np.logical_and, sign * rows.data > 0, rows.indptr) for sign in (1, -1))
    lower, upper = np.where(rising, milp.lower, -milp.upper), np.where(rising, milp.upper, -milp.lower)
    weights = np.abs(rows.data)
    chooses = per_row(np.logical_and, weights == 1, rows.indptr) & (upper == 1) & (lower <= 1)
    holds = ~chooses & (lower <= 0) & (upper >= 0) & (upper < 2**31)
    if not ((rising | falling) & (chooses | holds)).all() or holds.sum() < 2 or (weights % 1).any():
        return None
    choosing = np.repeat(chooses, lengths)
    if any(np.bincount(rows.indices[part], minlength=1).max() > 1 for part in (choosing, ~choosing)):
        return None
    choice, bins, weight = (
        np.full(milp.size, -1),
        np.full(milp.size, holds.sum()),
        np.zeros(milp.size, np.int64),
    )
    choice[rows.indices[choosing]] = np.repeat(np.arange(chooses.sum()), lengths[chooses])
    bins[rows.indices[~choosing]] = np.repeat(np.arange(holds.sum()), lengths[holds])
    weight[rows.indices[~choosing]] = np.minimum(weights[~choosing], 2**31)
    alone = np.flatnonzero(choice < 0)
    choice[alone] = chooses.sum() + np.arange(len(alone))
    optional = np.flatnonzero(np.append(lower[chooses] <= 0, np.ones(len(alone), dtype=bool)))
    fields = (
        (np.arange(milp.size), -1),
        (choice, optional),
        (bins, holds.sum()),
        (weight, 0),
        (milp.cost, 0.0),
    )
    capacity = np.append(upper[holds], 0).astype(np.int64)
    packing = Packing._make(
        [*(np.append(own, np.broadcast_to(nothing, len(optional))) for own, nothing in fields), capacity]
    )
    origin = np.append(np.flatnonzero(chooses), np.full(len(alone), -1))
    sign = np.where(origin < 0, 0.0, np.where(rising[origin], 1.0, -1.0))
    return packing.only(np.argsort(packing.bin, kind="stable"), capacity), sign, origin


@inlined
def _is_possible(packing: Packing, space: Workspace, option: int) -> bool:
    return space.is_open[packing.choice[option]] and packing.weight[option] <= space.room[packing.bin[option]]


@inlined
def _fill(packing: Packing, space: Workspace, count: int) -> float:
    """Solve the knapsack of the first `count` items; return what the taken ones cost beyond their prices."""
    items, table, room = space.items, space.table, 0
    for item in range(count):
        room += packing.weight[items[item]]
    room = min(room, space.room[packing.bin[items[0]]])
    width, total = room + 1, 0.0
    for cell in range(width):
        table[cell] = 0.0
    for item in range(count):
        weight, start = packing.weight[items[item]], item * width
        profit = space.prices[packing.choice[items[item]]] - packing.cost[items[item]]
        before, after = table[start : start + width], table[start + width : start + 2 * width]
        for cell in range(weight):
            after[cell] = before[cell]
        without, better = before[weight:], after[weight:]
        for cell in range(len(better)):
            kept, added = without[cell], before[cell] + profit
            better[cell] = added if added > kept else kept
    space.work[0] += count * (width + 100)
    for item in range(count - 1, -1, -1):
        if table[(item + 1) * width + room] > table[item * width + room]:
            option = items[item]
            room -= packing.weight[option]
            space.taken[option] = 1
            space.lack[packing.choice[option]] -= 1
            total += packing.cost[option] - space.prices[packing.choice[option]]
    return total


@inlined
def _relax(packing: Packing, space: Workspace) -> float:
    """The Lagrangian bound on the open choices at the present prices."""
    bound, count = 0.0, 0
    for choice in range(len(space.prices)):
        space.lack[choice] = space.is_open[choice]
        bound += space.prices[choice] * space.is_open[choice]
    for option in range(len(packing.cost)):
        space.taken[option] = 0
        if (
            _is_possible(packing, space, option)
            and space.prices[packing.choice[option]] > packing.cost[option]
        ):
            space.items[count] = option
            count += 1
        if count and (option + 1 == len(packing.cost) or packing.bin[option + 1] != packing.bin[option]):
            bound += _fill(packing, space, count)
            count = 0
    space.work[0] += 12 * len(packing.cost) + 4 * len(space.prices)
    return bound


@kernel
def ascend(packing: Packing, space: Workspace, steps: int, stride: float, target: float) -> float:
    """Raise the bound by subgradient steps, until it passes `target` or every choice is made just once."""
    best, choices = -math.inf, len(space.prices)
    for step in range(steps):
        bound, settled = _relax(packing, space), True
        for choice in range(choices):
            settled &= space.lack[choice] == 0
        weight = 1.0 if settled else max(1 / (step + 2), _MEMORY)
        for option in range(len(space.share)):
            space.share[option] += weight * (space.taken[option] - space.share[option])
        length, improved, best = stride * _LAST_STEP ** (step / steps), bound > best, max(best, bound)
        for choice in range(choices):
            if improved:
                space.best_prices[choice] = space.prices[choice]
            space.heading[choice] = (
                _MOMENTUM * (step > 0) * space.heading[choice] + (1 - _MOMENTUM) * space.lack[choice]
            )
            space.prices[choice] += length * space.heading[choice]
        if settled or best > target:
            break
    for choice in range(choices):
        space.prices[choice] = space.best_prices[choice]
    return best


@kernel
def dive(
    packing: Packing, space: Workspace, chosen: Indices, steps: int, stride: float, target: float, work: int
) -> bool:
    """Write an option into `chosen` for each open choice, at a cost within `target`; or fail."""
    while space.work[0] < work:
        ways, waiting = space.lack, 0
        for choice in range(len(ways)):
            ways[choice] = 0
            waiting += space.is_open[choice]
        if waiting == 0:
            return target >= 0
        if ascend(packing, space, steps, stride, target) > target:
            return False
        for _ in range(max(1, int(_FIXED_SHARE * waiting))):
            for choice in range(len(ways)):
                ways[choice] = 0
            for option in range(len(packing.cost)):
                ways[packing.choice[option]] += _is_possible(packing, space, option)
            for choice in range(len(ways)):
                if space.is_open[choice] and ways[choice] == 0:
                    return False
            best, most = -1, -1.0
            for option in range(len(packing.cost)):
                urgency = space.share[option] + (ways[packing.choice[option]] == 1)
                if urgency > most and _is_possible(packing, space, option):
                    best, most = option, urgency
            space.work[0] += 16 * len(packing.cost)
            chosen[packing.choice[best]], space.is_open[packing.choice[best]] = best, False
            space.room[packing.bin[best]] -= packing.weight[best]
            target -= packing.cost[best]
    return False
