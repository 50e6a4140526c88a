"""The moves of the "flip" sweeps, each on its exact change in energy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.backends.cpu import noise
from discopt.backends.cpu.kernel_arrays import BEST_VALUE, BEST_VIOLATION, Array, Sparse, dot_bits, keep_best
from discopt.backends.cpu.lane_math import log
from discopt.backends.cpu.lanes import Vector, bits_mask, lanes, load, mask_bits, maximum, store, where
from discopt.runtime.jit import inlined

VALUE, BROKEN, CLASH = range(3)
_VARIABLES_PER_WAIT = 256  # Saving a point costs about one move for this many variables.


class Problem(NamedTuple):
    linear: Array
    quadratic: Sparse
    conflicts: Sparse
    """[variables, variables] pairs that may not both be 1; they share one weight, and need no state."""
    rows: Sparse
    columns: Sparse
    bound: Array
    per_unit: Array


class Team(NamedTuple):
    x: Array
    best: Array
    shift: Array
    excess: Array
    weights: Array
    """[sides + 1, LANES] the last is the conflicts'."""
    first_weights: Array
    totals: Array
    """The objective, the number of broken sides, and the levels of the broken conflicts."""
    records: Array


@inlined
def _fields(problem: Problem, team: Team, variable: int, pull: Vector) -> tuple[Vector, Vector, Vector]:
    """What the variable at 1 adds to the objective, the clash, and the energy apart from rows."""
    cost = dot_bits(problem.quadratic, variable, team.x) + problem.linear[variable]
    clash = dot_bits(problem.conflicts, variable, team.x)
    return cost, clash, cost + pull * team.shift[variable] + clash * load(team.weights, len(problem.bound))


@inlined
def _penalty_change(team: Team, side: int, change: Vector) -> Vector:
    excess = load(team.excess, side)
    return load(team.weights, side) * (maximum(excess + change, 0) - maximum(excess, 0))


@inlined
def _rows_change(columns: Sparse, team: Team, variable: int, direction: Vector) -> Vector:
    change = lanes(0, direction)
    for at in range(columns.starts[variable], columns.starts[variable + 1]):
        change += _penalty_change(team, columns.indices[at], direction * columns.weights[at])
    return change


@inlined
def _shift_rows(columns: Sparse, team: Team, variable: int, step: Vector) -> None:
    if columns.starts[variable] == columns.starts[variable + 1]:
        return
    broken = lanes(0, step)
    for at in range(columns.starts[variable], columns.starts[variable + 1]):
        before = load(team.excess, columns.indices[at])
        after = before + step * columns.weights[at]
        store(team.excess, columns.indices[at], after)
        broken += lanes(after > 0, step) - lanes(before > 0, step)
    _add(team, BROKEN, broken)


@inlined
def _add(team: Team, total: int, change: Vector) -> None:
    store(team.totals, total, load(team.totals, total) + lanes(change, np.float64))


@inlined
def _direction(team: Team, variable: int, like: Vector) -> Vector:
    return where(bits_mask(team.x[variable]), -1.0, lanes(1.0, like))


@inlined
def note_if_feasible(team: Team, wait: int) -> int:
    """Save new best points, unless that was done within the last `wait` moves. Returns the next wait."""
    if wait > 0:
        return wait - 1
    value, trouble = load(team.totals, VALUE), load(team.totals, BROKEN) + load(team.totals, CLASH)
    better = (value < load(team.records, BEST_VALUE)) | (load(team.records, BEST_VIOLATION) > 0)
    if not mask_bits((trouble == 0) & better):
        return 0
    keep_best(team.x, team.best, team.records, value, where(trouble == 0, trouble, np.nan))
    return len(team.x) // _VARIABLES_PER_WAIT


