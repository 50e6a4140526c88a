"""Depth-first branch and bound on a small binary model, at microseconds a node.

It has no cuts, so HiGHS is better where the relaxation is weak; but on knapsack-like cores it searches a
hundred times as many nodes, it can be paused, and its proofs depend on no tolerance.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from discopt.numerics.csr import activity_range, per_row, with_data
from discopt.program.bounds import EPSILON
from discopt.program.milp import Milp
from discopt.program.presolve.propagation import FREE, Compressed, Domain
from discopt.program.program import Bits, Floats, Indices
from discopt.runtime.jit import inlined, kernel
from discopt.search.budget import Budget
from discopt.search.exact.tableau import OPTIMAL, Problem, Tableau, certify, fix, optimise
from discopt.search.finding import Finding
from discopt.search.ledger import Ledger

_MOST_CELLS = 60_000  # A larger tableau leaves the cache, and sparse methods win.
_MEMORY = 1 << 22  # Cells for all levels together: 32 MB, of which little is ever touched.
_SLICE = 0.01  # Seconds between two looks at the budget.
_CELL_SECONDS = 2.8e-10
_INTEGRAL = 1e-6
_FIRST_GAIN = 0.02  # Of the dearest cost: what a variable not yet branched on is expected to gain.
_PIVOTS, _WORK, _DEPTH, _REPORTED = range(4)
_PAUSED, _CANDIDATE, _FINISHED, _OUT_OF_MEMORY = range(4)


class _Stack(NamedTuple):
    """Level k holds a node that is still to be searched; the deepest is searched first."""

    memory: Floats
    starts: Indices
    widths: Indices
    heights: Indices
    """How many branches lie above each node."""
    numbers: Floats
    """[levels, 3, m + 1] the value and the two bounds of each basic variable."""
    labels: Indices
    """[levels, m + n] basic, then non-basic variables."""
    domains: Domain
    gains: Floats
    """[4, n] pseudo-costs: the gain per unit down and up, each summed and counted."""
    branches: Floats
    """[levels, 4] the last branch taken: variable, value, distance, and the objective before."""
    haste: Floats
    """As given, and the cost expected of a fractional variable."""
    reduced: Floats
    slots: Indices
    point: Bits
    counters: Indices


def fits_tree(milp: Milp) -> bool:
    return milp.is_binary and milp.size > 0 and (len(milp.lower) + 8) * milp.size <= _MOST_CELLS


def new_memory() -> Floats:
    """Trees that run one after another may share this."""
    return np.empty(_MEMORY)


class Tree:
    """Unless it is `rigorous`, it trusts its own arithmetic: that is faster, and proves nothing.

    With `haste` from 0 to 1 it also drops unpromising nodes: each fractional variable is expected to cost
    that share of what the root could afford for each of its own.
    """

    def __init__(self, milp: Milp, memory: Floats, rigorous: bool, haste: float = 0.0) -> None:
        self.milp, self._rigorous = milp, rigorous
        self.finished = self.failed = False
        m, n = milp.rows.shape
        # Powers of two scale without rounding.
        scale = np.exp2(-np.frexp(per_row(np.maximum, np.abs(milp.rows.data), milp.rows.indptr))[1])
        self._scale = float(np.exp2(-np.frexp(np.abs(milp.cost).max())[1]))
        rows = with_data(milp.rows, milp.rows.data * np.repeat(scale, np.diff(milp.rows.indptr)))
        cost, (least, most) = milp.cost * self._scale, activity_range(rows)
        low, high = np.maximum(milp.lower * scale, least - 1), np.minimum(milp.upper * scale, most + 1)
        sizes = np.append(most - least + np.maximum(np.abs(low), np.abs(high)), np.abs(cost).sum())
        bounds = np.append(np.zeros(n), low), np.append(np.ones(n), high)
        self._problem = Problem(Compressed.of(rows), cost, *bounds, sizes * (2 * m + n + 4) * EPSILON)
        levels = min(n, _MEMORY // (m + 2) // 16, 500) + 2
        self._stack = stack = _Stack(  # type: ignore[call-arg]
            memory,
            *np.zeros((3, levels), dtype=np.int64),
            np.empty((levels, 3, m + 1)),
            np.empty((levels, m + n), dtype=np.int64),
            np.empty((levels, n), dtype=np.int8),
            np.zeros((4, n)),
            np.full((levels, 4), -1.0),
            np.array([0.0 if rigorous else haste, 0.0]),
            np.empty(n),
            np.empty(n, dtype=np.int64),
            np.empty(n, dtype=np.uint8),
            np.zeros(4, dtype=np.int64),
        )
        cells = memory[: (m + 2) * n].reshape(m + 2, n)
        cells[:m], cells[m], cells[m + 1] = rows.toarray(), cost, np.where(cost < 0, -1.0, 1.0)
        stack.widths[0], stack.domains[0] = n, FREE
        stack.numbers[0, 0] = cells[: m + 1][:, cost < 0].sum(axis=1)
        stack.numbers[0, 1:, :m] = low, high
        stack.labels[0] = np.roll(np.arange(m + n), m)

    @property
    def is_open(self) -> bool:
        return not (self.finished or self.failed)

    @property
    def progress(self) -> float:
        """The share of the tree that is done, if each branch halved what was left."""
        waiting = self._stack.heights[: self._stack.counters[_DEPTH] + 1]
        return 1 - float(np.exp2(-waiting).sum())

    def search(self, ledger: Ledger, budget: Budget) -> Iterator[Finding]:
        """Go on looking for points within the ledger's cutoff."""
        counters, milp = self._stack.counters, self.milp
        while self.is_open and not budget.over:
            counters[_WORK] = 0
            cutoff = (ledger.cutoff - milp.offset) * self._scale
            cutoff += (2 * EPSILON if self._rigorous else 1e-11) * abs(cutoff)
            work = int(min(_SLICE, budget.left) / _CELL_SECONDS) + 1
            outcome = _search(self._problem, self._stack, cutoff, work, self._rigorous)
            budget.charge(2e-5 + counters[_WORK] * _CELL_SECONDS)
            self.finished, self.failed = outcome == _FINISHED, outcome == _OUT_OF_MEMORY
            if outcome == _CANDIDATE:
                budget.charge(1e-4)
                yield from ledger.offer(milp.expand(self._stack.point))


