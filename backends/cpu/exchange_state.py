"""One agent of the "exchange" sweeps: its state, what a move would change, and making the move."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.backends.cpu.kernel_arrays import Array, Sparse
from discopt.runtime.jit import inlined

VALUE, BROKEN = range(2)
"""The entries of an agent's `totals`."""


class Problem(NamedTuple):
    linear: Array
    quadratic: Sparse
    dense: Array
    """The quadratic again if it is dense enough, else [0, 0]."""
    rows: Sparse
    columns: Sparse
    per_unit: Array
    group_of: Array
    slot_of: Array
    """Slots are numbered from 0; -1 for none."""
    permuted: Array
    """[variables] belongs to a permutation."""
    slot_starts: Array
    slot_sides: Array
    """[slots, 2] the sides of each slot's row, upper then lower; -1 for none."""
    load: Array
    """[variables] a member's coefficient in its slot's row."""


class Plan(NamedTuple):
    free: Array
    is_free: Array
    choices: Sparse
    """[groups, variables] the free members, sorted by slot, which is their weight."""
    shift: Array
    first_weights: Array
    paired_share: float


class Agent(NamedTuple):
    key: int
    schedule: Array
    x: Array
    best: Array
    cost: Array
    """[variables] what each adds to the objective when it is 1."""
    excess: Array
    weights: Array
    chosen: Array
    """[groups] the member that is 1."""
    tenants: Array
    """The chosen members, listed by slot from `slot_starts`."""
    tenant_count: Array
    place: Array
    """[variables] a chosen member's position in `tenants`."""
    totals: Array
    records: Array
    move: Array
    """The variables of the move on trial; in groups, each new member and then the old one."""
    pending: Array
    """[sides] scratch, all zero between moves."""


@inlined
def _coupling(problem: Problem, one: int, other: int) -> float:
    if len(problem.dense):
        return problem.dense[one, other]
    quadratic = problem.quadratic
    at = find(quadratic.indices, quadratic.starts[one], quadratic.starts[one + 1], other)
    return quadratic.weights[at] if at >= 0 else 0.0


@inlined
def find(values: Array, low: int, high: int, wanted: int) -> int:
    """Position of `wanted` in the sorted ``values[low:high]``, or -1."""
    at, span = np.int64(low), np.int64(high) - np.int64(low)
    if span == 0:
        return -1
    while span > 1:
        half = span >> 1
        at += half if values[np.uint64(at + half)] <= wanted else 0
        span -= half
    return at if values[np.uint64(at)] == wanted else -1


@inlined
def direction(agent: Agent, variable: int) -> float:
    return 1.0 - 2.0 * agent.x[variable]


@inlined
def cost_change(problem: Problem, agent: Agent, length: int) -> float:
    move, change = agent.move, 0.0
    for k in range(length):
        change += direction(agent, move[k]) * agent.cost[move[k]]
    if len(problem.quadratic.indices) == 0:
        return change
    if problem.permuted[move[0]]:
        # The other four pairs share a group or a slot, and such entries were dropped.
        return change + _coupling(problem, move[0], move[2]) + _coupling(problem, move[1], move[3])
    for k in range(length):
        for j in range(k):
            change += (
                direction(agent, move[k]) * direction(agent, move[j]) * _coupling(problem, move[k], move[j])
            )
    return change


@inlined
def penalty_change(columns: Sparse, agent: Agent, length: int) -> float:
    for k in range(length):
        variable = agent.move[k]
        for at in range(columns.starts[variable], columns.starts[variable + 1]):
            agent.pending[columns.indices[at]] += direction(agent, variable) * columns.weights[at]
    change = 0.0
    for k in range(length):
        for at in range(columns.starts[agent.move[k]], columns.starts[agent.move[k] + 1]):
            side = columns.indices[at]
            excess = agent.excess[side]
            change += agent.weights[side] * (max(excess + agent.pending[side], 0.0) - max(excess, 0.0))
            agent.pending[side] = 0.0
    return change


@inlined
def seat(problem: Problem, agent: Agent, variable: int) -> None:
    """Note that a member has become, or has ceased to be, its group's 1."""
    slot = problem.slot_of[variable]
    if agent.x[variable]:
        agent.chosen[problem.group_of[variable]] = variable
    if slot < 0:
        return
    end = problem.slot_starts[slot] + agent.tenant_count[slot]
    if agent.x[variable]:
        agent.tenants[end], agent.place[variable] = variable, end
        agent.tenant_count[slot] += 1
    else:
        last = agent.tenants[end - 1]
        agent.tenants[agent.place[variable]], agent.place[last] = last, agent.place[variable]
        agent.tenant_count[slot] -= 1


@inlined
def flip(problem: Problem, agent: Agent, variable: int) -> None:
    sign, quadratic, columns = direction(agent, variable), problem.quadratic, problem.columns
    agent.x[variable] ^= 1
    agent.totals[VALUE] += sign * agent.cost[variable]
    if len(problem.dense):
        for other in range(len(agent.cost)):
            agent.cost[other] += sign * problem.dense[variable, other]
    else:
        for at in range(quadratic.starts[variable], quadratic.starts[variable + 1]):
            agent.cost[quadratic.indices[at]] += sign * quadratic.weights[at]
    for at in range(columns.starts[variable], columns.starts[variable + 1]):
        before = agent.excess[columns.indices[at]]
        after = agent.excess[columns.indices[at]] = before + sign * columns.weights[at]
        agent.totals[BROKEN] += np.float64(after > 0) - np.float64(before > 0)
    if problem.group_of[variable] >= 0:
        seat(problem, agent, variable)
