"""One generation of the paper's method on the `cpu` backend: teams of agents, shared among threads."""

from __future__ import annotations

from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from discopt.backends.contract import Run
from discopt.backends.cpu import paper_kernels as kernels
from discopt.backends.cpu.kernel_arrays import Array, to_lanes, to_sparse, unpack
from discopt.backends.cpu.lanes import LANES, lane_array
from discopt.backends.cpu.timing import calls
from discopt.backends.jobs import PaperJob, Samples
from discopt.backends.precision import paper_units, sums_fit_single
from discopt.program.program import Bits, Program

# Work is counted in passes over one row of lanes, and never timed, so that runs repeat exactly.
_EPOCH_WORK = 10  # What an epoch costs whatever the size.
_CALLS_WORK = 10_000  # The same for a non-linear program, whose epoch is six calls from Python.


def run_paper(program: Program, job: PaperJob, threads: int) -> Run:
    kind = _Linear if program.is_linear else _Quadratic if program.network is None else _NonLinear
    generation = kind(program, job)
    teams = generation.teams
    shares = [teams[thread::threads] for thread in range(min(threads, len(teams)))]

    def advance(first: int, last: int, share: list[kernels.Team]) -> None:
        for team in share:
            generation.advance(team, first, last)

    reported = (np.inf, np.inf)
    with ThreadPoolExecutor(len(shares)) as pool:
        each = pool.map if len(shares) > 1 else map
        for first, last in calls(len(job.tau), len(teams) * generation.work()):
            list(each(partial(advance, first, last), shares))
            values, violations = generation.records()
            standing = min(zip(violations, values, strict=True))
            yield generation.samples() if standing < reported else None
            reported = standing
    yield replace(generation.samples(), logits=generation.logits())


def noise_table(random: np.random.Generator) -> Array:
    count = 2**kernels.TABLE_BITS
    u = (np.arange(count) + 0.5) / count
    return to_lanes(random.permuted(np.tile(np.log(u / (1 - u)), (LANES, 1)), axis=1).T)


