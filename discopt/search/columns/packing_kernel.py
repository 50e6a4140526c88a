"""Bins bid for choices, each by solving its own knapsack.

A price on each choice leaves one knapsack for each bin, and their sum is a bound. Add a `firmness`, a reward
for taking a choice that no other bin holds and a charge for one that another does, and the bins, in turn,
descend an augmented Lagrangian with absolute values (compare Bragin and Tucker, 2022). As the firmness
grows, they come to agree.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from discopt.program.program import Floats, Indices
from discopt.runtime.jit import inlined, kernel
from discopt.search.local.chance import fraction
from discopt.search.local.record_arrays import Array, record

_RELIEF = 0.01  # The share of a choice's extra urgency that fades in each sweep.
_MOST_URGENCY = 1e6
_MARGIN = 1e-11  # Of a knapsack's profit: far more than its rounding.

OPTION = record(f8="cost", i4="choice weight taken")
CHOICE = record(f8="price urgency", i8="holders")
TERMS = record(f8="firmness stride noise growth impatience tide bound", i8="sweeps work", u8="seed")
"""After each sweep prices move by `stride`, and the first three grow by the factor `growth`. A choice that is
not held just once gains the share `impatience` in urgency, a factor on its firmness and its stride.
All prices rise together, by `tide` strides, while too few choices are held.
`bound` is the best so far, and holds only without firmness and noise."""


class Market(NamedTuple):
    options: Array
    starts: Indices
    """[bins + 1]"""
    capacity: Indices
    choices: Array
    items: Indices
    weights: Indices
    profits: Floats
    table: Floats
    terms: Array


@inlined
def _list(market: Market, terms: Any, number: int) -> tuple[int, float]:
    """Empty a bin, and list the options that would profit it; return their count, and what it had of them."""
    count, held = 0, 0.0
    for index in range(market.starts[number], market.starts[number + 1]):
        option = market.options[index]
        choice = market.choices[option.choice]
        choice.holders -= option.taken
        firmness = terms.firmness * choice.urgency
        profit = choice.price - option.cost + (-firmness if choice.holders else firmness)
        if profit > 0 and option.weight <= market.capacity[number]:
            profit += terms.noise * fraction(terms)
            market.items[count], market.weights[count], market.profits[count] = index, option.weight, profit
            held += profit * option.taken
            count += 1
        option.taken = 0
    return count, held


@inlined
def _critical_rate(market: Market, count: int, room: int) -> float:
    """The profit for each unit of weight at which a greedy filling overflows."""
    low, high, weights, profits = 0.0, math.inf, market.weights, market.profits
    for item in range(count):
        if low * weights[item] < profits[item] < high * weights[item]:
            rate, load = profits[item] / weights[item], weights[item]
            for other in range(count):
                load += weights[other] * (profits[other] > rate * weights[other])
            low, high = (rate, high) if load > room else (low, rate)
    return low


@inlined
def _take(market: Market, item: int) -> float:
    option = market.options[market.items[item]]
    option.taken = 1
    market.choices[option.choice].holders += 1
    return market.profits[item]


@inlined
def _fill(market: Market, terms: Any, number: int) -> float:
    """Solve a bin's knapsack, and return its profit. What it held is a start that settles most items."""
    items, weights, profits, table = market.items, market.weights, market.profits, market.table
    (count, held), room = _list(market, terms, number), market.capacity[number]
    rate = _critical_rate(market, count, room)
    most = rate * room
    for item in range(count):
        most += max(profits[item] - rate * weights[item], 0.0)
    gap, total, doubtful, load = most * (1 + _MARGIN) - held, 0.0, 0, 0
    for item in range(count):
        merit = profits[item] - rate * weights[item]
        if merit > gap or weights[item] == 0:
            total += _take(market, item)
            room -= weights[item]
        elif merit >= -gap:
            items[doubtful], weights[doubtful], profits[doubtful] = items[item], weights[item], profits[item]
            load += weights[item]
            doubtful += 1
    room = max(min(room, load), 0)
    width = room + 1
    for cell in range(width):
        table[cell] = 0.0
    for item in range(doubtful):
        weight, profit, start = weights[item], profits[item], item * width
        before, after = table[start : start + width], table[start + width : start + 2 * width]
        for cell in range(min(weight, width)):
            after[cell] = before[cell]
        without, better = before[weight:], after[weight:]
        for cell in range(len(better)):
            kept, added = without[cell], before[cell] + profit
            better[cell] = added if added > kept else kept
    for item in range(doubtful - 1, -1, -1):
        if table[(item + 1) * width + room] > table[item * width + room]:
            total += _take(market, item)
            room -= weights[item]
    terms.work += (
        doubtful * (width + 50) + 60 * count + 10 * (market.starts[number + 1] - market.starts[number])
    )
    return total


@kernel
def sweep(market: Market, sweeps: int, work: int) -> bool:
    """Let every bin bid so many times, or until the work is done; stop if each choice is held just once."""
    terms = market.terms[0]
    terms.work = 0
    for _ in range(sweeps):
        bound, agreed = 0.0, True
        for number in range(len(market.capacity)):
            bound -= _fill(market, terms, number)
        lack = 0
        for index in range(len(market.choices)):
            lack += 1 - market.choices[index].holders
        common = terms.tide * min(max(lack, -2), 2)
        for index in range(len(market.choices)):
            choice = market.choices[index]
            bound += choice.price
            choice.price += terms.stride * (choice.urgency * (1 - choice.holders) + common)
            change = terms.impatience * choice.urgency * (choice.holders != 1) - _RELIEF * (
                choice.urgency - 1
            )
            choice.urgency = min(choice.urgency + change, _MOST_URGENCY)
            agreed &= choice.holders == 1
        terms.bound, terms.sweeps = max(terms.bound, bound), terms.sweeps + 1
        terms.firmness *= terms.growth
        terms.stride *= terms.growth
        terms.noise *= terms.growth
        if agreed or terms.work >= work:
            return agreed
    return False