@inlined
def _level(stack: _Stack, depth: int) -> Tableau:
    m, width, start = stack.numbers.shape[2] - 1, stack.widths[depth], stack.starts[depth]
    end, numbers, labels = start + (m + 1) * width, stack.numbers[depth], stack.labels[depth]
    cells, direction = stack.memory[start:end].reshape((m + 1, width)), stack.memory[end : end + width]
    basic, nonbasic = labels[:m], labels[m : m + width]
    return Tableau(
        cells, direction, numbers[0], numbers[1], numbers[2], basic, nonbasic, stack.domains[depth]
    )


@inlined
def _push(stack: _Stack, parent: Tableau, depth: int, rigorous: bool) -> bool:
    """Copy a level to the next, without the columns that can no longer move."""
    m, n, width = len(parent.basic), len(parent.domain), 0
    for slot in range(len(parent.direction)):
        stack.slots[width] = slot
        width += parent.direction[slot] != 0 or (rigorous and parent.nonbasic[slot] >= n)
    start = stack.starts[depth] + (m + 2) * stack.widths[depth]
    if depth + 1 == len(stack.starts) or start + (m + 2) * width > len(stack.memory):
        return False
    stack.starts[depth + 1], stack.widths[depth + 1] = start, width
    child = _level(stack, depth + 1)
    for row in range(m + 1):
        source, target = parent.cells[row], child.cells[row]
        for slot in range(width):
            target[slot] = source[np.uint64(stack.slots[slot])]
        child.value[row], child.low[row], child.high[row] = (
            parent.value[row],
            parent.low[row],
            parent.high[row],
        )
    for slot in range(width):
        child.direction[slot] = parent.direction[stack.slots[slot]]
        child.nonbasic[slot] = parent.nonbasic[stack.slots[slot]]
    for row in range(m):
        child.basic[row] = parent.basic[row]
    for variable in range(n):
        child.domain[variable] = parent.domain[variable]
    return True


@inlined
def _fix_by_reduced_cost(stack: _Stack, tableau: Tableau, gap: float, rigorous: bool) -> None:
    costs = tableau.cells[len(tableau.basic)]
    for slot in range(len(costs)):
        variable, direction = tableau.nonbasic[slot], tableau.direction[slot]
        if (
            variable < len(tableau.domain)
            and direction * (stack.reduced[variable] if rigorous else costs[slot]) > gap
        ):
            tableau.domain[variable], tableau.direction[slot] = direction < 0, 0.0


@inlined
def _learn(stack: _Stack, depth: int, objective: float) -> None:
    branch = stack.branches[depth]
    if branch[0] >= 0:
        variable, value = int(branch[0]), int(branch[1])
        stack.gains[value, variable] += max(objective - branch[3], 0.0) / branch[2]
        stack.gains[2 + value, variable] += 1
        branch[0] = -1


