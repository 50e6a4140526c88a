"""Lists of flips that make up one move. Each function fills the walk's list and returns its length."""

from __future__ import annotations

import numpy as np

from discopt.backends.cpu.kernel_arrays import Array
from discopt.backends.cpu.lanes import LANES, Vector, bits_mask, lane, lanes, load, mask_bits, where
from discopt.backends.cpu.network.attempts import EVERY_LANE, Walk, draw
from discopt.backends.cpu.network.energy import PICKED, Energy
from discopt.backends.cpu.network.layout import Layout
from discopt.backends.cpu.network.neighbourhood import Neighbourhood
from discopt.backends.cpu.network.passes import Point
from discopt.runtime.jit import inlined

LONGEST_MOVE = 4 * LANES
"""An exchange flips four variables in each lane; a number has fewer digits than this."""

# Pairs that are a swap in no lane seldom help, but x * y or x == y need them: try this many in a sweep.
_SAME_WAY = 16


@inlined
def _between(first: int, end: int, uniform: float) -> int:
    return np.int64(first) + int(np.float64(uniform) * (np.int64(end) - np.int64(first)))


@inlined
def _append(walk: Walk, count: int, variable: int, movers: int) -> int:
    if movers:
        walk.variables[count], walk.movers[count] = variable, movers
    return count + (movers != 0)


@inlined
def _each_lane(walk: Walk, chosen: Vector) -> int:
    """Each lane flips its own variable, or none where `chosen` is negative."""
    count, left = np.int64(0), mask_bits(chosen >= 0.0)
    for index in range(LANES):
        if left >> index & 1:
            same = mask_bits(chosen == lane(chosen, index))
            count = _append(walk, count, int(lane(chosen, index)), same)
            left &= ~same
    return count


@inlined
def picked(energy: Energy, walk: Walk) -> int:
    """What the last scan drew."""
    return _each_lane(walk, load(energy.status, PICKED))


@inlined
def ones(point: Point, walk: Walk, members: Array) -> int:
    """Take the 1 out of a group."""
    count = np.int64(0)
    for member in members:
        count = _append(walk, count, member, point.bits[member])
    return count


@inlined
def random_one(point: Point, walk: Walk, singles: Array) -> int:
    """Each lane drops one of its ones."""
    chosen, seen = lanes(-1.0, np.float64), lanes(0.0, np.float64)
    for variable in singles:
        seen += lanes(bits_mask(point.bits[variable]), seen)
    left = seen * lanes(draw(walk), np.float64)
    for variable in singles:
        is_one = bits_mask(point.bits[variable])
        chosen = where(is_one & (left > 0.0), variable, chosen)
        left -= lanes(is_one, left)
    return _each_lane(walk, chosen)


@inlined
def pair(layout: Layout, point: Point, walk: Walk, near: Neighbourhood) -> int:
    """Two singles that share a sum: a swap in the lanes where they differ, else both go the same way."""
    dice = draw(walk)
    first = near.singles[_between(0, len(near.singles), lane(dice, 0))]
    start, end = layout.entry_starts[first], layout.entry_starts[first + 1]
    if start == end:
        return 0
    shared = layout.entries[_between(start, end, lane(dice, 1))].sum
    second = near.sharers[_between(near.sharer_starts[shared], near.sharer_starts[shared + 1], lane(dice, 2))]
    if first == second or (
        point.bits[first] == point.bits[second] and lane(dice, 3) * len(near.singles) > _SAME_WAY
    ):
        return 0
    walk.variables[0], walk.variables[1] = first, second
    walk.movers[0] = walk.movers[1] = EVERY_LANE
    return 2


@inlined
def count_on(point: Point, walk: Walk, digits: Array) -> int:
    """Add or subtract 1, or half the time a power of 2: single flips cannot go from 0111 to 1000."""
    count, carry, downwards = np.int64(0), np.int64(EVERY_LANE), mask_bits(draw(walk) < 0.5)
    lowest = max(0, _between(-len(digits), len(digits), lane(draw(walk), 0)))
    for digit in digits[lowest:LONGEST_MOVE]:
        count = _append(walk, count, digit, carry)
        carry &= point.bits[digit] ^ downwards
    return count


@inlined
def _in_slot(near: Neighbourhood, group: int, slot: int) -> int:
    for at in range(near.member_starts[group], near.member_starts[group + 1]):
        if near.slots[at] == slot:
            return np.int64(near.members[at])
    return -1


@inlined
def exchange(point: Point, walk: Walk, near: Neighbourhood, group: int) -> int:
    """The group and a random other take each other's slots, in the lanes where both can."""
    groups = len(near.member_starts) - 1
    first, end = (0, near.loose_groups) if group < near.loose_groups else (near.loose_groups, groups)
    other, count = _between(first, end, lane(draw(walk), 0)), np.int64(0)
    for mine in range(near.member_starts[group], near.member_starts[group + 1]):
        holders = point.bits[near.members[mine]]
        for theirs in range(near.member_starts[other], near.member_starts[other + 1] if holders else 0):
            movers = holders & point.bits[near.members[theirs]]
            if movers and near.slots[mine] != near.slots[theirs]:
                taken, given = (
                    _in_slot(near, group, near.slots[theirs]),
                    _in_slot(near, other, near.slots[mine]),
                )
                if taken >= 0 and given >= 0:
                    count = _append(walk, _append(walk, count, near.members[mine], movers), taken, movers)
                    count = _append(walk, _append(walk, count, near.members[theirs], movers), given, movers)
    return count
