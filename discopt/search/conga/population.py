"""The agents: their descents and sweeps, and what each finished job teaches the next."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from discopt.backends.contract import Engine, Run
from discopt.backends.jobs import Samples, SweepJob
from discopt.program.program import Bits, Floats, Mask
from discopt.runtime.workers import Task
from discopt.search.conga.crossing import Crossing
from discopt.search.conga.genes import GenePool, Genomes
from discopt.search.conga.guide import Guide, descent_job
from discopt.search.conga.pace import ANNEAL, REFINE, SCOUT, Pace, Turns
from discopt.search.conga.starts import conform, core, fresh_starts, movable
from discopt.search.elite import Elite
from discopt.search.memory import Memory
from discopt.search.settings import Conga

STYLES = ("flip", "exchange", "focus")

_FEWEST_EPOCHS, _MOST_EPOCHS = 40, 2500  # Fewer give no usable multipliers, and more no better ones.
_FIRST_DESCENT_SECONDS = 0.001
_EPOCH_GROWTH = 4
_DESCENT_SHARE = 0.15  # Of all the work so far; a longer descent waits until it fits.
_FIRST_DESCENT_SHARE = 0.6  # Of the time limit.
_SWAPS_WITHOUT_ROWS = 0.2  # With no row to keep, a pair move is seldom worth its cost.
_FOCUS_SECONDS, _FOCUS_RATIO = 0.05, 300
_MOSTLY = 0.9
_GAIN = 1e-9  # A smaller share of the best value is rounding.
_FEWEST_SWEEPS = 4
_ANNEALING_SWEEPS = (
    100  # With time for fewer under rows, annealing loses to a tabu search from the best point.
)
_CROSSING_SWEEPS = 200  # Crossing a team costs as much as thirty sweeps; it may add a little to a job.
_LONE_SCOUTS = 3  # Agents in a scouting job where a team is one agent, so that selection has a choice.
_THERMAL_WEIGHT = 6.0  # Breaking a row by a typical coefficient first costs this many temperatures.


class Population:
    """Plans jobs for an engine, and sends what they find to `report`."""

    def __init__(
        self,
        engine: Engine,
        settings: Conga,
        pace: Pace,
        rng: np.random.Generator,
        report: Callable[..., None],
    ) -> None:
        self.engine, self.settings, self.pace, self.rng, self.report = engine, settings, pace, rng, report
        self.program = program = engine.program
        self.elite = Elite(program)
        self.guide = Guide.blank(program, engine.structure)
        self.closest: Bits | None = None
        styles = [style for style in STYLES if settings.sweeps and engine.team_for(style)]
        everything = np.arange(program.size)
        flips = pace.step_cost("flip", everything, 1.0)
        if "focus" in styles and pace.step_cost("focus", everything) > max(
            _FOCUS_SECONDS, _FOCUS_RATIO * flips
        ):
            styles.remove("focus")  # Each of its steps walks whole rows, which long ones make quadratic.
        self.pools = {style: GenePool(settings.evolution) for style in styles}
        if "exchange" in styles and program.network is None:
            self.pools["exchange"].kin = self.pools.get("flip")
        self.turns = Turns(styles)
        self.started = 0
        """Jobs so far."""
        self.epochs = 0
        """Of the longest descent so far."""
        self.latest: list[tuple[Samples, Genomes | None]] = []
        """The jobs that ended in this generation."""
        plain = program.network is None and not engine.structure.group_count
        self._hurried = (
            "focus" in styles and plain and pace.timed and _ANNEALING_SWEEPS * flips > pace.longest
        )
        self._mostly_conflicts = engine.structure.conflicts.sum() > _MOSTLY * program.row_count
        self._least_violation = np.inf
        self._descending = False
        self._unit: float | None = None
        self._given: list[tuple[Bits, Mask]] = []
        self._crossing = Crossing(program) if settings.evolution and program.network is None else None

    def start_from(self, point: Bits, unknown: Mask) -> None:
        """Have the first sweeps complete a user's point, and then repair or improve it."""
        start = conform(self.engine.structure, np.where(unknown, -0.5, point - 0.0 - (point == 0)))
        frees = [unknown] * len(self.pools) * bool(unknown.any()) + [np.ones_like(unknown)] * len(self.pools)
        self._given = [(start, free) for free in frees]
        self.adopt(start[None])

    def adopt(self, points: Bits) -> None:
        """Take in points from elsewhere."""
        self._learn(Samples(points, *self.program.evaluate(points)))

    def memory(self) -> Memory:
        points = self.elite.points if len(self.elite) or self.closest is None else self.closest[None]
        records = {style: pool.records for style, pool in self.pools.items()}
        return Memory(points, records, dict(self.turns.merit))

    def recall(self, memory: Memory) -> None:
        for first in range(0, len(memory.points), self.elite.intake):
            self.adopt(memory.points[first : first + self.elite.intake])
        for style, pool in self.pools.items():
            if style in memory.records:
                pool.inherit(memory.records[style])
            self.turns.merit[style] = memory.merit.get(style, self.turns.merit[style])

    def next_task(self) -> Task:
        epochs = self._due_epochs()
        self.started += 1
        return self._descent(epochs) if epochs else self._sweeps()

    def _due_epochs(self) -> int:
        """The length of the descent that should start now, or 0."""
        settings, pace = self.settings, self.pace
        if self.pools and (self._descending or not settings.descent or not self.program.row_count):
            return 0
        cost = pace.seconds("descent", pace.step_cost("descent", np.arange(self.program.size)))
        if not self.pools:
            return settings.epochs or int(
                np.clip(pace.job_seconds(ANNEAL, cost) / cost, _FEWEST_EPOCHS, 10**6)
            )
        if self.epochs >= (settings.epochs or _MOST_EPOCHS):
            return 0
        first = np.clip(_FIRST_DESCENT_SECONDS / cost, _FEWEST_EPOCHS, _MOST_EPOCHS)
        epochs = settings.epochs or int(min(max(first, _EPOCH_GROWTH * self.epochs), _MOST_EPOCHS))
        # Multipliers say little about pair conflicts, so there even the first descent waits its turn.
        if self.epochs or (self._mostly_conflicts and not settings.epochs):
            allowed = min(2 * _DESCENT_SHARE * pace.work, pace.share_of_rest(0.2))
        else:
            allowed = (
                pace.share_of_rest(_FIRST_DESCENT_SHARE) if pace.timed and not settings.epochs else np.inf
            )
        return epochs if epochs * cost < allowed else 0

    def _descent(self, epochs: int) -> Task:
        job = descent_job(self.program, self.settings.agents or self.engine.team, epochs, self.rng)
        nominal = epochs * self.pace.step_cost("descent", np.arange(self.program.size))
        self._descending = True

        def end(task: Task) -> None:
            self.pace.finish("descent", nominal, task.seconds)
            self.pace.tracker.steps += epochs * task.last.points.size
            if not self.guide.informed:
                for pool in self.pools.values():
                    pool.forget()
                self.turns.forget()
            self.guide = Guide.after(self.program, self.engine.structure, job, task.last)
            self.epochs, self._descending, self._unit = epochs, False, None
            self._learn(task.last)
            self.latest.append((task.last, None))

        return Task(partial(self.engine.descend, job), self.report, end)

    def _sweeps(self) -> Task:
        rng, guide = self.rng, self.guide
        role = self.turns.next_role(
            self.settings.evolution and len(self.elite) > 0, self.pace.share_of_rest(0.1)
        )
        style = self.turns.next(role, rng)
        if self._hurried:
            role, style = REFINE if len(self.elite) else role, "focus"
        natural = self.engine.team_for(style)
        alone = natural == 1 and style != "focus" and self.pools[style].kin is None
        agents = self.settings.agents or (_LONE_SCOUTS if alone and role is SCOUT else natural)
        genomes = self.pools[style].draw(agents, self._typical_gain(), role is SCOUT, rng)
        if role is ANNEAL:
            genomes.lengthen()
        free = core(guide, genomes["reach"][0] * np.median(genomes.hot))
        fresh, skipped = False, rng.uniform(0.2, 0.9, agents)
        if self._given:
            start, free = self._given.pop(0)
            starts = np.tile(start, (agents, 1))
        elif role is REFINE:
            chosen = (len(self.elite) * rng.random(agents) ** 2 * (not self._hurried)).astype(int)
            starts = self.elite.points[chosen]
            if not free.all():
                free |= (self.elite.points[: chosen.max() + 1] != (guide.logits > 0)).any(axis=0)
        else:
            fresh, starts, skipped = True, fresh_starts(guide, free, agents, rng), np.zeros(agents)
        variables = movable(self.engine.structure, free, starts)

        swaps = float(genomes["swaps"][0]) * (1.0 if self.program.row_count else _SWAPS_WITHOUT_ROWS)
        nominal = self.pace.step_cost(style, variables, swaps) * -(-agents // natural)
        cost = self.pace.seconds(style, nominal)
        seconds = self.pace.job_seconds(role, cost)
        sweeps = max(_FEWEST_SWEEPS, int(seconds / cost))
        self.turns.charge(style, role, sweeps * cost)
        thermal = min(_THERMAL_WEIGHT * float(np.median(genomes["temperature"])), self._typical_gain())
        priced = 2 * float(np.median(genomes["charge"] * genomes["softness"] ** (skipped - 1)))
        job = SweepJob(
            style=style,
            seed=int(rng.integers(2**63)),
            starts=starts,
            free=variables,
            sweeps=sweeps,
            swaps=swaps,
            shift=guide.shift,
            row_weights=priced * np.abs(guide.multipliers) + thermal / self.program.row_scale,
            schedule=genomes.schedule(sweeps, self.program.row_count, skipped),
            seconds=seconds if self.pace.timed else None,
        )

        def end(task: Task) -> None:
            samples = task.last
            self.pace.finish(style, (samples.sweeps or sweeps) * nominal, task.seconds)
            self.pace.tracker.steps += (samples.sweeps or sweeps) * len(variables) * agents
            own = Samples(samples.points[:agents], samples.values[:agents], samples.violations[:agents])
            if fresh and role is SCOUT and guide.informed == self.guide.informed:
                self.pools[style].record(genomes, own)
                self.turns.record(style, own.standing)
            elif role is not SCOUT:
                self.turns.credit(style, own.standing < (0.0, self.elite.best - _GAIN * abs(self.elite.best)))
            self._learn(samples)
            self.latest.append((own, genomes))

        return Task(partial(self._sweep_and_cross, job), self.report, end)

    def _sweep_and_cross(self, job: SweepJob) -> Run:
        """The last samples have one more point than the job has agents, if crossing found a better one."""
        samples = None
        for samples in self.engine.sweep(job):
            yield samples
        assert samples is not None
        feasible = np.flatnonzero(samples.violations == 0)
        if self._crossing is None or not len(feasible) or (samples.sweeps or job.sweeps) < _CROSSING_SWEEPS:
            return
        feasible = feasible[np.argsort(samples.values[feasible], kind="stable")][:16]
        child, change = self._crossing.improve(samples.points[feasible[0]], samples.points[feasible[1:]])
        if change < 0:
            yield replace(
                samples,
                points=np.vstack([samples.points, child]),
                values=np.append(samples.values, samples.values[feasible[0]] + change),
                violations=np.append(samples.violations, 0.0),
            )

    def _learn(self, samples: Samples) -> None:
        self.report(samples, self.elite.intake)
        before = self.elite.best
        estimates = np.where(samples.violations == 0, samples.values, np.inf)
        if self._crossing is not None and len(self.elite) and np.isfinite(estimates.min()):
            child, change = self._crossing.improve(self.elite.points[0], samples.points[[estimates.argmin()]])
            if change < 0:
                crossed = Samples(child[None], np.array([before + change]), np.zeros(1))
                self.report(crossed)
                self.elite.admit(crossed.points, crossed.values)
        self.elite.admit(samples.points, estimates)
        if self.elite.best < before and self.program.network is not None:
            self._unit = None
        if not len(self.elite) and samples.violations.min() < self._least_violation:
            self._least_violation = samples.violations.min()
            self.closest = samples.points[samples.violations.argmin()]

    def _typical_gain(self) -> float:
        if self._unit is None:
            near = self.elite.points[0] if len(self.elite) else None
            if near is None:
                preference = self.guide.logits + self.rng.logistic(size=self.program.size)
                near = conform(self.engine.structure, preference)
            self._unit = self.guide.unit(near, self.rng)
        return self._unit

    def summary(self) -> tuple[float, dict[str, Floats]]:
        """The median violation and the settings of this generation's agents; begins the next."""
        latest, self.latest = self.latest, []
        violations = np.concatenate([samples.violations for samples, _ in latest] or [np.zeros(1)])
        swept = [genomes.logs for _, genomes in latest if genomes is not None]
        if not swept:
            return float(np.median(violations)), {}
        genomes = Genomes(np.concatenate(swept))
        settings = {"hot": genomes.hot, "cold": genomes.cold}
        if self.program.row_count:
            settings |= {
                name: genomes[name] for name in ("charge", "softness", "rise", "broken", "swaps", "reach")
            }
        return float(np.median(violations)), settings