@inlined
def _fractional(stack: _Stack, tableau: Tableau) -> int:
    """The row of the basic variable to branch on, or -1."""
    chosen, best, gains = -1, -1.0, stack.gains
    for row in range(len(tableau.basic)):
        variable, value = tableau.basic[row], tableau.value[row]
        if (
            variable < len(tableau.domain)
            and _INTEGRAL < value < 1 - _INTEGRAL
            and tableau.domain[variable] == FREE
        ):
            down = value * (gains[0, variable] + _FIRST_GAIN) / (gains[2, variable] + 1)
            up = (1 - value) * (gains[1, variable] + _FIRST_GAIN) / (gains[3, variable] + 1)
            if down * up > best:
                chosen, best = row, down * up
    return chosen


@inlined
def _expected_loss(stack: _Stack, tableau: Tableau, depth: int, gap: float) -> float:
    count = -2  # The last two often come out whole at no cost.
    for row in range(len(tableau.basic)):
        count += tableau.basic[row] < len(tableau.domain) and _INTEGRAL < tableau.value[row] < 1 - _INTEGRAL
    if stack.heights[depth] == 0:
        stack.haste[1] = stack.haste[0] * max(gap, 0.0) / max(count, 1)
    return stack.haste[1] * max(count, 0)


@inlined
def _round(stack: _Stack, tableau: Tableau) -> int:
    """Write the node's nearest point; return a variable that is still free, or -1."""
    n, free = len(tableau.domain), -1
    for slot in range(len(tableau.nonbasic)):
        if tableau.nonbasic[slot] < n:
            stack.point[tableau.nonbasic[slot]] = tableau.direction[slot] < 0
    for row in range(len(tableau.basic)):
        if tableau.basic[row] < n:
            stack.point[tableau.basic[row]] = tableau.value[row] > 0.5
    for variable in range(n):
        if tableau.domain[variable] == FREE:
            free = variable
        else:
            stack.point[variable] = tableau.domain[variable]
    return free


@kernel
def _search(problem: Problem, stack: _Stack, cutoff: float, work: int, rigorous: bool) -> int:
    counters, m, n = stack.counters, len(problem.rounding) - 1, len(problem.cost)
    while counters[_DEPTH] >= 0:
        if counters[_WORK] >= work:
            return _PAUSED
        depth = counters[_DEPTH]
        tableau = _level(stack, depth)
        counters[_PIVOTS] = 0
        outcome = optimise(problem, tableau, cutoff + 1e-9, counters)
        counters[_WORK] += (counters[_PIVOTS] + 2) * (m + 8) * (len(tableau.direction) + 24)
        _learn(stack, depth, tableau.value[m] if outcome < 0 or cutoff == math.inf else cutoff)
        bound = tableau.value[m]
        if rigorous:
            counters[_WORK] += len(problem.rows.data) + 8 * n
            bound = certify(problem, tableau, outcome if outcome >= 0 else m, stack.reduced)
        elif cutoff < math.inf:
            bound += _expected_loss(stack, tableau, depth, cutoff - bound)
        hopeless = bound > 0 if outcome >= 0 else bound > cutoff
        if hopeless or (not rigorous and outcome != OPTIMAL):
            counters[_DEPTH], counters[_REPORTED] = depth - 1, 0
            continue
        if outcome < 0:
            _fix_by_reduced_cost(stack, tableau, cutoff - bound, rigorous)
        row = _fractional(stack, tableau)
        if row >= 0:
            variable, value = tableau.basic[row], tableau.value[row]
        else:
            # The point goes out to be checked; if that does not settle the node, any variable will do.
            variable = _round(stack, tableau)
            if not counters[_REPORTED] and (outcome == OPTIMAL or variable < 0):
                counters[_REPORTED] = 1
                return _CANDIDATE
            value = float(stack.point[max(variable, 0)])
        counters[_REPORTED] = 0
        if variable < 0:
            counters[_DEPTH] -= 1
            continue
        if not _push(stack, tableau, depth, rigorous):
            return _OUT_OF_MEMORY
        objective, height = tableau.value[m], stack.heights[depth] + 1
        for level in range(depth, depth + 2):
            side, branch = int((value > 0.5) == (level > depth)), stack.branches[level]
            branch[0], branch[1] = variable if row >= 0 else -1, side
            branch[2], branch[3], stack.heights[level] = abs(side - value), objective, height
            fix(_level(stack, level), variable, side)
        counters[_DEPTH] += 1
    return _FINISHED
