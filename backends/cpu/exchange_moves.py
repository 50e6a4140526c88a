"""The moves that the "exchange" sweeps propose. Each fills `agent.move` and returns its length, or 0."""

from __future__ import annotations

import numpy as np

from discopt.backends.cpu import noise
from discopt.backends.cpu.exchange_state import Agent, Plan, Problem, find
from discopt.runtime.jit import inlined

EVICTIONS = 4
"""The longest chain: longer ones seldom close."""
_LINKS_SEEN = 80  # In a crowded slot; bounds the cost of choosing one.
_PARTNER_TRIES = 4  # Draws for a partner of the opposite value, before a single move is tried instead.


@inlined
def propose_swap(problem: Problem, plan: Plan, agent: Agent, variable: int) -> int:
    """In a permutation: the group that holds the slot takes the vacated one."""
    old = agent.chosen[problem.group_of[variable]]
    evicted = agent.tenants[problem.slot_starts[problem.slot_of[variable]]]
    group, choices = problem.group_of[evicted], plan.choices
    at = find(choices.weights, choices.starts[group], choices.starts[group + 1], problem.slot_of[old])
    if at < 0:
        return 0
    agent.move[0], agent.move[1], agent.move[2], agent.move[3] = variable, old, choices.indices[at], evicted
    return 4


@inlined
def _slot_penalty(problem: Problem, agent: Agent, slot: int, more: float) -> float:
    """The change in a slot's penalty if its load grows by `more`."""
    change = 0.0
    for k in range(2 if slot >= 0 else 0):
        side = problem.slot_sides[slot, k]
        if side >= 0:
            excess = agent.excess[np.uint32(side)]
            change += agent.weights[np.uint32(side)] * (
                max(excess + (1 - 2 * k) * more, 0.0) - max(excess, 0.0)
            )
    return change


@inlined
def _is_visited(problem: Problem, agent: Agent, length: int, slot: int) -> bool:
    visited = False
    for k in range(1, length, 2):
        visited |= problem.slot_of[agent.move[k]] == slot
    return visited


@inlined
def propose_chain(
    problem: Problem, plan: Plan, agent: Agent, variable: int, word: np.uint64, allowance: float, pull: float
) -> int:
    """An ejection chain: `variable` takes its slot, a tenant moves on to another slot, and so on.

    Links are chosen on an estimate from the slots' rows alone. The chain ends as soon as some tenant's
    move would bring it within `allowance`, and is given up when its reduced cost so far exceeds that.
    """
    move, choices, cost, shift = agent.move, plan.choices, agent.cost, plan.shift
    old = agent.chosen[problem.group_of[variable]]
    move[0], move[1] = variable, old
    if problem.slot_of[variable] < 0 or noise.fraction(word) > plan.paired_share:
        return 2
    origin, vacated, charge = problem.slot_of[old], problem.load[old], 1.0 - pull
    left_empty = _slot_penalty(problem, agent, origin, -vacated)
    limit = allowance - min(left_empty, 0.0)
    spent = cost[variable] + shift[variable] - cost[old] - shift[old]
    for length in range(2, 2 * EVICTIONS + 1, 2):
        newcomer = move[length - 2]
        slot = problem.slot_of[newcomer]
        first, count = np.int64(problem.slot_starts[slot]), np.int64(agent.tenant_count[slot])
        word = noise.scramble(word)
        turn, luck = np.int64(noise.below(word, count)), word
        ending, onward, last, link = allowance, limit, (old, old), (old, old)
        links = 0
        for seen in range(count):
            if links >= _LINKS_SEEN:
                break
            tenant = agent.tenants[np.uint64(first + turn + seen - count * (turn + seen >= count))]
            here = spent + _slot_penalty(problem, agent, slot, problem.load[newcomer] - problem.load[tenant])
            here -= charge * (shift[newcomer] - shift[tenant]) + cost[tenant] + shift[tenant]
            group = np.uint32(problem.group_of[tenant])
            luck >>= np.uint64(1)
            links += np.int64(choices.starts[group + 1] - choices.starts[group]) + 1
            for at in range(choices.starts[group], choices.starts[group + 1]):
                member, target = choices.indices[at], choices.weights[at]
                partial = here + cost[member] + shift[member]
                if partial >= limit or member == tenant:
                    continue
                total = partial - charge * (shift[member] - shift[old])
                if target == origin:
                    total += _slot_penalty(problem, agent, origin, problem.load[member] - vacated)
                else:
                    total += left_empty + _slot_penalty(problem, agent, target, problem.load[member])
                    # Half the tenants are passed over, so that a failed chain is not tried again as it was.
                    lucky = (luck & np.uint64(1)) != 0 and target >= 0
                    if lucky and partial < onward and not _is_visited(problem, agent, length, target):
                        onward, link = partial, (member, tenant)
                if total < ending:
                    ending, last = total, (member, tenant)
        if ending < allowance:
            move[length], move[length + 1] = last
            return length + 2
        if onward >= limit:
            break
        move[length], move[length + 1] = link
        spent = onward
    return 0


@inlined
def propose_outside(problem: Problem, plan: Plan, agent: Agent, variable: int, word: np.uint64) -> int:
    """A flip, or a swap with a variable from one of its rows."""
    agent.move[0] = variable
    low, high = problem.columns.starts[variable], problem.columns.starts[variable + 1]
    if low == high or noise.fraction(word) > plan.paired_share:
        return 1
    side = problem.columns.indices[low + noise.below(word, high - low)]
    low, high = problem.rows.starts[side], problem.rows.starts[side + 1]
    for _ in range(_PARTNER_TRIES):
        word = noise.scramble(word)
        other = problem.rows.indices[low + noise.below(word, high - low)]
        if agent.x[other] != agent.x[variable] and plan.is_free[other] and problem.group_of[other] < 0:
            agent.move[1] = other
            return 2
    return 1
