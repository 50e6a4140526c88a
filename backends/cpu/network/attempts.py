"""The two ways to try a move: one variable after another, or several at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.backends.cpu import noise
from discopt.backends.cpu.kernel_arrays import BEST_VALUE, Array
from discopt.backends.cpu.lane_math import log
from discopt.backends.cpu.lanes import (
    LANES,
    Vector,
    absolute,
    bits_mask,
    lanes,
    load,
    mask_bits,
    store,
    where,
)
from discopt.backends.cpu.network.energy import (
    BROKEN,
    PICKED,
    PICKED_SCORE,
    Energy,
    book,
    change_of,
    record,
)
from discopt.backends.cpu.network.layout import Layout
from discopt.backends.cpu.network.passes import Point, add_to
from discopt.backends.cpu.network.trial import (
    Journal,
    enter,
    enter_alone,
    enter_product,
    keep_flip,
    keep_leaves,
    propagate,
    settle,
    step_of,
)
from discopt.backends.jobs import PULL, TEMPERATURE
from discopt.runtime.jit import inlined, subroutine

EVERY_LANE = 2**LANES - 1

ANNEAL, FORCE, PICK_ZERO, PICK_ALLOWED, SURVEY = range(5)
"""What `scan` does with each variable: flip it if the temperature allows; flip it in the lanes of
`Walk.movers`; draw one of those that are 0, or not tabu, by its gain; or only add up its effects."""

DRAWS, CLOCK = range(2)

_HOPELESS = 12.0  # Temperatures uphill beyond which drawing a random number is not worth its cost.
_BITS_COPIED_PER_TRIAL = 2048  # Looking for a new best after every move would make a large sweep quadratic.


class Walk(NamedTuple):
    keys: Array
    counters: Array
    """Random numbers drawn so far, and the sweep in progress."""
    variables: Array
    movers: Array
    """A list of flips: each of `variables` moves in the lanes whose bits are set here."""
    tabu: Array
    """The sweep from which each variable may flip again."""
    survey: Array
    """Rows 2s and 2s + 1: the total and the number of the changes seen in row or objective s."""


class State(NamedTuple):
    """Sixteen agents in the middle of their sweeps."""

    layout: Layout
    point: Point
    journal: Journal
    energy: Energy
    walk: Walk


@inlined
def draw(walk: Walk) -> Vector:
    """A fresh uniform number in each lane."""
    walk.counters[DRAWS] += 1
    return noise.uniform(noise.step_keys(load(walk.keys, 0), walk.counters[CLOCK]), walk.counters[DRAWS])


@inlined
def allowance(energy: Energy, walk: Walk) -> Vector:
    """How far uphill the next move may go."""
    return load(energy.status, TEMPERATURE) * lanes(-log(draw(walk)), np.float64)


@inlined
def luck(energy: Energy, walk: Walk) -> Vector:
    """Gumbel noise: the candidate with the least change in energy plus luck is a heat-bath draw."""
    return load(energy.status, TEMPERATURE) * lanes(log(1e-30 - log(draw(walk))), np.float64)


@inlined
def _consider(energy: Energy, walk: Walk, variable: int, allowed: Vector, change: Vector) -> None:
    lead = load(energy.status, PICKED_SCORE)
    if mask_bits(allowed & (change < lead + _HOPELESS * load(energy.status, TEMPERATURE))):
        score = change + luck(energy, walk)
        better = allowed & (score < lead)
        store(energy.status, PICKED_SCORE, where(better, score, lead))
        store(energy.status, PICKED, where(better, variable, load(energy.status, PICKED)))


@inlined
def _survey(layout: Layout, point: Point, journal: Journal, walk: Walk, touched: int) -> None:
    for position in range(touched):
        index = journal.touched[position]
        if index <= layout.objective:
            size = absolute(load(point.sums, index) - load(journal.saved, position))
            add_to(walk.survey, 2 * index, size)
            add_to(walk.survey, 2 * index + 1, lanes(size > 0.0, size))


@subroutine
def scan(state: State, variables: Array, mode: int) -> None:
    """Try to flip each of `variables` alone."""
    layout, point, journal, energy, walk = state
    stride, since_record = len(point.bits) // _BITS_COPIED_PER_TRIAL, 0
    for position in range(len(variables)):
        variable = variables[position]
        movers = walk.movers[position] if mode == FORCE else np.int64(EVERY_LANE)
        step = step_of(point, variable, movers)
        touched, changed = propagate(
            layout, point, journal, enter_alone(layout, point, journal, variable, step)
        )
        change, broken, violation = change_of(layout, point, journal, energy, touched)
        change += step * energy.shift[variable] * load(energy.status, PULL)
        taken = np.int64(0)
        if mode == ANNEAL:
            if mask_bits(change <= _HOPELESS * load(energy.status, TEMPERATURE)):
                taken = mask_bits(change < allowance(energy, walk))
        elif mode == FORCE:
            taken = movers
        elif mode == SURVEY:
            _survey(layout, point, journal, walk, touched)
        else:
            allowed = step > 0.0
            if mode == PICK_ALLOWED:
                feasible = load(energy.status, BROKEN) + broken == 0.0
                is_record = feasible & (load(point.sums, layout.objective) < load(energy.records, BEST_VALUE))
                allowed = is_record | (load(walk.tabu, variable) <= walk.counters[CLOCK])
            _consider(energy, walk, variable, allowed, change)
        settle(point, journal, touched, changed, bits_mask(taken))
        if taken:
            keep_leaves(layout, point, journal, variable, where(bits_mask(taken), step, 0.0))
            keep_flip(layout, point, variable, taken)
            book(energy, bits_mask(taken), broken, violation)
            since_record += 1
            if mode == ANNEAL and since_record > stride:
                record(layout, point, energy)
                since_record = 0


@subroutine
def try_together(state: State, count: int) -> None:
    """Try the first `count` flips of the walk's list as one move. No lane may flip a variable twice."""
    layout, point, journal, energy, walk = state
    touched = moving = np.int64(0)
    shifted = lanes(0.0, np.float64)
    for position in range(count):
        variable, movers = walk.variables[position], walk.movers[position]
        step = step_of(point, variable, movers)
        first, last = np.int64(layout.entry_starts[variable]), np.int64(layout.entry_starts[variable + 1])
        touched = enter(layout, point, journal, touched, first, last, step)
        shifted += step * energy.shift[variable]
        moving |= movers
        for earlier in range(position if len(layout.partners) else 0):
            if walk.movers[earlier] & movers:
                other = walk.variables[earlier]
                steps = step * step_of(point, other, walk.movers[earlier])
                touched = enter_product(layout, point, journal, touched, variable, other, steps)
    touched, changed = propagate(layout, point, journal, touched)
    change, broken, violation = change_of(layout, point, journal, energy, touched)
    taken = moving & mask_bits(change + shifted * load(energy.status, PULL) < allowance(energy, walk))
    settle(point, journal, touched, changed, bits_mask(taken))
    if taken:
        for position in range(count):
            if walk.movers[position] & taken:
                keep_flip(layout, point, walk.variables[position], walk.movers[position] & taken)
        book(energy, bits_mask(taken), broken, violation)
        if len(point.bits) <= _BITS_COPIED_PER_TRIAL:
            record(layout, point, energy)
