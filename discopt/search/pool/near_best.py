"""The points of a one-row program in order of value: a dynamic program, read backwards.

Items are toggled from the greedy point, outwards from the break item. Each stage keeps the undominated
(weight, profit) pairs that can still reach a target. They tell exactly what any choice of the later items can
be completed to, so the best points are read off without a search. The target falls round by round.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from discopt.numerics.rounding import EPSILON, PAIRWISE
from discopt.program.grain import Grain
from discopt.program.presolve.whole_rows import is_provable, make_rows_whole
from discopt.program.program import Bits, Floats, Indices, Program
from discopt.runtime.stopping import Stop
from discopt.search.pool.in_order import Listed, end_of_list

_MOST_STATES = 12_000_000  # Over all stages of a round, 16 bytes each.
_MOST_READ = 4_000_000  # Points times stages, or times variables, in one reading.
_BATCH = 1 << 20  # Bits in the points that are handed over together.


class _Front(NamedTuple):
    """Changes from the greedy point; both arrays rise."""

    weights: Floats
    profits: Floats


def list_near_best(program: Program, best: float, wanted: int, stop: Stop) -> Iterator[Listed]:
    """`best` is the proven optimum. The list is cut short where it would take too much memory."""
    if not (
        program.is_linear and program.row_count <= 1 and is_provable(program) and program.error < math.inf
    ):
        return
    knapsack, count = _Knapsack(program), 2 * wanted
    top = knapsack.offset - best
    listed, fall = math.inf, 0.0
    while True:
        target = top - fall - 2 * knapsack.noise - program.error
        fronts, items, look = [_Front(np.zeros(1), np.zeros(1))], knapsack.core(target), 16
        for front in knapsack.fronts(items, target):
            fronts.append(front)
            if stop() or sum(len(each.weights) for each in fronts[::8]) * 8 > _MOST_STATES:
                return
            if not fall and len(fronts) > look:  # Ties with the optimum often fill the pool early.
                look += look // 2
                points = knapsack.read(fronts, items, target, min(count, _MOST_READ // program.size + 1))[0]
                yield from _in_batches(points, np.full(len(points), float(best)))
        while True:
            if count * program.size > _MOST_READ + 2 * wanted * program.size:
                return
            points, profits = knapsack.read(fronts, items, target, count)
            fresh = profits <= listed
            bounds = np.maximum(knapsack.offset - profits - knapsack.noise - program.error, best)
            yield from _in_batches(points[fresh], bounds[fresh])
            if len(profits) < count:
                break
            listed, count = profits[-1] + knapsack.noise, 4 * count
        if target < knapsack.least:
            yield end_of_list(program)
            return
        yield Listed(points[:0], np.array([knapsack.offset - target - knapsack.noise - program.error]))
        listed, fall = target + 2 * knapsack.noise, 2 * fall or knapsack.first_fall(top)


def _in_batches(points: Bits, bounds: Floats) -> Iterator[Listed]:
    size = max(1, _BATCH // max(points.shape[1], 1024))
    for start in range(0, len(points), size):
        yield Listed(points[start : start + size], bounds[start : start + size])


class _Knapsack:
    """Only the side of the row that binds is heeded."""

    def __init__(self, program: Program) -> None:
        program, cost = make_rows_whole(program), program.linear
        row, side = np.zeros(program.size), 0.0
        if program.row_count:
            row, side = program.rows.toarray()[0], program.upper[0]
            if row @ (cost < 0) < program.lower[0] or side == math.inf:
                row, side = -row, -program.lower[0]
            side = min(side + 2 * program.tolerance[0], np.abs(row).sum())
        lightest = np.where(row == 0, cost < 0, row < 0)
        weights, profits = np.abs(row), np.where(lightest, cost, -cost)
        rates = np.divide(profits, weights, out=np.full(len(row), -math.inf), where=weights > 0)
        order = np.argsort(-rates, kind="stable")
        fitting = np.searchsorted(np.cumsum(weights[order]), side - row @ lightest, side="right")
        split = min(int(fitting), int((rates > 0).sum()))
        self._rate = max(float(rates[order[split]]), 0.0) if split < len(order) else 0.0
        self._order = order[np.argsort(np.abs(np.arange(len(order)) - split + 0.5), kind="stable")]
        sign = np.ones(len(row))
        sign[order[:split]] = -1
        self._greedy = (lightest ^ (sign < 0)).astype(np.uint8)
        self._weights, self._profits, self._rates = sign * weights, sign * profits, rates
        self._room = side - float(np.sum(row * self._greedy))
        self.offset = program.offset + float(np.sum(cost * self._greedy))
        self.least = float(np.minimum(self._profits, 0).sum())
        """No point has less profit."""
        self._grain, magnitude = Grain.of(cost, program.offset), float(np.abs(cost).sum())
        self.noise = self._grain.noise and self._grain.noise + len(row) * EPSILON * magnitude
        """In a sum of profits."""
        self._slop = self.noise + PAIRWISE * EPSILON * magnitude

    def first_fall(self, top: float) -> float:
        """A step of the target that is likely to bring in a few more points."""
        losses = self._rate * self._weights - self._profits
        smallest = losses.min(where=losses > self._slop, initial=math.inf)
        return max(self._grain.unit, min(self._rate * self._room - top, smallest) / 4, 16 * self._slop)

    def core(self, target: float) -> Indices:
        """The items that a point which reaches the target may toggle."""
        losses = (self._rate * self._weights - self._profits)[self._order]
        return self._order[losses <= self._rate * self._room - target + self._slop]

    def fronts(self, items: Indices, target: float) -> Iterator[_Front]:
        # What a unit of weight is worth at most to the later items, and costs at least to shed.
        weights, rates = self._weights[items], self._rates[items]
        gains = np.maximum.accumulate(np.append(np.where(weights > 0, rates, 0)[1:], 0)[::-1])[::-1]
        prices = np.append(np.where(weights < 0, rates, math.inf)[1:], math.inf)
        prices = np.minimum.accumulate(prices[::-1])[::-1]
        front = _Front(np.zeros(1), np.zeros(1))
        for at, item in enumerate(items):
            weights = np.concatenate([front.weights, front.weights + self._weights[item]])
            order = weights.argsort(kind="stable")
            profits = np.concatenate([front.profits, front.profits + self._profits[item]])[order]
            room = self._room - (weights := weights[order])
            hopeful = profits + room * np.where(room < 0, prices[at], gains[at]) >= target - self._slop
            hopeful[1:] &= profits[1:] > np.maximum.accumulate(profits[:-1])
            yield (front := _Front(weights[hopeful], profits[hopeful]))

    def read(self, fronts: list[_Front], items: Indices, target: float, count: int) -> tuple[Bits, Floats]:
        """The best points that toggle only the items of `fronts` and reach the target, and their profits."""
        room, profits, steps = np.array([self._room]), np.zeros(1), []
        items = items[: len(fronts) - 1]
        for item, front in zip(items[::-1], fronts[-2::-1], strict=True):
            toggled = len(room)
            room = np.concatenate([room, room - self._weights[item]])
            profits = np.concatenate([profits, profits + self._profits[item]])
            fitting = front.weights.searchsorted(room, side="right")
            alive = np.flatnonzero(fitting)
            reached = profits[alive] + front.profits[fitting[alive] - 1]
            kept = alive[np.argsort(-reached, kind="stable")[: min(count, int((reached >= target).sum()))]]
            room, profits = room[kept], profits[kept]
            steps.append((kept >= toggled, np.where(kept >= toggled, kept - toggled, kept)))
        places = np.flatnonzero((room >= 0) & (profits >= target))
        points, profits = np.tile(self._greedy, (len(places), 1)), profits[places]
        for item, (flipped, parents) in zip(items, reversed(steps), strict=True):
            points[:, item] ^= flipped[places]
            places = parents[places]
        return points, profits
