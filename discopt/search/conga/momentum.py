"""The momentum descent as an operator: each fresh job is a generation, and others reheat the elite."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from discopt.backends.contract import Run
from discopt.backends.jobs import MomentumJob, Samples
from discopt.errors import ModelError
from discopt.numerics.csr import per_row
from discopt.program.program import Floats
from discopt.runtime.workers import Task
from discopt.search.budget import Budget
from discopt.search.conga.genes import best_records, breed
from discopt.search.conga.momentum_genes import genes_for, stages_of
from discopt.search.conga.population import Population
from discopt.search.conga.team_operator import TeamOperator
from discopt.search.operator import HOST, Bid, Turn
from discopt.search.situation import Situation

_KIND = "momentum"
_DEVICE_WEIGHT = 100.0  # Where the device has no thread of its own, this still keeps it at work.
_BESIDE_SWEEPS, _PATIENCE = (
    0.5,
    1.5,
)  # Under rows the host's sweeps mostly win: its bid, and seconds before it.
_GENERATIONS = 3  # Whose best fifths are the parents.
_SELECTED_SHARE = 0.2
_FEWEST_EPOCHS, _USEFUL_EPOCHS = 16, 250
_LENGTH, _LONGEST = 0.08, 0.8  # Shares of the run so far; the second while epochs are fewer than wanted.
_EPOCHS_PER_VARIABLE = 3
_REHEATING_SHARE = 0.4
_SKIPPED = (0.3, 0.95)
_THERMAL_WEIGHT = 0.5  # Breaking a row by a typical coefficient first costs this many temperatures.
_CROSSED, _CROSSING_EPOCHS = 16, 200
_PROBES = 16


class Momentum(TeamOperator):
    weight = 8.0

    def __init__(self, situation: Situation, population: Population) -> None:
        super().__init__(situation, population, "momentum descent", _KIND)
        program, engine = population.program, population.engine
        self._genes, self._agents = genes_for(program), population.settings.agents or engine.momentum_team
        self._parents: deque[Floats] = deque(maxlen=_GENERATIONS)
        self._informed = self._retired = False
        self._fresh_seconds = self._reheated_seconds = 0.0
        # Weights of their own gain pair conflicts nothing, and cost far more than one product.
        self._adapts = engine.structure.group_count > 0 or not engine.structure.conflicts.all()
        inner = 0 if program.network is None else 2e4 + 30 * program.network.nonzeros
        products = min(program.quadratic.nnz, program.size**2 / 8)
        nanoseconds = 5 * program.size + 0.7 * products + 2 * program.rows.nnz + 5 * program.row_count + inner
        teams = -(-self._agents // max(engine.momentum_team, 16))
        self._nominal = teams * (1e-9 * (nanoseconds + 100) + engine.overhead(_KIND, program.size))

    def bid(self) -> Bid | None:
        population, program = self.population, self.population.program
        if self._retired:
            return None
        if not population.pools or (not program.row_count and program.network is None and self.place == HOST):
            return Bid(self.weight)
        if self.place == HOST:
            return Bid(_BESIDE_SWEEPS) if population.clock.elapsed > _PATIENCE else None
        is_alone = not any(map(population.engine.on_device, population.pools))
        return Bid(_DEVICE_WEIGHT if is_alone and population.clock.timed else self.weight)

    def plan(self, budget: Budget) -> Turn:
        population, agents = self.population, self._agents
        program, guide, rng, elite = population.program, population.guide, population.rng, population.elite
        if guide.informed != self._informed:
            self._informed = guide.informed
            self._parents.clear()
        spent = self._fresh_seconds + self._reheated_seconds
        reheats = (
            len(elite) > 0 and len(self._parents) > 1 and self._reheated_seconds < self._reheating * spent
        )
        cost = population.pace.seconds(_KIND, self._nominal)
        seconds = self._job_seconds(cost, reheats)
        epochs = population.settings.epochs or max(_FEWEST_EPOCHS, int(seconds / cost))
        parents = np.concatenate([np.zeros((0, len(self._genes))), *self._parents])
        genomes = breed(self._genes, (parents, parents), agents, population.typical_gain(), not reheats, rng)
        if reheats:
            self._reheated_seconds += epochs * cost
            starts = 2 * elite.points[(len(elite) * rng.random(agents) ** 2).astype(int)].astype(np.int8) - 1
        else:
            self._fresh_seconds += epochs * cost
            starts = np.zeros((agents, program.size), np.int8)
        priced = float(np.median(genomes["charge"])) * np.abs(guide.multipliers)
        thermal = _THERMAL_WEIGHT * float(np.median(genomes["temperature"])) / self._row_units
        job = MomentumJob(
            seed=int(rng.integers(2**63)),
            starts=starts,
            epochs=epochs,
            stages=stages_of(
                genomes, program, epochs, rng.uniform(*_SKIPPED, agents) * reheats, self._adapts
            ),
            shift=guide.shift * self._adapts,
            row_weights=thermal + priced * self._adapts,
            scale=self._scale,
            seconds=seconds if population.clock.timed and not population.settings.epochs else None,
        )

        def end(task: Task) -> float:
            if (samples := task.last) is None:
                self._retired = True
                return 0.0
            taken = samples.sweeps or epochs
            population.clock.tracker.steps += taken * starts.size
            own = Samples(samples.points[:agents], samples.values[:agents], samples.violations[:agents])
            if population.settings.evolution and not reheats and guide.informed == self._informed:
                records = np.column_stack([own.violations, own.values, genomes.logs])
                self._parents.append(best_records(records, math.ceil(_SELECTED_SHARE * agents))[:, 2:])
            population.learn(samples)
            population.latest.append((own, None))
            return population.pace.finish(_KIND, taken * self._nominal, task.seconds)

        return Turn(partial(self._descend_and_cross, job), epochs * cost, end)

    @property
    def _reheating(self) -> float:
        return _REHEATING_SHARE

    def _job_seconds(self, cost: float, reheats: bool) -> float:
        clock, program = self.population.clock, self.population.program
        wanted = _USEFUL_EPOCHS if program.row_count or reheats else _EPOCHS_PER_VARIABLE * program.size
        seconds = max(
            _LENGTH * clock.elapsed, min(max(wanted, _USEFUL_EPOCHS) * cost, _LONGEST * clock.elapsed)
        )
        seconds = max(seconds, 0.004)
        if not clock.timed:
            return min(seconds, max(clock.longest, _USEFUL_EPOCHS * cost))
        left = 0.97 * clock.tracker.seconds_left - 8 * clock.tracker.check_seconds
        return max(left, 0.004) if left < 1.5 * seconds else seconds

    def _descend_and_cross(self, job: MomentumJob) -> Run:
        """The last samples have one more point than the job has agents, if crossing found a better one."""
        population, samples = self.population, None
        try:
            for samples in population.engine.momentum(job):
                yield samples
        except ModelError:  # A wrapped function without a gradient is still open to the sweeps.
            if not population.pools or samples is not None:
                raise
            return
        assert samples is not None
        feasible = np.flatnonzero(samples.violations == 0)
        if (
            population.crossing is None
            or not len(feasible)
            or (samples.sweeps or job.epochs) < _CROSSING_EPOCHS
        ):
            return
        first, *others = feasible[np.argsort(samples.values[feasible], kind="stable")][:_CROSSED]
        child, change = population.crossing.improve(samples.points[first], samples.points[others])
        if change < 0:
            yield replace(
                samples,
                points=np.vstack([samples.points, child]),
                values=np.append(samples.values, samples.values[first] + change),
                violations=np.append(samples.violations, 0.0),
            )

    @cached_property
    def _scale(self) -> Floats:
        """Without rows, each variable cools in its own unit, so that hubs do not freeze first."""
        program = self.population.program
        if program.row_count or program.network is not None:
            return np.ones(program.size)
        sizes = np.sqrt(per_row(np.add, program.quadratic.data**2, program.quadratic.indptr))
        return np.where(sizes > 0, sizes.mean() / np.where(sizes > 0, sizes, 1), 1.0)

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
