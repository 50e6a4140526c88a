"""The "exchange" sweeps: one agent at a time, with moves that keep groups and permutations whole."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from discopt.backends.contract import Run
from discopt.backends.cpu import noise
from discopt.backends.cpu.exchange_moves import EVICTIONS, propose_chain, propose_outside, propose_swap
from discopt.backends.cpu.exchange_state import (
    BROKEN,
    VALUE,
    Agent,
    Plan,
    Problem,
    cost_change,
    direction,
    flip,
    penalty_change,
    seat,
)
from discopt.backends.cpu.kernel_arrays import BEST_VALUE, BEST_VIOLATION, Array, Sparse, to_sparse, unsigned
from discopt.backends.cpu.timing import Stretch, stage_at, stretches
from discopt.backends.jobs import DECAY, PULL, RISE, TEMPERATURE, WEIGHT_RANGE, Samples, SweepJob
from discopt.backends.sides import split_rows
from discopt.numerics.csr import with_data
from discopt.program.program import Program
from discopt.program.structure import Structure
from discopt.runtime.compiling import now
from discopt.runtime.jit import inlined, kernel

_EXPONENTIAL = -np.log((np.arange(2048) + 0.5) / 2048)  # Quantiles, looked up in place of a logarithm.
_DENSE_SHARE = 8  # A quadratic is also held dense if at least one entry in this many is stored.
_VARIABLES_PER_WAIT = 1024  # Saving a point costs about one move for this many variables.


@inlined
def _keep_best(agent: Agent, violation: float) -> bool:
    value, least = agent.totals[VALUE], agent.records[BEST_VIOLATION]
    if violation > least or (violation == least and value >= agent.records[BEST_VALUE]):
        return False
    agent.records[BEST_VALUE], agent.records[BEST_VIOLATION] = value, violation
    for variable in range(len(agent.x)):
        agent.best[variable] = agent.x[variable]
    return True


@inlined
def _end_sweep(problem: Problem, plan: Plan, agent: Agent, rise: float, decay: float) -> None:
    violation = 0.0
    for side in range(len(agent.excess)):
        violation += max(agent.excess[side], 0.0) * problem.per_unit[side]
        weight = agent.weights[side] * (1.0 + rise if agent.excess[side] > 0 else 1.0 - decay)
        first = plan.first_weights[side]
        agent.weights[side] = min(max(weight, first * (1 / WEIGHT_RANGE)), first * WEIGHT_RANGE)
    _keep_best(agent, violation)


@kernel
def sweep(problem: Problem, plan: Plan, agent: Agent, stretch: Stretch) -> None:
    if stretch.first == 0:
        for variable in range(len(agent.x)):
            if agent.x[variable] and problem.group_of[variable] >= 0:
                seat(problem, agent, variable)
    for step in range(stretch.first, stretch.end):
        stage = agent.schedule[stage_at(stretch, step, len(agent.schedule))]
        temperature, pull = stage[TEMPERATURE], stage[PULL]
        state, wait = noise.step_word(agent.key, step), 0
        for _ in range(len(plan.free)):
            state = noise.advance(state)
            word = noise.scramble(state)
            variable = plan.free[noise.below(word, len(plan.free))]
            if agent.x[variable] and problem.group_of[variable] >= 0:
                continue
            allowance = temperature * _EXPONENTIAL[np.uint32(word) & np.uint32(len(_EXPONENTIAL) - 1)]
            if problem.group_of[variable] < 0:
                length = propose_outside(problem, plan, agent, variable, noise.scramble(word))
            elif problem.permuted[variable]:
                length = propose_swap(problem, plan, agent, variable)
            else:
                length = propose_chain(problem, plan, agent, variable, noise.scramble(word), allowance, pull)
            if length == 0:
                continue
            change = cost_change(problem, agent, length)
            if len(agent.excess):
                change += penalty_change(problem.columns, agent, length)
                for k in range(length):
                    change += pull * direction(agent, agent.move[k]) * plan.shift[agent.move[k]]
            if change >= allowance:
                continue
            for k in range(length):
                flip(problem, agent, agent.move[k])
            wait -= 1
            if wait <= 0 and agent.totals[BROKEN] == 0 and _keep_best(agent, 0.0):
                wait = len(agent.x) // _VARIABLES_PER_WAIT
        _end_sweep(problem, plan, agent, stage[RISE], stage[DECAY])


class ExchangeSweeps:
    """The program in the form of the exchange kernel."""

    def __init__(self, program: Program, structure: Structure) -> None:
        self.program, self.structure = program, structure
        permuted = np.zeros(program.size, dtype=bool)
        for square in structure.permutations:
            permuted[square] = True
        ordinary = np.ones(program.row_count, dtype=bool)
        ordinary[structure.group_rows] = ordinary[structure.slot_of[permuted]] = False
        self.sides = split_rows(program, ordinary)
        slot_rows, slot_of = np.unique(np.append(structure.slot_of, -1), return_inverse=True)
        slot_rows, slot_of = slot_rows[1:], slot_of[:-1] - 1
        side_of = np.full((program.row_count, 2), -1, dtype=np.int32)
        sides = np.arange(len(self.sides.row))
        side_of[self.sides.row, (sides >= self.sides.uppers).astype(int)] = sides
        entries = program.rows.tocoo()
        in_slot = structure.slot_of[entries.col] == entries.row
        self.quadratic = _without_impossible_pairs(program.quadratic, structure, permuted)
        dense = np.zeros((0, 0), dtype=np.float32)
        if self.quadratic.nnz * _DENSE_SHARE > program.size**2:
            dense = self.quadratic.astype(np.float32).toarray()
            self.quadratic = with_data(self.quadratic, self.quadratic.data.astype(np.float32).astype(float))
        self.problem = Problem(
            linear=program.linear.copy(),
            quadratic=to_sparse(self.quadratic, np.float64),
            dense=dense,
            rows=to_sparse(self.sides.matrix, np.float64),
            columns=to_sparse(self.sides.matrix.T.tocsr(), np.float64),
            per_unit=1 / program.row_scale[self.sides.row],
            group_of=structure.group_of.astype(np.int32),
            slot_of=slot_of.astype(np.int32),
            permuted=permuted,
            slot_starts=unsigned(np.cumsum(np.append(0, np.bincount(slot_of[slot_of >= 0])))),
            slot_sides=side_of[slot_rows],
            load=np.bincount(entries.col[in_slot], entries.data[in_slot], program.size).astype(np.float64),
        )

    def _plan(self, job: SweepJob) -> Plan:
        group_of, slot_of = self.problem.group_of, self.problem.slot_of
        members = job.free[group_of[job.free] >= 0]
        members = members[np.lexsort((slot_of[members], group_of[members]))]
        sizes = np.bincount(group_of[members], minlength=self.structure.group_count)
        return Plan(
            free=unsigned(job.free),
            is_free=np.bincount(job.free, minlength=self.program.size) > 0,
            choices=Sparse(unsigned(np.cumsum(np.append(0, sizes))), unsigned(members), slot_of[members]),
            shift=np.array(job.shift, dtype=np.float64),
            first_weights=job.row_weights[self.sides.row],
            paired_share=job.swaps / (1 + job.swaps),
        )

    def run(self, job: SweepJob, keys: Array, agents: slice) -> Run:
        """One of the job's agents."""
        began = now()
        plan, x, size = self._plan(job), job.starts[agents.start].copy(), self.program.size
        field, excess = (
            self.quadratic @ x.astype(float),
            self.sides.matrix @ x.astype(float) - self.sides.bound,
        )
        agent = Agent(
            key=int(keys[agents.start]),
            schedule=job.schedule[:, :, agents.start].astype(np.float64),
            x=x,
            best=x.copy(),
            cost=self.program.linear + field,
            excess=excess,
            weights=plan.first_weights.copy(),
            chosen=np.zeros(self.structure.group_count, np.uint32),
            tenants=np.zeros(size, np.uint32),
            tenant_count=np.zeros(len(self.problem.slot_starts), np.uint32),
            place=np.zeros(size, np.uint32),
            totals=np.array([(self.program.linear + field / 2)[x > 0].sum(), (excess > 0).sum()]),
            records=np.full(2, np.inf),
            move=np.zeros(2 * EVICTIONS + 2, np.uint32),
            pending=np.zeros(len(excess)),
        )
        work = len(job.free) * (20 + 4 * self.sides.matrix.nnz / size) + len(excess)
        for stretch in stretches(job.sweeps, work + 0.05 * self.quadratic.nnz, job.seconds, began):
            sweep(self.problem, plan, agent, stretch)
            values, violations = agent.records[:, None].copy()
            yield Samples(
                agent.best[None].copy(), values + self.program.offset, violations, sweeps=stretch.end
            )


def _without_impossible_pairs(
    quadratic: sparse.csr_array, structure: Structure, permuted: Array
) -> sparse.csr_array:
    """Drop products of two members of one group, or of one column of a permutation: they are always 0."""
    lengths, never = np.diff(quadratic.indptr), np.zeros(quadratic.nnz, dtype=bool)
    for labels in (structure.group_of, np.where(permuted, structure.slot_of, -1)):
        own = np.where(labels >= 0, labels, -1 - np.arange(len(labels))).astype(np.int32)
        never |= own.repeat(lengths) == own[quadratic.indices]
    if not never.any():
        return quadratic
    kept = quadratic.copy()
    kept.data[never] = 0
    kept.eliminate_zeros()
    return kept
