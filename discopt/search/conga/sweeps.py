"""One style of sweep as an operator: scouts that select its genes, and long jobs that use them."""

from __future__ import annotations

from functools import partial

import numpy as np

from discopt.backends.contract import Run
from discopt.backends.jobs import Samples, SweepJob
from discopt.runtime.workers import Task
from discopt.search.budget import Budget
from discopt.search.conga.momentum import epoch_cost
from discopt.search.conga.pace import ANNEAL, REFINE, SCOUT, Role
from discopt.search.conga.population import Population
from discopt.search.conga.starts import core, fresh_starts, movable
from discopt.search.conga.team_operator import TeamOperator
from discopt.search.operator import Bid, Turn
from discopt.search.situation import Situation

_SWAPS_WITHOUT_ROWS = 0.2  # With no row to keep, a pair move is seldom worth its cost.
_FEWEST_SWEEPS = 4
_LONE_SCOUTS = 3  # Agents in a scouting job where a team is one agent, so that selection has a choice.
_THERMAL_WEIGHT = 6.0  # Breaking a row by a typical coefficient first costs this many temperatures.
_SCOUTING_PATIENCE = 0.05  # Share of the time left after which long jobs begin, whatever the scouts know.


class Sweeps(TeamOperator):
    weight = 8.0

    def __init__(self, situation: Situation, population: Population, style: str) -> None:
        super().__init__(situation, population, f"{style} sweeps", style)
        self._style, self._spent = style, dict.fromkeys((SCOUT, REFINE, ANNEAL), 0.0)
        self._scouted = self._had = 0.0
        program = population.program
        self._whole_sweep = population.pace.step_cost(style, np.arange(program.size), 1.0)
        self._speed = 1.0
        """Without rows an epoch gains as much as a sweep, and on a dense matrix it costs far less."""
        if population.momentum_engines and not program.row_count and program.network is None:
            self._speed = min(epoch_cost(population.momentum_engines[-1], 1) / self._whole_sweep, 1.0)

    def bid(self) -> Bid | None:
        population = self.population
        shortest = _FEWEST_SWEEPS * population.pace.seconds(self._style, self._whole_sweep)
        share = sum(population.ranking.shares(self._style).values()) * self._speed
        return Bid(self.weight * share, min(shortest, population.clock.longest))

    def _next_role(self) -> Role:
        population = self.population
        can_refine = population.settings.evolution and len(population.elite) > 0
        if not population.ranking.is_settled and self._scouted < population.clock.share_of_rest(
            _SCOUTING_PATIENCE
        ):
            return SCOUT
        return min(
            (role for role in self._spent if can_refine or role is not REFINE), key=self._spent.__getitem__
        )

    def plan(self, budget: Budget) -> Turn:
        population, style, role = self.population, self._style, self._next_role()
        rng, guide, pace, elite = population.rng, population.guide, population.pace, population.elite
        program, pool = population.program, population.pools[style]
        natural = population.engine.team_for(style)
        alone = natural == 1 and style != "focus" and pool.kin is None
        agents = population.settings.agents or (_LONE_SCOUTS if alone and role is SCOUT else natural)
        genomes = pool.draw(agents, population.typical_gain(), role is SCOUT, rng)
        if role is ANNEAL:
            genomes.lengthen()
        free = core(guide, genomes["reach"][0] * np.median(genomes.hot))
        fresh, skipped = False, rng.uniform(0.2, 0.9, agents)
        if population.given:
            start, free = population.given.pop(0)
            starts = np.tile(start, (agents, 1))
        elif role is REFINE:
            chosen = (len(elite) * rng.random(agents) ** 2).astype(int)
            starts = elite.points[chosen]
            if not free.all():
                free |= (elite.points[: chosen.max() + 1] != (guide.logits > 0)).any(axis=0)
        else:
            fresh, starts, skipped = True, fresh_starts(guide, free, agents, rng), np.zeros(agents)
        variables = movable(population.engine.structure, free, starts)
        swaps = float(genomes["swaps"][0]) * (1.0 if program.row_count else _SWAPS_WITHOUT_ROWS)
        nominal = pace.step_cost(style, variables, swaps) * -(-agents // natural)
        cost = pace.seconds(style, nominal)
        seconds = pace.job_seconds(role, cost, self._had)
        sweeps = max(_FEWEST_SWEEPS, int(seconds / cost))
        shares = population.ranking.shares(style)
        self._spent[role] += sweeps * cost * sum(shares.values()) / shares[role]
        self._had += sweeps * cost
        self._scouted += sweeps * cost * (role is SCOUT)
        thermal = min(_THERMAL_WEIGHT * float(np.median(genomes["temperature"])), population.typical_gain())
        priced = 2 * float(np.median(genomes["charge"] * genomes["softness"] ** (skipped - 1)))
        job = SweepJob(
            style=style,
            seed=int(rng.integers(2**63)),
            starts=starts,
            free=variables,
            sweeps=sweeps,
            swaps=swaps,
            shift=guide.shift,
            row_weights=priced * np.abs(guide.multipliers) + thermal / program.row_scale,
            schedule=genomes.schedule(sweeps, program.row_count, skipped),
            seconds=max(seconds, sweeps * cost) if pace.timed else None,
        )

        def end(task: Task) -> float:
            samples = task.last
            pace.tracker.steps += (samples.sweeps or sweeps) * len(variables) * agents
            own = Samples(samples.points[:agents], samples.values[:agents], samples.violations[:agents])
            if fresh and role is SCOUT and guide.informed == population.guide.informed:
                pool.record(genomes, own)
                population.ranking.record(style, own.standing)
            population.learn(samples)
            population.latest.append((own, genomes))
            return pace.finish(style, (samples.sweeps or sweeps) * nominal, task.seconds)

        return Turn(partial(self._sweep_and_cross, job), sweeps * cost, end)

    def _sweep_and_cross(self, job: SweepJob) -> Run:
        """The last samples have one more point than the job has agents, if crossing found a better one."""
        samples, crossing = None, self.population.crossing
        for samples in self.population.engine.sweep(job):
            yield samples
        if crossing is not None and samples is not None:
            yield crossing.with_child(samples, samples.sweeps or job.sweeps)
