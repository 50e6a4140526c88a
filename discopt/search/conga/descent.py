"""The descent with a multiplier for each row: it tells the other operators what is likely, and dear."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from discopt.runtime.workers import Task
from discopt.search.budget import Budget
from discopt.search.conga.guide import Guide, descent_job
from discopt.search.conga.pace import ANNEAL
from discopt.search.conga.population import Population
from discopt.search.conga.team_operator import TeamOperator
from discopt.search.operator import HOST, Bid, Turn
from discopt.search.situation import Situation

_FEWEST_EPOCHS, _MOST_EPOCHS = 40, 2500  # Fewer give no usable multipliers, and more no better ones.
_FIRST_SECONDS = 0.001
_EPOCH_GROWTH = 4
_WORK_SHARE, _REST_SHARE = 0.3, 0.2  # A longer descent waits until it fits into both.
_USEFUL_EPOCHS, _DEVICE_SHARE = 500, 0.05  # Beyond so many, a device has better things to do.
_FIRST_SHARE = 0.6  # Of the time limit.
_MOSTLY = 0.9
_LARGE = 200_000  # Nonzeros.


class Descent(TeamOperator):
    """A few runs of growing length; on an engine that runs nothing else, it is all that the agents do."""

    weight = 8.0

    def __init__(self, situation: Situation, population: Population) -> None:
        super().__init__(situation, population, "descent", "descent")
        self._epochs, self._running = 0, False
        self._nominal = population.pace.step_cost("descent", np.arange(population.program.size))
        structure = population.engine.structure
        conflicts = structure.conflicts
        # Multipliers say little about pair conflicts, so there even the first descent waits its turn.
        self._urgent = conflicts.sum() <= _MOSTLY * len(conflicts) or population.settings.epochs is not None
        self._alone = not (population.pools or population.momentum_engines)
        # On a large permutation the multipliers say nothing, and the relaxed points cost much memory.
        whole = any(square.size == population.program.size for square in structure.permutations)
        self._futile = whole and population.program.nonzeros > _LARGE and bool(population.pools)
        self._futile |= bool(conflicts.all()) and not population.pools
        self._futile &= population.settings.epochs is None

    def bid(self) -> Bid | None:
        population = self.population
        if self._alone:
            return Bid(self.weight)
        if (
            self._running
            or self._futile
            or not population.settings.descent
            or not population.program.row_count
        ):
            return None
        clock, wanted = population.clock, population.settings.epochs
        if self._epochs or not self._urgent:
            is_spare = self.place != HOST and population.momentum_engines and self._epochs >= _USEFUL_EPOCHS
            allowed = min(
                (_DEVICE_SHARE if is_spare else _WORK_SHARE) * clock.work, clock.share_of_rest(_REST_SHARE)
            )
        else:
            allowed = clock.share_of_rest(_FIRST_SHARE) if clock.timed and not wanted else math.inf
        due = self._epochs < (wanted or _MOST_EPOCHS) and self._next_epochs() * self._cost < allowed
        return Bid(math.inf) if due else None

    def plan(self, budget: Budget) -> Turn:
        population, epochs = self.population, self._next_epochs()
        engine, program = population.engine, population.program
        job = descent_job(program, population.settings.agents or engine.team, epochs, population.rng)
        self._running = True

        def end(task: Task) -> float:
            population.clock.tracker.steps += epochs * task.last.points.size
            population.follow(Guide.after(program, engine.structure, job, task.last))
            self._epochs, self._running = epochs, False
            population.learn(task.last)
            population.latest.append((task.last, None))
            return population.pace.finish("descent", epochs * self._nominal, task.seconds)

        return Turn(partial(engine.descend, job), epochs * self._cost, end)

    @property
    def _cost(self) -> float:
        return self.population.pace.seconds("descent", self._nominal)

    def _next_epochs(self) -> int:
        population, cost = self.population, self._cost
        if population.settings.epochs:
            return population.settings.epochs
        if self._alone:
            return int(min(max(population.pace.job_seconds(ANNEAL, cost) / cost, _FEWEST_EPOCHS), 10**6))
        return int(
            min(max(_FIRST_SECONDS / cost, _FEWEST_EPOCHS, _EPOCH_GROWTH * self._epochs), _MOST_EPOCHS)
        )
