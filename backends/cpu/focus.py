"""The "focus" sweeps: a tabu search on the broken rows, whose weights count how long they were broken."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.backends.contract import Run
from discopt.backends.cpu import noise
from discopt.backends.cpu.arrays import (
    BEST_VALUE,
    BEST_VIOLATION,
    Array,
    Sparse,
    only_columns,
    to_sparse,
    unsigned,
)
from discopt.backends.cpu.timing import stretches
from discopt.backends.jobs import Samples, SweepJob
from discopt.backends.sides import split_rows
from discopt.program.program import Program
from discopt.program.structure import Structure
from discopt.runtime.compiling import now
from discopt.runtime.jit import inlined, kernel

_VALUE, _PRICE = range(2)
_SAMPLED = 48  # Improving variables looked at before one is flipped; more gains little.
_TENURE = 3  # A flipped variable rests for up to this many steps.
_PRICE_RATE = 0.05  # How fast the objective's weight follows what improving it costs.
_TIE = 1e-9  # Scores closer than this are equal, and the older variable wins.


class Problem(NamedTuple):
    quadratic: Sparse
    rows: Sparse
    """[sides, variables] with only the free variables."""
    columns: Sparse
    reach: Array
    """[sides] the largest coefficient: a side with more slack than this scores nothing."""
    per_unit: Array
    free: Array
    is_free: Array
    least_gain: float


class Members(NamedTuple):
    """A set of small integers with constant-time insertion, removal and sampling."""

    items: Array
    place: Array
    size: Array


class Agent(NamedTuple):
    key: int
    x: Array
    best: Array
    cost: Array
    excess: Array
    weights: Array
    score: Array
    """[variables] by how much a flip would lower the weighted violation."""
    rests_until: Array
    broken: Members
    improving: Members
    unsaved: Members
    """The variables in which `x` and `best` differ."""
    totals: Array
    records: Array


def _members(size: int) -> Members:
    return Members(np.zeros(size, np.uint32), np.full(size, -1, np.int32), np.zeros(1, np.int64))


@inlined
def _set_member(members: Members, item: int, inside: bool) -> None:
    at = members.place[item]
    if inside and at < 0:
        members.items[members.size[0]], members.place[item] = item, members.size[0]
        members.size[0] += 1
    elif not inside and at >= 0:
        members.size[0] -= 1
        last = members.items[members.size[0]]
        members.items[at], members.place[last] = last, at
        members.place[item] = -1


@inlined
def _sign(agent: Agent, variable: int) -> float:
    return 1.0 - 2.0 * agent.x[variable]


@inlined
def _relief(excess: float, change: float) -> float:
    return max(excess, 0.0) - max(excess + change, 0.0)


@inlined
def _add_weight(problem: Problem, agent: Agent, side: int, more: float) -> None:
    rows, excess = problem.rows, agent.excess[side]
    agent.weights[side] += more
    for at in range(rows.starts[side], rows.starts[side + 1]):
        variable = rows.indices[at]
        agent.score[variable] += more * _relief(excess, _sign(agent, variable) * rows.weights[at])


@inlined
def _note_cost(problem: Problem, agent: Agent, variable: int) -> None:
    improves = _sign(agent, variable) * agent.cost[variable] < -problem.least_gain
    _set_member(agent.improving, variable, improves and problem.is_free[variable])


@inlined
def _flip(problem: Problem, agent: Agent, variable: int, until: int) -> None:
    rows, columns, quadratic = problem.rows, problem.columns, problem.quadratic
    sign, own = _sign(agent, variable), agent.score[variable]
    for at in range(columns.starts[variable], columns.starts[variable + 1]):
        side = columns.indices[at]
        before = agent.excess[side]
        after = agent.excess[side] = before + sign * columns.weights[at]
        if max(before, after) <= -problem.reach[side]:
            continue
        weight = agent.weights[side]
        for entry in range(rows.starts[side], rows.starts[side + 1]):
            change = _sign(agent, rows.indices[entry]) * rows.weights[entry]
            agent.score[rows.indices[entry]] += weight * (_relief(after, change) - _relief(before, change))
        if (after > 0) != (before > 0):
            _set_member(agent.broken, side, after > 0)
    agent.x[variable] ^= 1
    _set_member(agent.unsaved, variable, agent.x[variable] != agent.best[variable])
    agent.score[variable], agent.rests_until[variable] = -own, until
    agent.totals[_VALUE] += sign * agent.cost[variable]
    _note_cost(problem, agent, variable)
    for at in range(quadratic.starts[variable], quadratic.starts[variable + 1]):
        agent.cost[quadratic.indices[at]] += sign * quadratic.weights[at]
        _note_cost(problem, agent, quadratic.indices[at])


@inlined
def _beats(agent: Agent, variable: int, merit: float, leader: int, lead: float) -> bool:
    if leader < 0 or merit > lead + _TIE * abs(lead):
        return True
    return merit >= lead - _TIE * abs(lead) and agent.rests_until[variable] < agent.rests_until[leader]


@inlined
def _cheapest_improvement(agent: Agent, step: int, word: np.uint64) -> int:
    """The variable that breaks least for what it gains, or -1."""
    count = agent.improving.size[0]
    leader, lead = -1, 0.0
    for k in range(min(count, _SAMPLED)):
        word = noise.advance(word)
        variable = agent.improving.items[k if count <= _SAMPLED else noise.below(noise.scramble(word), count)]
        merit = agent.score[variable] / abs(agent.cost[variable])
        if agent.rests_until[variable] <= step and _beats(agent, variable, merit, leader, lead):
            leader, lead = variable, merit
    if leader >= 0 and lead < 0:
        agent.totals[_PRICE] += _PRICE_RATE * (-lead - agent.totals[_PRICE])
    return leader


@inlined
def _best_repair(problem: Problem, agent: Agent, side: int, step: int) -> int:
    """The best variable that eases a broken side; the longest rested if all are resting; or -1."""
    rows, price = problem.rows, agent.totals[_PRICE]
    leader, lead, oldest = -1, 0.0, -1
    for at in range(rows.starts[side], rows.starts[side + 1]):
        variable = rows.indices[at]
        sign = _sign(agent, variable)
        if sign * rows.weights[at] >= 0:
            continue
        merit = agent.score[variable] - price * sign * agent.cost[variable]
        if agent.rests_until[variable] > step:
            if oldest < 0 or agent.rests_until[variable] < agent.rests_until[oldest]:
                oldest = variable
        elif _beats(agent, variable, merit, leader, lead):
            leader, lead = variable, merit
    return leader if leader >= 0 else oldest


@inlined
def _keep_best(problem: Problem, agent: Agent) -> None:
    violation = 0.0
    for k in range(agent.broken.size[0]):
        violation += agent.excess[agent.broken.items[k]] * problem.per_unit[agent.broken.items[k]]
    value, least = agent.totals[_VALUE], agent.records[BEST_VIOLATION]
    if violation < least or (violation == least and value < agent.records[BEST_VALUE]):
        agent.records[BEST_VALUE], agent.records[BEST_VIOLATION] = value, violation
        while agent.unsaved.size[0]:
            variable = agent.unsaved.items[agent.unsaved.size[0] - 1]
            agent.best[variable] = agent.x[variable]
            _set_member(agent.unsaved, variable, False)


@kernel
def search(problem: Problem, agent: Agent, first: int, end: int) -> None:
    if first == 0:
        for side in range(len(agent.excess)):
            _add_weight(problem, agent, side, problem.per_unit[side])
            _set_member(agent.broken, side, agent.excess[side] > 0)
        for variable in problem.free:
            _note_cost(problem, agent, variable)
    for step in range(first, end):
        word = noise.step_word(agent.key, step)
        until = step + 2 + noise.below(word << np.uint64(32), _TENURE)
        broken, feasible_before = agent.broken.size[0], agent.records[BEST_VIOLATION] == 0
        too_dear = feasible_before and agent.totals[_VALUE] >= agent.records[BEST_VALUE] - problem.least_gain
        if broken == 0 or too_dear:
            variable = _cheapest_improvement(agent, step, word)
            if broken == 0 and (variable < 0 or agent.score[variable] < 0):
                _keep_best(problem, agent)
            if variable >= 0:
                _flip(problem, agent, variable, until)
                continue
            if broken == 0:
                if len(problem.free):
                    _flip(problem, agent, problem.free[noise.below(word, len(problem.free))], until)
                continue
        side = agent.broken.items[noise.below(word, broken)]
        variable = _best_repair(problem, agent, side, step)
        if variable >= 0:
            _flip(problem, agent, variable, until)
        if agent.broken.size[0] > _SAMPLED:
            # Far from feasible, visiting every broken side at every step would cost more than it tells.
            if agent.excess[side] > 0 or agent.score[max(variable, 0)] >= 0:
                _add_weight(problem, agent, side, problem.per_unit[side])
            continue
        for k in range(agent.broken.size[0]):
            _add_weight(problem, agent, agent.broken.items[k], problem.per_unit[agent.broken.items[k]])
        if not feasible_before and agent.broken.size[0]:
            _keep_best(problem, agent)
    if agent.broken.size[0] == 0 or agent.records[BEST_VIOLATION] > 0:
        _keep_best(problem, agent)


class FocusSweeps:
    """The program in the form of the focus kernel. Groups are ordinary rows here."""

    def __init__(self, program: Program, structure: Structure) -> None:
        self.program = program
        self.sides = sides = split_rows(program, np.ones(program.row_count, dtype=bool))
        largest = max(np.abs(program.linear).max(initial=0), np.abs(program.quadratic.data).max(initial=0))
        self.problem = Problem(
            quadratic=to_sparse(program.quadratic, np.float64),
            rows=to_sparse(sides.matrix, np.float64),
            columns=to_sparse(sides.matrix.T.tocsr(), np.float64),
            reach=abs(sides.matrix).max(axis=1).toarray() - program.tolerance[sides.row] * 2,
            per_unit=1 / program.row_scale[sides.row],
            free=unsigned(np.arange(program.size)),
            is_free=np.ones(program.size, dtype=bool),
            least_gain=float(1e-11 * largest),
        )

    def run(self, job: SweepJob, keys: Array, agents: slice) -> Run:
        """One of the job's agents."""
        began = now()
        program, problem, x = self.program, self.problem, job.starts[agents.start].copy()
        if len(job.free) < program.size:
            is_free = np.bincount(job.free, minlength=program.size) > 0
            problem = problem._replace(
                rows=only_columns(problem.rows, is_free), free=unsigned(job.free), is_free=is_free
            )
        field, excess = (
            program.quadratic @ x.astype(float),
            self.sides.matrix @ x.astype(float) - self.sides.bound,
        )
        agent = Agent(
            key=int(keys[agents.start]),
            x=x,
            best=x.copy(),
            cost=program.linear + field,
            excess=excess,
            weights=np.zeros(len(excess)),
            score=np.zeros(program.size),
            rests_until=np.zeros(program.size, np.int64),
            broken=_members(len(excess)),
            improving=_members(program.size),
            unsaved=_members(program.size),
            totals=np.array([(program.linear + field / 2)[x > 0].sum(), 0.0]),
            records=np.full(2, np.inf),
        )
        lengths = np.diff(problem.rows.starts).astype(float)
        work = 100 + (lengths**2).sum() / max(len(job.free), 1) + program.quadratic.nnz / program.size
        for first, end, _, _ in stretches(max(job.sweeps * len(job.free), 1), work, job.seconds, began):
            search(problem, agent, first, end)
            values, violations = agent.records[:, None].copy()
            yield Samples(
                agent.best[None].copy(),
                values + program.offset,
                violations,
                sweeps=-(-end // max(len(job.free), 1)),
            )
