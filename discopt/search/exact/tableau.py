"""A dense dual simplex for small models, with one tableau for each level of a search tree.

Variables 0..n-1 are the model's, and n + i is the activity of row i; all have two finite bounds. A tableau
gives each basic variable, and then the objective, in terms of the non-basic ones. Its arithmetic is only
approximate: what a proof rests on is worked out again from the model's own numbers, by `certify`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from discopt.program.presolve.propagation import FREE, Compressed, Domain
from discopt.program.program import Floats, Indices
from discopt.runtime.jit import inlined

FEASIBLE = 1e-9
"""A basic variable this close to its bounds is within them; rows are scaled to unit size."""
_PIVOT = 1e-9  # Smaller entries are taken for rounding errors.
_EPSILON = 2.3e-16

OPTIMAL, CUT_OFF, STALLED = -1, -2, -3
"""How `optimise` ends; a result from 0 up is a row that cannot be satisfied."""


class Problem(NamedTuple):
    rows: Compressed
    cost: Floats
    low: Floats
    """[n + m]"""
    high: Floats
    rounding: Floats
    """[m + 1] the most by which a unit of each row, and the objective, can be summed wrongly."""


class Tableau(NamedTuple):
    """Views of one level's share of the memory."""

    cells: Floats
    """[m + 1, width]"""
    direction: Floats
    """[width] +1 for a non-basic variable at its lower bound, -1 at its upper, 0 if it cannot move."""
    value: Floats
    """[m + 1]"""
    low: Floats
    """[m]"""
    high: Floats
    basic: Indices
    nonbasic: Indices
    domain: Domain
    """[n]"""


@inlined
def optimise(problem: Problem, tableau: Tableau, cutoff: float, pivots: Indices) -> int:
    """Pivot until the basis is feasible or the objective passes `cutoff`; count in `pivots[0]`."""
    m = len(tableau.basic)
    for _ in range(50 + 5 * (m + len(tableau.direction))):
        if tableau.value[m] > cutoff:
            return CUT_OFF
        row = _leaving(tableau)
        if row < 0:
            return OPTIMAL
        rises = tableau.value[row] < tableau.low[row]
        slot = _entering(tableau, row, 1.0 if rises else -1.0)
        if slot < 0:
            return row
        _pivot(problem, tableau, row, slot, rises)
        pivots[0] += 1
    return STALLED


@inlined
def _leaving(tableau: Tableau) -> int:
    """The violated row with the steepest edge."""
    chosen, steepest = -1, 0.0
    for row in range(len(tableau.basic)):
        excess = max(tableau.low[row] - tableau.value[row], tableau.value[row] - tableau.high[row])
        if excess > FEASIBLE:
            entries, norm = tableau.cells[row], 1e-12
            for slot in range(len(entries)):
                entry = entries[slot] * tableau.direction[slot]
                norm += entry * entry
            if excess * excess > steepest * norm:
                chosen, steepest = row, excess * excess / norm
    return chosen


@inlined
def _entering(tableau: Tableau, row: int, sign: float) -> int:
    """The ratio test; among near ties the largest pivot wins."""
    entries, costs = tableau.cells[row], tableau.cells[len(tableau.basic)]
    chosen, best_cost, best_slope = -1, 1.0, 0.0
    for slot in range(len(entries)):
        slope = sign * entries[slot] * tableau.direction[slot]
        cost = abs(costs[slot]) + 1e-11
        if slope * best_cost > cost * best_slope and slope > _PIVOT:
            chosen, best_cost, best_slope = slot, cost, slope
    return chosen


@inlined
def _pivot(problem: Problem, tableau: Tableau, row: int, slot: int, rises: bool) -> None:
    entries, entering = tableau.cells[row], tableau.nonbasic[slot]
    inverse = 1.0 / entries[slot]
    step = ((tableau.low[row] if rises else tableau.high[row]) - tableau.value[row]) * inverse
    for column in range(len(entries)):
        entries[column] *= -inverse
    entries[slot] = inverse
    for other in range(len(tableau.value)):
        target = tableau.cells[other]
        factor = target[slot]
        if other != row and abs(factor) > 1e-13:
            tableau.value[other] += factor * step
            for column in range(len(target)):
                target[column] += factor * entries[column]
            target[slot] = factor * inverse
    low, high = problem.low[entering], problem.high[entering]
    tableau.value[row] = (low if tableau.direction[slot] > 0 else high) + step
    tableau.direction[slot] = 0.0 if tableau.low[row] == tableau.high[row] else 1.0 if rises else -1.0
    tableau.low[row], tableau.high[row] = low, high
    tableau.nonbasic[slot], tableau.basic[row] = tableau.basic[row], entering


@inlined
def certify(problem: Problem, tableau: Tableau, row: int, reduced: Floats) -> float:
    """A rigorous lower bound: on the objective if `row` is m, else on how far that row must be broken.

    The tableau only suggests multipliers. `reduced` receives the costs that are left with them.
    """
    n, m, rows = len(reduced), len(tableau.basic), problem.rows
    sign, bound, error = 1.0, 0.0, problem.rounding[m]
    for variable in range(n):
        reduced[variable] = problem.cost[variable] if row == m else 0.0
    own, entries = tableau.basic[row] if row < m else -1, tableau.cells[row]
    if row < m:
        sign = -1.0 if tableau.value[row] < tableau.low[row] else 1.0
        error = 4 * _EPSILON * (n + m)
        if own < n:
            reduced[own], bound = sign, tableau.low[row] if sign < 0 else -tableau.high[row]
    for slot in range(len(entries) + 1):
        activity = tableau.nonbasic[slot] if slot < len(entries) else own
        multiplier = sign * entries[slot] if slot < len(entries) else -sign
        if activity >= n and abs(multiplier) > 1e-13:
            bound += multiplier * (problem.low[activity] if multiplier > 0 else problem.high[activity])
            error += abs(multiplier) * problem.rounding[activity - n]
            start, end = rows.starts[activity - n], rows.starts[activity - n + 1]
            data, indices = rows.data[start:end], rows.indices[start:end]
            if len(data) == n:
                for entry in range(n):
                    reduced[entry] -= multiplier * data[entry]
            else:
                for entry in range(len(data)):
                    reduced[np.uint32(indices[entry])] -= multiplier * data[entry]
    for variable in range(n):
        value = tableau.domain[variable]
        bound += min(reduced[variable], 0.0) if value == FREE else value * reduced[variable]
    return bound - error if math.isfinite(bound + error) else -math.inf


@inlined
def fix(tableau: Tableau, variable: int, value: int) -> None:
    tableau.domain[variable] = value
    for row in range(len(tableau.basic)):
        if tableau.basic[row] == variable:
            tableau.low[row] = tableau.high[row] = value
            return
    for slot in range(len(tableau.nonbasic)):
        if tableau.nonbasic[slot] == variable:
            step = value - (1.0 if tableau.direction[slot] < 0 else 0.0)
            tableau.direction[slot] = 0.0
            for row in range(len(tableau.value)):
                tableau.value[row] += step * tableau.cells[row][slot]