class _Generation(ABC):
    """The agents of one job, `width` to a team."""

    width: int

    def __init__(self, program: Program, job: PaperJob) -> None:
        self.program, self.job, self.agents = program, job, len(job.mu)
        settings = job.lr, job.nu, job.beta_v, job.beta_w, job.eps
        self.rule = kernels.Rule(np.array(job.tau, float), np.array(job.s, float), *map(float, settings))
        v_unit, w_unit = paper_units(program)
        self.problem = kernels.Problem(
            *self.coefficients(program.linear / -v_unit, program.rows.sum(axis=0) / w_unit),
            pair_gains=to_sparse(program.quadratic / -v_unit, np.float32),
            v_unit=v_unit,
            w_unit=w_unit,
            offset=float(program.offset),
            capacity=float(program.upper.sum()),  # Without a row, 0 <= 0.
            tolerance=float(program.tolerance.sum()),
        )
        random = np.random.default_rng(job.seed)
        table = noise_table(random)
        shares = (slice(first, first + self.width) for first in range(0, self.agents, self.width))
        self.teams = [self._team(share, table, random) for share in shares]

    @abstractmethod
    def coefficients(self, gains: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
        """The first four fields of `Problem`."""

    @abstractmethod
    def spread(self, values: Array) -> Array:
        """[..., a team's agents, variables] -> [items, LANES]"""

    @abstractmethod
    def collect(self, by_lane: Array) -> Array:
        """[items, LANES] -> [width, variables]"""

    @abstractmethod
    def advance(self, team: kernels.Team, first: int, last: int) -> None: ...

    def work(self) -> int:
        return len(self.teams[0].logits) * 4 + self.program.quadratic.nnz + _EPOCH_WORK

    def records(self) -> tuple[Array, Array]:
        """Each agent's best value and violation."""
        both = [
            (team.best_value[0, : self.width], team.best_violation[0, : self.width]) for team in self.teams
        ]
        values, violations = np.concatenate(both, axis=1)[:, : self.agents]
        return values, violations

    def samples(self) -> Samples:
        points: Bits = self._by_agent([unpack(team.best, LANES).T for team in self.teams])
        return Samples(points, *self.records())

    def logits(self) -> Array:
        stepped = [team.logits + team.rate * team.past_v - team.push * team.past_w for team in self.teams]
        return self._by_agent(stepped).astype(np.float32)

    def _by_agent(self, per_team: list[Array]) -> Array:
        return np.ascontiguousarray(np.concatenate([self.collect(each) for each in per_team])[: self.agents])

    def _team(self, share: slice, table: Array, random: np.random.Generator) -> kernels.Team:
        job, logits = self.job, self.spread(self.job.logits[share])
        return kernels.Team(
            mu=to_lanes(job.mu[share], np.float64),
            seeds=random.integers(2**64, size=len(job.tau), dtype=np.uint64),
            noise=table if job.noise is None else self.spread(job.noise[:, share]),
            injected=job.noise is not None,
            logits=logits,
            past_v=lane_array(len(logits)),
            past_w=lane_array(len(logits)),
            rate=self.rule.lr * (1 - self.rule.beta_v) * self.problem.v_unit,
            push=lane_array(1, np.float64),
            sample=np.zeros(len(logits), dtype=np.uint16),
            best=np.zeros(len(logits), dtype=np.uint16),
            best_value=np.full((1, LANES), np.inf),
            best_violation=np.full((1, LANES), np.inf),
        )


class _Linear(_Generation):
    width = 1

    def coefficients(self, gains: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
        singles = self.spread(gains), self.spread(weights)
        if sums_fit_single(self.program):
            return *singles, *singles
        return *singles, self.spread(gains, np.float64), self.spread(weights, np.float64)

    def spread(self, values: Array, dtype: type = np.float32) -> Array:
        batch, size = int(np.prod(values.shape[:-1])), values.shape[-1]
        items = -(-size // LANES)
        padded = lane_array(batch * items, dtype)
        padded.reshape(batch, items * LANES)[:, :size] = values.reshape(batch, size)
        return padded

    def collect(self, by_lane: Array) -> Array:
        return by_lane.ravel()[None, : self.program.size]

    def advance(self, team: kernels.Team, first: int, last: int) -> None:
        kernels.linear_epochs(self.problem, self.rule, team, first, last)


class _Quadratic(_Generation):
    width = LANES

    def coefficients(self, gains: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
        return gains.astype(np.float32), weights.astype(np.float32), gains, weights

    def spread(self, values: Array) -> Array:
        return to_lanes(values.swapaxes(-1, -2))

    def collect(self, by_lane: Array) -> Array:
        return by_lane.T

    def stage(self) -> kernels.Stage:
        size = self.program.size
        return kernels.Stage(lane_array(size), lane_array(size), lane_array(size), lane_array(2, np.float64))

    def advance(self, team: kernels.Team, first: int, last: int) -> None:
        kernels.quadratic_epochs(self.problem, self.rule, team, self.stage(), first, last)


class _NonLinear(_Quadratic):
    def __init__(self, program: Program, job: PaperJob) -> None:
        from discopt.backends.cpu.network.layout import lay_out

        super().__init__(program, job)
        empty_rows = program.row_count, program.size
        self.layout = lay_out(Program.build(np.zeros(program.size), empty_rows, network=program.network))

    def work(self) -> int:
        return 8 * self.program.nonzeros + _CALLS_WORK

    def advance(self, team: kernels.Team, first: int, last: int) -> None:
        from discopt.backends.cpu.network import passes, standalone

        problem, layout, stage = self.problem, self.layout, self.stage()
        point = passes.new_point(layout)._replace(bits=team.sample)
        slopes, adjoints, gradient = (
            lane_array(len(each), np.float64) for each in (layout.arguments, layout.constants, point.bits)
        )
        outputs = [(layout.objective, -problem.v_unit, stage.more_v), (0, problem.w_unit, stage.more_w)]
        for epoch in range(first, last):
            kernels.sample(self.rule, team, stage, epoch)
            standalone.evaluate(layout, point, slopes)
            for row, (output, unit, more) in enumerate(outputs[: 1 + self.program.row_count]):
                adjoints[: layout.objective + 1] = 0.0
                adjoints[output] = 1 / unit
                standalone.backward(layout, point, slopes, adjoints, gradient)
                stage.more[row], more[:] = point.sums[output] / unit, gradient
            stage.more[0, point.sums[layout.faults] > 0] = -np.inf
            kernels.learn(problem, self.rule, team, stage)
