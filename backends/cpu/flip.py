"""The "flip" sweeps: sixteen agents try the same move at once, each with its own luck."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from discopt.backends.contract import Run
from discopt.backends.cpu import noise
from discopt.backends.cpu.flip_moves import (
    BROKEN,
    CLASH,
    VALUE,
    Problem,
    Team,
    choose_member,
    note_if_feasible,
    try_flip,
    try_swap,
)
from discopt.backends.cpu.kernel_arrays import (
    Array,
    Sparse,
    dot_bits,
    keep_best,
    only_columns,
    pack,
    to_lanes,
    to_sparse,
    unpack,
    unsigned,
)
from discopt.backends.cpu.lanes import (
    LANES,
    Vector,
    bits_mask,
    lane_array,
    lanes,
    load,
    mask_bits,
    maximum,
    minimum,
    store,
    where,
)
from discopt.backends.cpu.timing import Stretch, stage_at, stretches
from discopt.backends.jobs import DECAY, PULL, RISE, TEMPERATURE, WEIGHT_RANGE, Samples, SweepJob
from discopt.backends.sides import split_rows
from discopt.numerics.csr import magnitudes
from discopt.program.program import Program
from discopt.program.structure import Structure
from discopt.runtime.compiling import now
from discopt.runtime.jit import inlined, kernel

_EXACT_IN_FLOAT32 = 2**24
_CONFLICT_LEVELS = 16  # Conflicts weigh whole numbers around this, so that their sum stays exact.
_CONFLICT_RATE = 0.2  # The weight that all conflicts share moves at this share of a row's rate.


class Plan(NamedTuple):
    """What one job may move, and how."""

    keys: Array
    schedule: Array
    singles: Array
    group_starts: Array
    members: Array
    neighbours: Sparse
    """[sides, variables] with only the free variables outside groups."""
    swaps: int


@kernel
def start(problem: Problem, team: Team) -> None:
    """Work out everything that follows from `x`."""
    value = clash = broken = lanes(0, np.float64)
    for variable in range(len(team.x)):
        chosen = bits_mask(team.x[variable])
        share = 0.5 * lanes(dot_bits(problem.quadratic, variable, team.x), value) + problem.linear[variable]
        value += where(chosen, share, 0)
        clash += where(chosen, 0.5 * lanes(dot_bits(problem.conflicts, variable, team.x), value), 0)
    for side in range(len(problem.bound)):
        excess = dot_bits(problem.rows, side, team.x) - problem.bound[side]
        store(team.excess, side, excess)
        broken += lanes(excess > 0, broken)
    store(team.totals, VALUE, value)
    store(team.totals, CLASH, clash)
    store(team.totals, BROKEN, broken)


@inlined
def _adapt(weight: Vector, broken: Vector, rise: Vector, decay: Vector, first: float) -> Vector:
    changed = weight * where(broken, 1.0 + rise, 1.0 - decay)
    return minimum(maximum(changed, first / WEIGHT_RANGE), first * WEIGHT_RANGE)


@inlined
def _end_sweep(problem: Problem, team: Team, rise: Vector, decay: Vector) -> None:
    violation = lanes(0, team.excess)
    for side in range(len(problem.bound)):
        excess = load(team.excess, side)
        violation += maximum(excess, 0) * problem.per_unit[side]
        store(
            team.weights,
            side,
            _adapt(load(team.weights, side), excess > 0, rise, decay, team.first_weights[side]),
        )
    shared, clash, rate = len(problem.bound), load(team.totals, CLASH), rise * _CONFLICT_RATE
    weight = _adapt(
        load(team.weights, shared), clash > 0, rate, minimum(rate, decay * 1e9), team.first_weights[shared]
    )
    store(team.weights, shared, weight)
    total = lanes(violation, clash) + clash * (1 / _CONFLICT_LEVELS)
    keep_best(team.x, team.best, team.records, load(team.totals, VALUE), total)


@inlined
def _pick_pair(problem: Problem, plan: Plan, word: int) -> tuple[int, int]:
    """A free variable, and another from one of its rows."""
    first = plan.singles[noise.below(word, len(plan.singles))]
    low, high = problem.columns.starts[first], problem.columns.starts[first + 1]
    if low == high:
        return first, first
    word = noise.scramble(word)
    side = problem.columns.indices[low + noise.below(word, high - low)]
    low, high = plan.neighbours.starts[side], plan.neighbours.starts[side + 1]
    return first, plan.neighbours.indices[low + noise.below(noise.scramble(word), high - low)]


@kernel
def sweep(problem: Problem, team: Team, plan: Plan, stretch: Stretch) -> None:
    for step in range(stretch.first, stretch.end):
        stage = 4 * stage_at(stretch, step, len(plan.schedule) // 4)
        temperature, pull = load(plan.schedule, stage + TEMPERATURE), load(plan.schedule, stage + PULL)
        keys = noise.step_keys(load(plan.keys, 0), step)
        wait = 0
        for variable in plan.singles:
            allowance = temperature * lanes(noise.rough_exponential(keys, variable), temperature)
            if try_flip(problem, team, variable, allowance, pull):
                wait = note_if_feasible(team, wait)
        for group in range(len(plan.group_starts) - 1):
            members = plan.members[plan.group_starts[group] : plan.group_starts[group + 1]]
            if choose_member(problem, team, members, keys, temperature, pull):
                wait = note_if_feasible(team, wait)
        word = noise.step_word(plan.keys[0, 0], step)
        for attempt in range(plan.swaps):
            word = noise.advance(word)
            one, other = _pick_pair(problem, plan, noise.scramble(word))
            if team.x[one] != team.x[other]:
                allowance = temperature * lanes(
                    noise.rough_exponential(keys, len(team.x) + attempt), temperature
                )
                if try_swap(problem, team, one, other, allowance, pull):
                    wait = note_if_feasible(team, wait)
        _end_sweep(problem, team, load(plan.schedule, stage + RISE), load(plan.schedule, stage + DECAY))


@kernel
def sweep_unconstrained(problem: Problem, team: Team, plan: Plan, stretch: Stretch) -> None:
    """With no rows there is nothing to branch on, which makes a flip about three times as cheap."""
    for step in range(stretch.first, stretch.end):
        temperature = load(plan.schedule, 4 * stage_at(stretch, step, len(plan.schedule) // 4) + TEMPERATURE)
        keys = noise.step_keys(load(plan.keys, 0), step)
        total = lanes(0, temperature)
        for variable in plan.singles:
            cost = dot_bits(problem.quadratic, variable, team.x) + problem.linear[variable]
            change = where(bits_mask(team.x[variable]), -cost, cost)
            taken = change < temperature * lanes(noise.rough_exponential(keys, variable), temperature)
            team.x[variable] ^= mask_bits(taken)
            total = where(taken, total + change, total)
        value = load(team.totals, VALUE) + lanes(total, np.float64)
        store(team.totals, VALUE, value)
        keep_best(team.x, team.best, team.records, value, lanes(0, value))


class FlipSweeps:
    """The program in the form of the flip kernels: float32 wherever that counts whole numbers exactly."""

    def __init__(self, program: Program, structure: Structure) -> None:
        self.program, self.structure = program, structure
        ordinary = ~structure.conflicts
        ordinary[structure.group_rows] = False
        self.sides = sides = split_rows(program, ordinary)
        activity = (magnitudes(sides.matrix) + np.abs(sides.bound)).max(initial=0)
        if program.row_count:
            field = (np.abs(program.linear) + magnitudes(program.quadratic)).max(initial=0)
        else:  # Then a whole sweep's change is summed in the narrow type.
            field = np.abs(program.linear).sum() + np.abs(program.quadratic.data).sum() / 2
        narrow = max(activity, field) < _EXACT_IN_FLOAT32 and not program.tolerance[sides.row].any()
        self.dtype = dtype = np.float32 if narrow else np.float64
        self.problem = Problem(
            linear=program.linear.astype(dtype),
            quadratic=to_sparse(program.quadratic, dtype),
            conflicts=to_sparse(self._conflict_graph(), dtype),
            rows=to_sparse(sides.matrix, dtype),
            columns=to_sparse(sides.matrix.T.tocsr(), dtype),
            bound=sides.bound.astype(dtype),
            per_unit=(1 / program.row_scale[sides.row]).astype(dtype),
        )

    def _conflict_graph(self) -> sparse.csr_array:
        """Each conflict weighs what it would cost to give up the cheaper of its two variables."""
        program = self.program
        if not self.structure.conflicts.any():
            return sparse.csr_array(program.quadratic.shape)
        first, second = program.rows[self.structure.conflicts].indices.reshape(-1, 2).T
        worth = np.minimum(np.abs(program.linear[first]), np.abs(program.linear[second]))
        relative = worth / worth.mean() if worth.any() else np.ones(len(worth))
        levels = np.clip(np.round(_CONFLICT_LEVELS * relative), _CONFLICT_LEVELS // 4, _CONFLICT_LEVELS**2)
        graph = sparse.csr_array((levels, (first, second)), shape=(program.size, program.size))
        return (graph + graph.T).tocsr()

    def _plan(self, job: SweepJob, keys: Array, agents: slice) -> Plan:
        group = self.structure.group_of[job.free]
        singles, order = job.free[group < 0], np.argsort(group[group >= 0], kind="stable")
        sizes = np.bincount(group[group >= 0])
        swaps = int(job.swaps * len(singles)) if len(self.sides.row) else 0
        neighbours = self.problem.rows
        if swaps and len(singles) < self.program.size:
            neighbours = only_columns(neighbours, np.bincount(singles, minlength=self.program.size) > 0)
        return Plan(
            keys=to_lanes(keys[agents], np.uint32),
            schedule=to_lanes(job.schedule[:, :, agents], self.dtype),
            singles=unsigned(singles),
            group_starts=unsigned(np.concatenate([[0], np.cumsum(sizes[sizes > 0])])),
            members=unsigned(job.free[group >= 0][order]),
            neighbours=neighbours,
            swaps=swaps,
        )

    def _team(self, job: SweepJob, agents: slice) -> Team:
        conflicts = self.structure.conflicts
        shared = (job.row_weights * self.program.row_scale)[conflicts].mean() if conflicts.any() else 1.0
        first_weights = np.append(job.row_weights[self.sides.row], shared / _CONFLICT_LEVELS)
        x = pack(job.starts[agents])
        return Team(
            x=x,
            best=x.copy(),
            shift=job.shift.astype(self.dtype),
            excess=lane_array(len(self.sides.row), self.dtype),
            weights=to_lanes(first_weights[:, None], self.dtype),
            first_weights=first_weights.astype(self.dtype),
            totals=lane_array(3, np.float64),
            records=np.full((2, LANES), np.inf),
        )

    def run(self, job: SweepJob, keys: Array, agents: slice) -> Run:
        """Up to `LANES` of the job's agents."""
        began = now()
        plan, team, count = self._plan(job, keys, agents), self._team(job, agents), len(keys[agents])
        start(self.problem, team)
        share = len(job.free) / self.program.size
        work = (self.program.nonzeros * share + 8 * len(job.free)) * (1 + 2 * job.swaps) + len(self.sides.row)
        for stretch in stretches(job.sweeps, work, job.seconds, began):
            (sweep if self.program.row_count else sweep_unconstrained)(self.problem, team, plan, stretch)
            values, violations = team.records[:, :count].copy()
            yield Samples(
                unpack(team.best, count), values + self.program.offset, violations, sweeps=stretch.end
            )
