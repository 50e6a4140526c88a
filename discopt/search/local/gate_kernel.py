"""The moves of the gate search: flip an input, give up others to pay for it, and compute the gates anew."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from discopt.runtime.jit import inlined, kernel, subroutine
from discopt.search.local.chance import below, fraction
from discopt.search.local.record_arrays import Array, record, signed

_ADAPTING = 0.01  # How fast the temperature follows the wanted share of uphill moves.

WALK = record(f8="value best grain share excess temperature acceptance", i8="work flips", u8="seed")
"""`value` counts from the cheapest point. The walk may spend this `share` of `best`."""


class Board(NamedTuple):
    walk: Array
    weights: Array
    """[columns, sums] dense, so that a flip is a few vector operations."""
    bands: Array
    """[columns, 2] the range of sums in which each has weights."""
    sums: Array
    saved: Array
    units: Array
    """[sums] what an excess of 1 counts for."""
    gates: Array
    inputs: Array
    labels: Array
    """The inputs that cost nothing and that no gate reads, such as the choice of a class."""
    lots: Array
    """Inputs to begin a move with, the cheap ones many times over."""
    cost: Array
    point: Array
    trail: Array
    best: Array


@subroutine
def _flip(board: Board, walk: Any, column: int) -> None:
    sign, weights, sums = np.int32(1 - 2 * board.point[column]), board.weights[column], board.sums
    for at in range(board.bands[column, 0], board.bands[column, 1]):
        sums[at] += sign * weights[at]
    board.point[column] ^= 1
    board.trail[walk.flips] = column
    walk.flips += 1
    walk.value += sign * board.cost[column]
    walk.work += 6 + signed(board.bands[column, 1] - board.bands[column, 0]) // 24


@inlined
def _partner(board: Board, walk: Any, barred: int) -> int:
    """A random input that eases a side that this move has broken, or -1."""
    chosen, found = -1, 0
    for side in range(len(board.gates), len(board.sums)):
        if board.sums[side] > 0 >= board.saved[side]:
            for column in board.inputs:
                if column != barred and (1 - 2 * board.point[column]) * board.weights[column, side] < 0:
                    found += 1
                    chosen = signed(column) if below(walk, found) == 0 else chosen
            walk.work += len(board.inputs)
            break
    return chosen


@inlined
def _pay(board: Board, walk: Any, limit: float, barred: int) -> None:
    """Give up random inputs that cost something, until the value is within the limit."""
    while walk.value > limit:
        chosen, found = -1, 0
        for column in board.inputs:
            if board.cost[column] * (2 * board.point[column] - 1) > 0 and column != barred:
                found += 1
                chosen = signed(column) if below(walk, found) == 0 else chosen
        walk.work += len(board.inputs) // 4
        if chosen < 0:
            return
        _flip(board, walk, chosen)


@inlined
def _excess(board: Board, column: int, change: int) -> float:
    """As it would be after this change of a column."""
    excess = 0.0
    for at in range(np.uint32(len(board.gates)), np.uint32(len(board.sums))):
        excess += max(board.sums[at] + change * board.weights[np.uint32(column), at], 0) * board.units[at]
    return excess


@inlined
def _relabel(board: Board, walk: Any) -> None:
    """Move one label that is 1 to wherever it suits the outputs best."""
    chosen, found, least = -1, 0, np.inf
    for label in board.labels:
        found += board.point[label]
        chosen = signed(label) if board.point[label] and below(walk, found) == 0 else chosen
    if chosen < 0:
        return
    _flip(board, walk, chosen)
    for label in board.labels:
        excess = np.inf if board.point[label] else _excess(board, signed(label), 1)
        if excess < least:
            chosen, least = signed(label), excess
    _flip(board, walk, chosen)
    walk.work += len(board.labels) * (len(board.sums) - len(board.gates)) // 4


@kernel
def search(board: Board, work: int) -> None:
    walk, sums = board.walk[0], board.sums
    walk.work = 0
    while walk.work < work:
        walk.flips, value, limit = 0, walk.value, walk.share * walk.best - walk.grain
        for at in range(len(sums)):
            board.saved[at] = sums[at]
        walk.work += 20 + len(sums) // 3
        column = signed(board.lots[below(walk, len(board.lots))])
        _flip(board, walk, column)
        partner = _partner(board, walk, column)
        if partner >= 0:
            _flip(board, walk, partner)
        _pay(board, walk, limit, column)
        for gate in range(len(board.gates)):
            if (sums[gate] > 0) != board.point[board.gates[gate]]:
                _flip(board, walk, signed(board.gates[gate]))
        _relabel(board, walk)
        excess = _excess(board, 0, 0)
        accepted = excess - walk.excess <= -walk.temperature * np.log(fraction(walk))
        if excess == 0 and walk.value <= walk.best - walk.grain:
            walk.best, excess = walk.value, np.inf
            for at in range(len(board.point)):
                board.best[at] = board.point[at]
        elif walk.value > limit:
            accepted, excess = walk.value <= value, np.inf
        elif excess > walk.excess:
            walk.temperature *= 1 + _ADAPTING * (walk.acceptance - accepted)
        if accepted:
            walk.excess = excess
        else:
            for k in range(walk.flips):
                board.point[board.trail[k]] ^= 1
            for at in range(len(sums)):
                sums[at] = board.saved[at]
            walk.value = value
