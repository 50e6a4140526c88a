"""Bounds that need no solver, each lowered by the most that rounding can have added to it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from discopt.numerics.csr import activity_range, with_data
from discopt.numerics.rounding import EPSILON, PAIRWISE, ROUNDING
from discopt.program.milp import Milp, milp_of
from discopt.program.network import Network, Wrapped
from discopt.program.program import Floats, Program


class Duals(NamedTuple):
    """What a set of multipliers proves."""

    bound: float
    reduced: Floats
    """[variables] a point that goes against the sign of one is worth at least `bound` plus its size."""


def lagrangian(milp: Milp, multipliers: Floats) -> Duals:
    """Price the rows into the objective. Any multipliers give a valid bound; good ones a good bound."""
    sides = np.where(multipliers > 0, milp.upper, milp.lower)
    usable = np.isfinite(sides) & np.isfinite(multipliers)
    y, sides = np.where(usable, multipliers, 0.0), np.where(usable, sides, 0.0)
    reduced = milp.cost + milp.columns @ y
    # A column's sum is off by at most an epsilon of its magnitude for each of its entries.
    priced = with_data(milp.columns, np.abs(milp.columns.data)) @ np.abs(y)
    errors = EPSILON * (np.diff(milp.columns.indptr) + 2) * (priced + np.abs(milp.cost))
    terms = np.concatenate([[milp.offset], np.minimum(reduced - errors, 0), -y * sides])
    bound = _sum_down(terms)
    return Duals(bound, np.sign(reduced) * np.maximum(np.abs(reduced) - errors, 0))


def linear_relaxations(program: Program) -> list[Milp]:
    """Linear models that are nowhere above `program`. The non-linear parts count with their whole range."""
    lower, upper, offset = program.lower, program.upper, program.offset
    if program.network is not None:
        least, most = network_ranges(program.network)
        rows = program.row_count
        lower, upper, offset = lower - most[:rows], upper - least[:rows], offset + least[rows]
    if program.doubtful is not None:
        lower, upper = np.where(program.doubtful, -np.inf, lower), np.where(program.doubtful, np.inf, upper)
    costs = [(program.linear, offset)]
    if program.quadratic.nnz:
        # xy <= (x + y) / 2 serves the negative products; xy >= 0 or xy >= (x + y - 1) / 2 the others.
        negative, positive = activity_range(program.quadratic)
        entries = np.diff(program.quadratic.indptr) + 2
        slack = EPSILON * entries * (positive - negative + np.abs(program.linear))
        costs = [(program.linear + negative / 2 - slack, offset)]
        if positive.any():
            costs.append((costs[0][0] + positive / 2, _sum_down(np.append(-positive / 4 - slack, offset))))
    return [milp_of(program, cost, constant, lower, upper) for cost, constant in costs]


def network_ranges(network: Network) -> tuple[Floats, Floats]:
    """The least and the most that each sum can be at a point where all is defined."""
    least, most = activity_range(network.linear)
    target, _, _, weight = network.pairs
    least = least + np.bincount(target, np.minimum(weight, 0), len(least))
    most = most + np.bincount(target, np.maximum(weight, 0), len(most))
    slack = ROUNDING * (most - least + np.abs(network.constant))
    least, most = least + network.constant - slack, most + network.constant + slack
    for template, arguments, feed in network.layers:
        if isinstance(template, Wrapped):
            low, high = np.full(len(arguments), -math.inf), np.full(len(arguments), math.inf)
        else:
            low, high = template.bounds(least[arguments.T], most[arguments.T])
        term = np.repeat(np.arange(len(arguments)), np.diff(feed.indptr))
        with np.errstate(all="ignore"):
            ends = np.sort([feed.data * low[term], feed.data * high[term]], axis=0)
            least = least + np.bincount(feed.indices, ends[0] - ROUNDING * np.abs(ends[0]), len(least))
            most = most + np.bincount(feed.indices, ends[1] + ROUNDING * np.abs(ends[1]), len(most))
        least, most = np.where(least < math.inf, least, -math.inf), np.where(most > -math.inf, most, math.inf)
    return least, most


def _sum_down(terms: Floats) -> float:
    return float(terms.sum() - PAIRWISE * EPSILON * np.abs(terms).sum())
