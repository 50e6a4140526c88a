"""One sweep of each style, made of the moves in `moves.py`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.backends.cpu.kernel_arrays import Array
from discopt.backends.cpu.lanes import bits_mask, floor, lanes, load, store, where
from discopt.backends.cpu.network import moves
from discopt.backends.cpu.network.attempts import (
    ANNEAL,
    CLOCK,
    DRAWS,
    FORCE,
    PICK_ALLOWED,
    PICK_ZERO,
    SURVEY,
    State,
    Walk,
    draw,
    luck,
    scan,
    try_together,
)
from discopt.backends.cpu.network.energy import PICKED, PICKED_SCORE, record, recount, reweigh
from discopt.backends.cpu.network.neighbourhood import Neighbourhood
from discopt.backends.cpu.network.passes import forward
from discopt.backends.cpu.timing import Stretch, stage_at
from discopt.backends.jobs import PULL, TEMPERATURE
from discopt.runtime.jit import inlined, kernel

STYLES = ("flip", "exchange", "focus")
_FLIP, _EXCHANGE, _FOCUS, SURVEYING = range(4)
"""The last only adds up the effects of flipping each single."""

_REFRESH_EVERY = 64  # Sweeps between full evaluations, which clear the rounding in sums of terms.
_FLIPS_EVERY = 8  # Redrawing never adds a 1, so plain flips take every eighth sweep.
_TIE_BREAK = 1e-6  # The tabu search keeps this share of the temperature, only to choose among equals.


class Plan(NamedTuple):
    style: int
    schedule: Array
    pairs: int
    """Pair moves in one sweep."""
    exchanges: int
    """Exchanges that each group tries in one sweep."""
    tenure: float
    """The longest that a flipped variable stays tabu."""


@inlined
def _choose(state: State, among: Array, mode: int, may_pass: bool) -> int:
    """Flip one of `among` in each lane, drawn by its gain. Returns the length of the walk's list."""
    energy, walk = state.energy, state.walk
    store(energy.status, PICKED, -1.0)
    store(energy.status, PICKED_SCORE, luck(energy, walk) + (0.0 if may_pass else np.inf))
    scan(state, among, mode)
    count = moves.picked(energy, walk)
    scan(state, walk.variables[:count], np.int64(FORCE))
    return count


@inlined
def _redraw(state: State, among: Array, drops: int, may_pass: bool) -> None:
    """Make the first `drops` flips of the walk's list, then draw a variable to set from all of `among`.

    One scan weighs every way to place the 1 again, however few ones there are and whatever row is tight.
    """
    scan(state, state.walk.variables[:drops], np.int64(FORCE))
    _choose(state, among, np.int64(PICK_ZERO), may_pass)


@inlined
def _forbid(walk: Walk, count: int, tenure: float) -> None:
    until = lanes(floor(draw(walk) * tenure), np.int32) + (walk.counters[CLOCK] + 2)
    for position in range(count):
        variable = walk.variables[position]
        store(walk.tabu, variable, where(bits_mask(walk.movers[position]), until, load(walk.tabu, variable)))


@inlined
def _joint_move(state: State, near: Neighbourhood, item: int) -> int:
    """Negative items are pairs; then come the numbers, and then the groups, over and over."""
    numbers = len(near.digit_starts) - 1
    if item < 0:
        return moves.pair(state.layout, state.point, state.walk, near)
    if item < numbers:
        digits = near.digits[near.digit_starts[item] : near.digit_starts[item + 1]]
        return moves.count_on(state.point, state.walk, digits)
    return moves.exchange(state.point, state.walk, near, (item - numbers) % (len(near.member_starts) - 1))


@kernel
def sweep(state: State, near: Neighbourhood, plan: Plan, stretch: Stretch) -> None:
    """Modes go to `scan` as int64, since Numba would compile it again for each literal."""
    layout, point, _, energy, walk = state
    numbers, groups = len(near.digit_starts) - 1, len(near.member_starts) - 1
    for index in range(stretch.first, stretch.end):
        stage = 4 * stage_at(stretch, index, len(plan.schedule) // 4)
        for setting in range(4):
            store(energy.status, setting, load(plan.schedule, stage + setting))
        walk.counters[CLOCK], walk.counters[DRAWS] = index, 0
        if index % _REFRESH_EVERY == 0:
            forward(layout, point)
            recount(point, energy)
            record(layout, point, energy)
        if plan.style == SURVEYING:
            scan(state, near.singles, np.int64(SURVEY))
            return
        if plan.style == _FOCUS:
            store(energy.status, TEMPERATURE, load(energy.status, TEMPERATURE) * _TIE_BREAK)
            store(energy.status, PULL, 0.0)
            _forbid(walk, _choose(state, near.singles, np.int64(PICK_ALLOWED), False), plan.tenure)
        else:
            if plan.style == _EXCHANGE and not groups and index % _FLIPS_EVERY:
                store(energy.status, PULL, 0.0)
                _redraw(state, near.singles, moves.random_one(point, walk, near.singles), True)
            else:
                scan(state, near.singles, np.int64(ANNEAL))
            for group in range(near.loose_groups):
                members = near.members[near.member_starts[group] : near.member_starts[group + 1]]
                _redraw(state, members, moves.ones(point, walk, members), False)
            record(layout, point, energy)
            for item in range(-plan.pairs, numbers + groups * plan.exchanges):
                count = _joint_move(state, near, item)
                if count:
                    try_together(state, count)
        record(layout, point, energy)
        reweigh(point, energy)
