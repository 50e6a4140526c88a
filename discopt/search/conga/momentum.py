"""The momentum descent as an operator: each fresh job is a generation, and others reheat the elite."""

from __future__ import annotations

import math
from collections import deque
from functools import cached_property, partial

import numpy as np

from discopt.backends.contract import Engine, Run
from discopt.backends.jobs import MomentumJob, Samples
from discopt.errors import ModelError
from discopt.program.program import Floats
from discopt.runtime.workers import Task
from discopt.search.budget import Budget
from discopt.search.conga.core import Core, core_around
from discopt.search.conga.genes import Genomes, best_records, breed
from discopt.search.conga.momentum_genes import (
    AMONG_CONFLICTS,
    WITHOUT_ROWS,
    genes_for,
    stages_of,
    variable_scales,
)
from discopt.search.conga.population import Population
from discopt.search.conga.team_operator import TeamOperator
from discopt.search.operator import HOST, Bid, Turn
from discopt.search.situation import Situation

KIND = "momentum"
_BESIDE_SWEEPS, _PATIENCE = 0.5, 1.5  # Under rows the host's sweeps mostly win: a bid, and seconds before it.
_GENERATIONS = 2  # Whose best fifths are the parents.
_SELECTED_SHARE = 0.2
_FEWEST_EPOCHS, _BID_EPOCHS, _USEFUL_EPOCHS = 16, 100, 400
_SHORTEST = 0.004  # Seconds; planning a job and taking in its samples takes a fraction of this.
_LENGTH, _LONGEST = 0.08, 0.8  # Shares of the run so far; the second while epochs are fewer than wanted.
_EPOCHS_PER_VARIABLE = 3  # Wanted without rows, where slow cooling is worth more than many generations.
_REHEATING_SHARE = 0.4
_SKIPPED = (0.3, 0.95)  # Of the cooling, by an agent that starts from the elite.
_THERMAL_WEIGHT = 0.5  # Breaking a row by a typical coefficient first costs this many temperatures.
_CORE_JOBS, _WIDENING = 6, 1.05  # After so many jobs the core is chosen anew, and larger.
_PROBES = 16
_SLOW_JOBS = 4  # In a row, before a device is left to its rival: the first ones also load its kernels.


