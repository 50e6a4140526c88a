"""The descent of `DescentJob`, sixteen agents at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.backends.contract import Run
from discopt.backends.cpu import noise
from discopt.backends.cpu.kernel_arrays import (
    Array,
    Sparse,
    dot_bits,
    keep_best,
    to_lanes,
    to_sparse,
    unpack,
    unsigned,
)
from discopt.backends.cpu.lane_math import exp, log, sigmoid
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
from discopt.backends.cpu.timing import calls
from discopt.backends.jobs import AVERAGED_SHARE, SLOPE_FLOOR, DescentJob, Samples
from discopt.program.program import Program
from discopt.program.structure import Structure
from discopt.runtime.jit import inlined, kernel

RHO, MU, NOISE_SCALE = range(3)
_ROUNDING = 1e-6  # float32 cannot tell a row within this share of its bound from a broken one.


class Problem(NamedTuple):
    """Rows are divided by their largest coefficient, and the groups' own are left out."""

    linear: Array
    quadratic: Sparse
    rows: Sparse
    columns: Sparse
    lower: Array
    upper: Array
    slack: Array
    singles: Array
    group_starts: Array
    members: Array


class Team(NamedTuple):
    keys: Array
    settings: Array
    noise: Array
    """[epochs * variables, LANES], or empty to use the stream."""
    logits: Array
    share: Array
    """p of the hot sigmoid or softmax."""
    step: Array
    gamma: Array
    multipliers: Array
    x: Array
    best: Array
    records: Array


@inlined
def _logistic(team: Team, keys: Vector, epoch: int, variable: int) -> Vector:
    if len(team.noise):
        return load(team.noise, epoch * len(team.x) + variable)
    return noise.logistic(keys, variable)


@inlined
def _sample_group(problem: Problem, team: Team, keys: Vector, epoch: int, group: int) -> None:
    first, end = problem.group_starts[group], problem.group_starts[group + 1]
    top = highest = lanes(-np.inf, np.float32)
    winner = lanes(first, np.uint32)
    for at in range(first, end):
        t = load(team.logits, problem.members[at])
        gumbel = -log(log(1.0 + exp(-_logistic(team, keys, epoch, problem.members[at]))) + 1e-30)
        drawn = t + load(team.settings, NOISE_SCALE) * gumbel
        winner = where(drawn > highest, at, winner)
        highest, top = maximum(drawn, highest), maximum(t, top)
    total = lanes(0, np.float32)
    for at in range(first, end):
        weight = exp(load(team.logits, problem.members[at]) - top)
        store(team.share, problem.members[at], weight)
        team.x[problem.members[at]] = mask_bits(winner == at)
        total += weight
    for at in range(first, end):
        store(team.share, problem.members[at], load(team.share, problem.members[at]) / total)


@inlined
def sample(problem: Problem, team: Team, epoch: int) -> None:
    """Step 1: fills `x` and `share`."""
    keys = noise.step_keys(load(team.keys, 0), epoch)
    for variable in problem.singles:
        t = load(team.logits, variable)
        drawn = t + load(team.settings, NOISE_SCALE) * _logistic(team, keys, epoch, variable)
        team.x[variable] = mask_bits(drawn > 0)
        store(team.share, variable, sigmoid(t))
    for group in range(len(problem.group_starts) - 1):
        _sample_group(problem, team, keys, epoch, group)


@inlined
def gradient(problem: Problem, team: Team) -> Vector:
    """Puts the objective's gradient at `x` into `step`, and returns its value without the offset."""
    value = lanes(0, np.float64)
    for variable in range(len(team.x)):
        field = dot_bits(problem.quadratic, variable, team.x)
        store(team.step, variable, field + problem.linear[variable])
        value += lanes(where(bits_mask(team.x[variable]), 0.5 * field + problem.linear[variable], 0), value)
    return value


@inlined
def build_step(problem: Problem, team: Team, beta: float, growth: float) -> None:
    """Step 2: turns the gradient in `step` into d."""
    columns, rho = problem.columns, load(team.settings, RHO)
    for row in range(len(team.gamma)):
        store(team.gamma, row, load(team.gamma, row) * growth)
    for variable in range(len(team.x)):
        d = rho * (load(team.step, variable) * -beta - load(team.logits, variable))
        for at in range(columns.starts[variable], columns.starts[variable + 1]):
            d -= load(team.gamma, columns.indices[at]) * columns.weights[at]
        store(team.step, variable, d)
    for group in range(len(problem.group_starts) - 1):
        first, end = problem.group_starts[group], problem.group_starts[group + 1]
        mean = lanes(0, np.float32)
        for at in range(first, end):
            mean += load(team.share, problem.members[at]) * load(team.step, problem.members[at])
        for at in range(first, end):
            store(team.step, problem.members[at], load(team.step, problem.members[at]) - mean)


