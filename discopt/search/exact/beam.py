"""One row: a dynamic program that works outwards from the break item, after Pisinger's expanding core.

A state is a weight and a profit. States that are dominated, or cannot beat the best, are dropped. Where
there are still too many, they are thinned to a beam, and the best bound thrown away limits the proof.
Integers stay exact: every sum is below 2**53.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from discopt.numerics.rounding import NOISE
from discopt.program.presolve.whole_rows import make_rows_whole
from discopt.program.program import Bits, Floats, Indices, Program
from discopt.runtime.jit import inlined, kernel
from discopt.search.budget import Budget
from discopt.search.finding import Finding
from discopt.search.ledger import Ledger

_HISTORY = 62  # Decisions that a state remembers in its mask before they are filed away.
_SLICE = 1_500_000  # States handled between two looks at the budget.
_STATE_SECONDS = 1.4e-8
_MOST_FILED = 30_000_000  # States filed away, 16 bytes each.
_TARGET, _BEST, _DROPPED, _STEP, _BUCKET = range(5)
_COUNT, _SIDE, _LEFT, _RIGHT, _STAGES, _WORK, _BEST_MASK, _BEST_PARENT = range(8)


class _Items(NamedTuple):
    """By falling profit per weight; the items before `split` fit together."""

    weights: Floats
    profits: Floats
    weight_sums: Floats
    profit_sums: Floats
    capacity: float
    split: int


class _States(NamedTuple):
    """Each array is [2, room]: one side is read while the other is written. Weights rise along it."""

    weights: Floats
    profits: Floats
    masks: Indices
    """Bit k says whether the item of the k-th latest stage was toggled."""
    parents: Indices
    """The filed state that this one continues."""
    bounds: Floats
    """[room]"""
    staged: Indices
    """The items since the states were last filed."""
    levels: Floats
    counters: Indices


class Knapsack:
    """Solves a linear program with one row, against the side of it that binds."""

    def __init__(self, program: Program, ledger: Ledger) -> None:
        program = make_rows_whole(program)
        self._ledger = ledger
        row, cost, side = program.rows.toarray()[0], program.linear, program.upper[0]
        self._fills = not cost.any() and program.lower[0] > -math.inf and side < math.inf
        if self._fills:  # Any feasible point will do, so get as close to the upper side as possible.
            cost = -row
        elif row @ (cost < 0) < program.lower[0] or side == math.inf:
            row, side = -row, -program.lower[0]
        self._base = np.where(row == 0, cost < 0, row < 0).astype(np.uint8)
        self._offset = program.offset + float(np.sum(cost * self._base))
        profits = np.where(self._base, cost, -cost)
        useful = np.flatnonzero((profits > 0) & (row != 0))
        self._order = useful[np.argsort(np.abs(row[useful]) / profits[useful])]
        self._weights, self._profits = np.abs(row[self._order]), profits[self._order]
        self._capacity = min(side - float(np.sum(row * self._base)), float(self._weights.sum()) + 1)
        self._tolerance = float(program.tolerance[0])
        self._row, self._lower = row, program.lower[0]
        self.estimated_seconds = 0.0
        """Of the last run."""
        self.exhausted = False
        """A wider beam would change nothing."""

    def run(self, width: int, budget: Budget) -> Iterator[Finding]:
        """Keep at most `width` states."""
        capacity = self._capacity + self._tolerance
        if capacity < 0:
            yield from self._ledger.prove(math.inf)
            return
        point, ceiling = self._solve(capacity, width, budget)
        strict = self._capacity + min(self._tolerance, 16 * NOISE * abs(self._capacity))
        if self._weights @ (point != self._base)[self._order] > strict >= 0:
            # The model as written may not forgive this much, so offer a point that needs no forgiving.
            yield from self._ledger.offer(self._solve(strict, width, budget)[0])
        yield from self._ledger.offer(point)
        if not self._fills:
            yield from self._ledger.prove(self._offset - ceiling - self._ledger.grain.noise)
        elif ceiling + self._row @ self._base < self._lower - 2 * self._tolerance:
            yield from self._ledger.prove(math.inf)

    def _solve(self, capacity: float, width: int, budget: Budget) -> tuple[Bits, float]:
        """The best point found, and a profit that no point exceeds."""
        sums = [np.concatenate([[0.0], np.cumsum(numbers)]) for numbers in (self._weights, self._profits)]
        split = int(np.searchsorted(sums[0], capacity, side="right")) - 1
        items = _Items(self._weights, self._profits, sums[0], sums[1], capacity, split)
        grain = self._ledger.grain
        # Rounding in the order of the items and in each bound; sums of non-integers add their own.
        error = NOISE * sums[1][-1] + 2 * grain.noise
        if self._fills:
            step = 1.0 if self._tolerance == 0 else self._tolerance
        else:
            ends = self._offset - sums[1][split : split + 2]  # The optimum lies between these.
            step = min(value - grain.below(value) for value in ends) / (1 if grain.unit else 2)
        states = _first_state(items, width, max(step - 2 * error, step / 2))
        toggled, finished, self.estimated_seconds = _search(items, states, width, budget)
        levels = states.levels
        self.exhausted = finished and levels[_DROPPED] < levels[_TARGET]
        open_bound = -math.inf if finished else states.bounds[: states.counters[_COUNT]].max()
        point = self._base.copy()
        point[self._order[:split]] ^= 1
        point[self._order[toggled]] ^= 1
        return point, max(levels[_TARGET], levels[_DROPPED], open_bound) + error


def _first_state(items: _Items, width: int, step: float) -> _States:
    room, split = 2 * width + 2, items.split
    weights, profits = np.empty((2, 2, room))
    masks, parents = np.empty((2, 2, room), dtype=np.int64)
    bounds, counters = np.empty(room), np.zeros(8, dtype=np.int64)
    weights[0, 0], profits[0, 0] = items.weight_sums[split], items.profit_sums[split]
    masks[0, 0], parents[0, 0], bounds[0] = 0, 0, items.profit_sums[min(split + 1, len(items.weights))]
    counters[[_COUNT, _LEFT, _RIGHT]] = 1, split, split
    levels = np.array([profits[0, 0] + step, profits[0, 0], -math.inf, step, 0.0])
    return _States(weights, profits, masks, parents, bounds, np.empty(_HISTORY, np.int64), levels, counters)


def _search(items: _Items, states: _States, width: int, budget: Budget) -> tuple[Indices, bool, float]:
    """The items to toggle in the greedy point, whether the search ran to its end, and its estimated time."""
    counters, files, filed, finished = states.counters, list[tuple[Indices, ...]](), 0, False
    best, seconds = (0, 0, 0), 0.0
    while not finished and filed < _MOST_FILED and not (files and budget.over):
        before = states.levels[_BEST]
        counters[[_STAGES, _WORK, _BEST_MASK]] = 0
        finished = _expand(items, states, width)
        seconds += (estimate := 2e-5 + counters[_WORK] * _STATE_SECONDS)
        budget.charge(estimate)
        live = counters[_SIDE], slice(counters[_COUNT])
        if states.levels[_BEST] > before:
            best = len(files) + 1, counters[_BEST_MASK], counters[_BEST_PARENT]
        staged = states.staged[: counters[_STAGES]].copy()
        files.append((staged, states.masks[live].copy(), states.parents[live].copy()))
        states.masks[live], states.parents[live] = 0, np.arange(counters[_COUNT])
        filed += counters[_COUNT]
    depth, mask, parent = best
    toggled = [np.zeros(0, dtype=np.int64)]
    for level in reversed(range(depth)):
        staged = files[level][0]
        toggled.append(staged[mask >> np.arange(len(staged)) & 1 == 1])
        if level:
            mask, parent = files[level - 1][1][parent], files[level - 1][2][parent]
    return np.concatenate(toggled), finished, seconds


@inlined
def _merge(items: _Items, states: _States, item: int, stage: int) -> int:
    """Merge the states with their copies in which `item` is toggled; return how many are worth keeping."""
    counters, levels = states.counters, states.levels
    count, side, left, right = counters[_COUNT], counters[_SIDE], counters[_LEFT], counters[_RIGHT]
    weights, profits, sums = states.weights[side], states.profits[side], items.weight_sums
    sign = 1.0 if item >= items.split else -1.0
    extra_weight, extra_profit = sign * items.weights[item], sign * items.profits[item]
    plain = toggled = kept = 0
    richest, size = -math.inf, len(items.weights)
    # The items to come that the relaxation takes in or gives up; both move one way as weights rise.
    lightest = weights[0] + min(extra_weight, 0.0)
    taken, given = right, left
    while taken < size and sums[taken + 1] - sums[right] <= items.capacity - lightest:
        taken += 1
    counters[_WORK] += 2 * count + taken - right
    while plain < count or toggled < count:
        toggles = plain == count or (toggled < count and weights[toggled] + extra_weight < weights[plain])
        source = toggled if toggles else plain
        toggled += toggles
        plain += not toggles
        weight, profit = weights[source] + toggles * extra_weight, profits[source] + toggles * extra_profit
        if profit <= richest:
            continue
        richest, room, mask = profit, items.capacity - weight, states.masks[side, source] | toggles << stage
        if room >= 0:
            if profit > levels[_BEST]:
                levels[_BEST], levels[_TARGET] = profit, profit + levels[_STEP]
                counters[_BEST_MASK], counters[_BEST_PARENT] = mask, states.parents[side, source]
            while sums[taken] - sums[right] > room:
                taken -= 1
            bound = profit + (items.profit_sums[taken] - items.profit_sums[right])
            if taken < size:
                bound += (room - (sums[taken] - sums[right])) * items.profits[taken] / items.weights[taken]
        else:
            while given >= 0 and sums[left] - sums[given] < -room:
                given -= 1
            if given < 0:
                break
            bound = profit - (items.profit_sums[left] - items.profit_sums[given])
            bound += (room + (sums[left] - sums[given])) * items.profits[given] / items.weights[given]
        if bound >= levels[_TARGET]:
            if kept and states.weights[1 - side, kept - 1] == weight:
                kept -= 1
            states.weights[1 - side, kept], states.profits[1 - side, kept] = weight, profit
            states.masks[1 - side, kept], states.parents[1 - side, kept] = mask, states.parents[side, source]
            states.bounds[kept] = bound
            kept += 1
    return kept


@inlined
def _thin(states: _States, bucket: float) -> None:
    """Of states whose weights lie within `bucket` of one another, keep the one with the best bound."""
    side, bounds, kept, edge = states.counters[_SIDE], states.bounds, 0, -math.inf
    for state in range(states.counters[_COUNT]):
        if states.weights[side, state] > edge:
            edge = states.weights[side, state] + bucket
            kept += 1
        else:
            states.levels[_DROPPED] = max(states.levels[_DROPPED], min(bounds[state], bounds[kept - 1]))
            if bounds[state] <= bounds[kept - 1]:
                continue
        states.weights[side, kept - 1] = states.weights[side, state]
        states.profits[side, kept - 1] = states.profits[side, state]
        states.masks[side, kept - 1] = states.masks[side, state]
        states.parents[side, kept - 1] = states.parents[side, state]
        bounds[kept - 1] = bounds[state]
    states.counters[_WORK] += states.counters[_COUNT] // 2
    states.counters[_COUNT] = kept


@kernel
def _expand(items: _Items, states: _States, width: int) -> bool:
    """Take in further items, from either side in turn; return whether none is left that could matter."""
    counters, levels, size, split = states.counters, states.levels, len(items.weights), items.split
    if split == size:
        return True
    rate = items.profits[split] / items.weights[split]
    relaxed = items.profit_sums[split] + (items.capacity - items.weight_sums[split]) * rate
    while counters[_COUNT] and (counters[_LEFT] > 0 or counters[_RIGHT] < size):
        if counters[_STAGES] == _HISTORY or counters[_WORK] > _SLICE:
            return False
        left, right = counters[_LEFT], counters[_RIGHT]
        item = right if right < size and (left == 0 or right - split <= split - left) else left - 1
        counters[_LEFT], counters[_RIGHT] = min(left, item), max(right, item + 1)
        if relaxed - abs(items.profits[item] - rate * items.weights[item]) < levels[_TARGET]:
            continue
        states.staged[counters[_STAGES]] = item
        counters[_COUNT] = _merge(items, states, item, counters[_STAGES])
        counters[_STAGES] += 1
        counters[_SIDE] = 1 - counters[_SIDE]
        while counters[_COUNT] > width:
            weights = states.weights[counters[_SIDE]]
            bucket = max(levels[_BUCKET], 1e-6 * (weights[counters[_COUNT] - 1] - weights[0]) / width)
            _thin(states, bucket)
            levels[_BUCKET] = bucket * (2.0 if counters[_COUNT] > width else 0.7)
    return True