class Momentum(TeamOperator):
    weight = 8.0

    def __init__(self, situation: Situation, population: Population, engine: Engine) -> None:
        super().__init__(situation, population, "momentum descent", KIND, engine)
        self._genes = genes_for(population.program, engine.structure)
        self._parents: deque[Floats] = deque(maxlen=_GENERATIONS)
        self._guide, self._core, self._jobs = population.guide, Core(engine), 0
        self._retired, self._fresh_seconds, self._reheated_seconds = False, 0.0, 0.0
        self._slow_jobs, self._shortest = 0, max(_SHORTEST, _BID_EPOCHS * epoch_cost(engine, 1))

    def bid(self) -> Bid | None:
        population = self.population
        if self._retired:
            return None
        if self.place != HOST or not population.pools:
            return Bid(self.weight * self.precedence)
        shortest = min(self._shortest, population.clock.longest)
        if self._genes is WITHOUT_ROWS:
            return Bid(self.weight, shortest)
        return Bid(_BESIDE_SWEEPS, shortest) if population.clock.elapsed > _PATIENCE else None

    def plan(self, budget: Budget) -> Turn:
        population, core = self.population, self._next_core()
        rng, elite, guide = population.rng, population.elite, population.guide
        agents = population.settings.agents or core.engine.momentum_team
        is_due = self._reheated_seconds < _REHEATING_SHARE * (self._fresh_seconds + self._reheated_seconds)
        reheats = is_due and len(elite) > 0 and len(self._parents) > 1
        kind, nominal = (KIND, self.place, core.base is None), epoch_cost(core.engine, agents)
        cost = population.pace.seconds(kind, nominal)
        seconds = self._job_seconds(cost, reheats)
        epochs = population.settings.epochs or max(_FEWEST_EPOCHS, int(seconds / cost))
        parents = np.concatenate([np.zeros((0, len(self._genes))), *self._parents])
        genomes = breed(self._genes, (parents, parents), agents, population.typical_gain(), not reheats, rng)
        starts = np.zeros((agents, core.engine.program.size), np.int8)
        if reheats:
            chosen = (len(elite) * rng.random(agents) ** 2).astype(int)
            starts = 2 * elite.points[:, core.variables][chosen].astype(np.int8) - 1
        self._reheated_seconds += epochs * cost * reheats
        self._fresh_seconds += epochs * cost * (not reheats)
        shift, row_weights = self._prices(genomes)
        job = MomentumJob(
            seed=int(rng.integers(2**63)),
            starts=starts,
            epochs=epochs,
            stages=stages_of(genomes, core.engine.program, epochs, rng.uniform(*_SKIPPED, agents) * reheats),
            shift=shift[core.variables],
            row_weights=row_weights[core.rows],
            scale=self._scale[core.variables],
            seconds=seconds if population.clock.timed and not population.settings.epochs else None,
        )

        def end(task: Task) -> float:
            if (samples := task.last) is None or self.is_lost:
                self._retired = True
                return 0.0
            taken = samples.sweeps or epochs
            population.clock.tracker.steps += taken * starts.size
            own = Samples(samples.points[:agents], samples.values[:agents], samples.violations[:agents])
            if population.settings.evolution and not reheats and guide.informed == self._guide.informed:
                records = np.column_stack([own.violations, own.values, genomes.logs])
                self._parents.append(best_records(records, math.ceil(_SELECTED_SHARE * agents))[:, 2:])
            population.learn(samples)
            population.latest.append((own, None))
            if task.seconds is not None and population.clock.timed:
                self._race(core.engine, agents, task.seconds / taken)
            return population.pace.finish(kind, taken * nominal, task.seconds)

        return Turn(partial(self._descend_and_cross, core, job), epochs * cost, end)

    def _race(self, engine: Engine, agents: int, epoch_seconds: float) -> None:
        """Driving a device takes up a core, so one that is slower than that core is given up."""
        if (rival := engine.rival) is not None:
            on_host = self.population.pace.seconds((KIND, HOST, True), epoch_cost(rival, agents))
            self._slow_jobs = self._slow_jobs + 1 if epoch_seconds > on_host else 0
            self._retired |= self._slow_jobs >= _SLOW_JOBS

    def _next_core(self) -> Core:
        population, guide = self.population, self.population.guide
        if guide.informed != self._guide.informed:
            self._parents.clear()
        if guide is not self._guide or not self._jobs % _CORE_JOBS:
            widening = _WIDENING ** min(self._jobs // _CORE_JOBS, 500)
            self._core = core_around(self.engine, guide, population.elite.points[:4], widening)
        self._guide, self._jobs = guide, self._jobs + 1
        return self._core

    def _job_seconds(self, cost: float, reheats: bool) -> float:
        clock, program = self.population.clock, self.population.program
        wanted = max(
            _USEFUL_EPOCHS, 0 if program.row_count or reheats else _EPOCHS_PER_VARIABLE * program.size
        )
        seconds = max(_SHORTEST, _LENGTH * clock.elapsed, min(wanted * cost, _LONGEST * clock.elapsed))
        if not clock.timed:
            return min(seconds, max(clock.longest, _USEFUL_EPOCHS * cost))
        left = 0.97 * clock.tracker.seconds_left - 8 * clock.tracker.check_seconds
        return max(left, _SHORTEST) if left < 1.5 * seconds else seconds

    def _prices(self, genomes: Genomes) -> tuple[Floats, Floats]:
        """The job's `shift` and `row_weights`."""
        population, guide = self.population, self.population.guide
        if self._genes is AMONG_CONFLICTS or self._genes is WITHOUT_ROWS:
            return 0 * guide.shift, np.full(population.program.row_count, population.typical_gain())
        thermal = _THERMAL_WEIGHT * np.median(genomes["temperature"]) / self._row_units
        return guide.shift, thermal + np.median(genomes["charge"]) * np.abs(guide.multipliers)

    def _descend_and_cross(self, core: Core, job: MomentumJob) -> Run:
        """The last samples have one more point than the job has agents, if crossing found a better one."""
        crossing, samples = self.population.crossing, None
        try:
            for found in core.engine.momentum(job):
                samples = found and core.restore(found)
                yield samples
        except ModelError:  # A wrapped function without a gradient is still open to the sweeps.
            if not self.population.pools or samples is not None:
                raise
            return
        if crossing is not None and samples is not None:
            yield crossing.with_child(samples, samples.sweeps or job.epochs)

    @cached_property
    def _scale(self) -> Floats:
        program = self.population.program
        return variable_scales(program)[0] if self._genes is WITHOUT_ROWS else np.ones(program.size)

    @cached_property
    def _row_units(self) -> Floats:
        """[rows] A non-linear row has no coefficients to tell its unit, so a few flips do."""
        program, rng = self.population.program, self.population.rng
        if not program.curved_rows.any():
            return program.row_scale
        points = np.tile(rng.integers(0, 2, program.size, dtype=np.uint8), (_PROBES + 1, 1))
        points[np.arange(_PROBES), rng.integers(0, program.size, _PROBES)] ^= 1
        activity = program.activities(points)[1]
        changes = np.nan_to_num(np.abs(activity[:-1] - activity[-1]), posinf=0.0)
        measured = changes.sum(axis=0) / np.maximum((changes > 0).sum(axis=0), 1)
        return np.where(program.curved_rows & (measured > 0), measured, program.row_scale)


def epoch_cost(engine: Engine, agents: int) -> float:
    """Nominal seconds, as measured for the `cpu` kernel on one core of a server."""
    program = engine.program
    inner = 0 if program.network is None else 2e4 + 30 * program.network.nonzeros
    products = min(program.quadratic.nnz, program.size**2 / 8)
    rows = 2 * program.rows.nnz + 5 * program.row_count
    if genes_for(program, engine.structure) is AMONG_CONFLICTS:
        products, rows = min(program.rows.nnz, program.size**2 / 8), 0
    nanoseconds = 100 + 5 * program.size + 0.7 * products + rows + inner
    return -(-agents // engine.momentum_team) * (1e-9 * nanoseconds + engine.overhead(KIND, program.size))