@inlined
def project(problem: Problem, team: Team) -> Vector:
    """Step 3: one Gauss-Seidel pass over the rows. Returns the sample's violation."""
    rows, mu = problem.rows, load(team.settings, MU)
    violation = lanes(0, np.float32)
    for row in range(len(team.gamma)):
        activity = expected = drift = lanes(0, np.float32)
        curvature = lanes(SLOPE_FLOOR, np.float32)
        for at in range(rows.starts[row], rows.starts[row + 1]):
            variable, a = rows.indices[at], rows.weights[at]
            p = load(team.share, variable)
            expected += p * a
            pulled = (p - p * p) * a
            drift += pulled * load(team.step, variable)
            curvature += pulled * a
            activity = where(bits_mask(team.x[variable]), activity + a, activity)
        lower, upper = problem.lower[row], problem.upper[row]
        old, inverse = load(team.gamma, row), 1.0 / curvature
        new = maximum(old + (drift + mu * (expected - upper)) * inverse, 0)
        new += minimum(old + (drift + mu * (expected - lower)) * inverse, 0)
        violation += maximum(maximum(activity - upper, lower - activity) - problem.slack[row], 0)
        if mask_bits(new != old):
            store(team.gamma, row, new)
            for at in range(rows.starts[row], rows.starts[row + 1]):
                store(
                    team.step,
                    rows.indices[at],
                    load(team.step, rows.indices[at]) - (new - old) * rows.weights[at],
                )
    return violation


@inlined
def advance(team: Team, beta: float, averaged: bool) -> None:
    """Step 4, and the running sum of the multipliers."""
    for variable in range(len(team.x)):
        store(team.logits, variable, load(team.logits, variable) + load(team.step, variable))
    if averaged:
        unit = 1.0 / (load(team.settings, RHO) * beta)
        for row in range(len(team.gamma)):
            store(team.multipliers, row, load(team.multipliers, row) + load(team.gamma, row) * unit)


@kernel
def descend(problem: Problem, team: Team, beta: Array, first: int, end: int, averaged_from: int) -> None:
    for epoch in range(first, end):
        sample(problem, team, epoch)
        value = gradient(problem, team)
        build_step(problem, team, beta[epoch], beta[epoch] / beta[max(epoch - 1, 0)])
        violation = project(problem, team)
        keep_best(team.x, team.best, team.records, value, lanes(violation, np.float64))
        advance(team, beta[epoch], epoch >= averaged_from)


class Descent:
    """The program's linear and quadratic part, ready to descend on."""

    def __init__(self, program: Program, structure: Structure) -> None:
        self.program = program
        self.kept = np.setdiff1d(np.arange(program.row_count), structure.group_rows, assume_unique=True)
        rows = program.rows[self.kept]
        largest = abs(rows).max(axis=1).toarray() if rows.nnz else np.zeros(len(self.kept))
        self.scale = np.where(largest > 0, largest, 1.0)
        rows.data /= np.repeat(self.scale, np.diff(rows.indptr))
        lower, upper = (side[self.kept] / self.scale for side in (program.lower, program.upper))
        size = np.nan_to_num(np.abs([lower, upper]), posinf=0.0).max(axis=0)
        self.problem = Problem(
            linear=program.linear.astype(np.float32),
            quadratic=to_sparse(program.quadratic, np.float32),
            rows=to_sparse(rows, np.float32),
            columns=to_sparse(rows.T.tocsr(), np.float32),
            lower=lower.astype(np.float32),
            upper=upper.astype(np.float32),
            slack=(_ROUNDING * (1 + size)).astype(np.float32),
            singles=unsigned(np.flatnonzero(structure.group_of < 0)),
            group_starts=unsigned(structure.group_starts),
            members=unsigned(structure.members),
        )

    def team(self, job: DescentJob, keys: Array, agents: slice) -> Team:
        size, count = self.program.size, len(self.kept)
        return Team(
            keys=to_lanes(keys[agents], np.uint32),
            settings=to_lanes(np.stack([job.rho, job.mu, job.s])[:, agents]),
            noise=lane_array(0) if job.noise is None else to_lanes(job.noise[:, agents].transpose(0, 2, 1)),
            logits=lane_array(size),
            share=lane_array(size),
            step=lane_array(size),
            gamma=lane_array(count),
            multipliers=lane_array(count),
            x=np.zeros(size, np.uint16),
            best=np.zeros(size, np.uint16),
            records=np.full((2, LANES), np.inf),
        )

    def run(self, job: DescentJob, keys: Array, agents: slice) -> Run:
        """Up to `LANES` of the job's agents."""
        team, epochs = self.team(job, keys, agents), len(job.beta)
        averaged = max(1, int(AVERAGED_SHARE * epochs))
        beta = np.array(job.beta, dtype=np.float64)
        for first, end in calls(epochs, 3 * self.program.nonzeros + 20 * self.program.size):
            descend(self.problem, team, beta, first, end, epochs - averaged)
            yield None
        yield self.samples(team, len(keys[agents]), averaged)

    def samples(self, team: Team, agents: int, averaged: int) -> Samples:
        multipliers = np.zeros((agents, self.program.row_count))
        multipliers[:, self.kept] = team.multipliers.T[:agents] / (averaged * self.scale)
        points = unpack(team.best, agents)
        values, violations = team.records[:, :agents]
        return Samples(points, values + self.program.offset, violations, team.logits.T[:agents], multipliers)