@inlined
def try_flip(problem: Problem, team: Team, variable: int, allowance: Vector, pull: Vector) -> bool:
    cost, clash, energy = _fields(problem, team, variable, pull)
    direction = _direction(team, variable, cost)
    taken = direction * energy + _rows_change(problem.columns, team, variable, direction) < allowance
    if not mask_bits(taken):
        return False
    step = where(taken, direction, 0)
    team.x[variable] ^= mask_bits(taken)
    _add(team, VALUE, step * cost)
    _add(team, CLASH, step * clash)
    _shift_rows(problem.columns, team, variable, step)
    return True


@inlined
def _pair_rows_change(columns: Sparse, team: Team, one: int, other: int, direction: Vector) -> Vector:
    """Walks the two sorted columns together, since a row that holds both sees only their difference."""
    change = lanes(0, direction)
    at, end = np.int64(columns.starts[one]), np.int64(columns.starts[one + 1])
    to, last = np.int64(columns.starts[other]), np.int64(columns.starts[other + 1])
    beyond = np.uint32(len(team.excess))
    while at < end or to < last:
        mine = columns.indices[np.uint64(at)] if at < end else beyond
        theirs = columns.indices[np.uint64(to)] if to < last else beyond
        if mine == theirs:
            side, weight = mine, columns.weights[np.uint64(at)] - columns.weights[np.uint64(to)]
            at, to = at + 1, to + 1
        elif mine < theirs:
            side, weight, at = mine, columns.weights[np.uint64(at)], at + 1
        else:
            side, weight, to = theirs, -columns.weights[np.uint64(to)], to + 1
        change += _penalty_change(team, side, direction * weight)
    return change


@inlined
def try_swap(problem: Problem, team: Team, one: int, other: int, allowance: Vector, pull: Vector) -> bool:
    """In the lanes where the two variables differ."""
    differ = team.x[one] ^ team.x[other]
    direction = _direction(team, one, allowance)
    cost, clash, energy = _fields(problem, team, one, pull)
    team.x[one] ^= differ
    other_cost, other_clash, other_energy = _fields(problem, team, other, pull)
    team.x[one] ^= differ
    change = direction * (energy - other_energy) + _pair_rows_change(
        problem.columns, team, one, other, direction
    )
    taken = mask_bits(change < allowance) & differ
    if not taken:
        return False
    step = where(bits_mask(taken), direction, 0)
    team.x[one] ^= taken
    team.x[other] ^= taken
    _add(team, VALUE, step * (cost - other_cost))
    _add(team, CLASH, step * (clash - other_clash))
    _shift_rows(problem.columns, team, one, step)
    _shift_rows(problem.columns, team, other, -step)
    return True


@inlined
def choose_member(
    problem: Problem, team: Team, members: Array, keys: Vector, temperature: Vector, pull: Vector
) -> bool:
    """Take the 1 out of a one-hot group, and put it back by a hot softmax of the members' energies."""
    zero = lanes(0, temperature)
    for variable in members:
        if team.x[variable]:
            step = where(bits_mask(team.x[variable]), -1.0, zero)
            cost, clash, _ = _fields(problem, team, variable, pull)
            team.x[variable] = 0
            _add(team, VALUE, step * cost)
            _add(team, CLASH, step * clash)
            _shift_rows(problem.columns, team, variable, step)
    lowest, new_cost, new_clash = zero + np.inf, zero, zero
    winner = lanes(members[0], np.uint32)
    for variable in members:
        cost, clash, energy = _fields(problem, team, variable, pull)
        energy += _rows_change(problem.columns, team, variable, zero + 1.0)
        energy += temperature * lanes(log(noise.exponential(keys, variable)), zero)
        wins = energy < lowest
        lowest, winner = where(wins, energy, lowest), where(wins, variable, winner)
        new_cost, new_clash = where(wins, cost, new_cost), where(wins, clash, new_clash)
    _add(team, VALUE, new_cost)
    _add(team, CLASH, new_clash)
    for variable in members:
        if mask_bits(winner == variable):
            team.x[variable] = mask_bits(winner == variable)
            _shift_rows(problem.columns, team, variable, lanes(winner == variable, zero))
    return True
