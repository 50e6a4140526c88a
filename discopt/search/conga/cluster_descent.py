"""The momentum descent on ever larger clusters, for sparse quadratic programs without rows."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from discopt.backends.contract import Engine, Run
from discopt.backends.jobs import MomentumJob, Samples
from discopt.program.program import Bits, Program
from discopt.program.structure import find_structure
from discopt.runtime.workers import Task
from discopt.search.budget import Budget
from discopt.search.conga.clusters import Clusters, contract
from discopt.search.conga.genes import breed
from discopt.search.conga.momentum import KIND, epoch_cost
from discopt.search.conga.momentum_genes import WITHOUT_ROWS, stages_of, variable_scales
from discopt.search.conga.population import Population
from discopt.search.conga.team_operator import TeamOperator
from discopt.search.operator import Bid, Turn
from discopt.search.situation import Situation

_MOST_NEIGHBOURS = 16  # On average. In a denser graph, what keeps together is one giant cluster.
_MOST_PRODUCTS = 2_000_000  # Contracting more would keep a turn from yielding for too long.
_SMALLEST, _SMALLEST_LEVEL = 500, 30  # Variables; with fewer, single flips do as well.
_EPOCHS = 600
_JOBS = 3.0  # A turn costs about as much as so many descents on the whole program.
_SKIPPED = (0.3, 0.7)  # Of the cooling, below the first level.
_CHILDREN = 15
_LEAST_PROMISE = 0.1

_Descent = Generator[Samples | None, None, Samples | None]


def has_clusters(program: Program) -> bool:
    products = program.quadratic.nnz
    is_sparse = 0 < products <= min(_MOST_NEIGHBOURS * program.size, _MOST_PRODUCTS)
    return is_sparse and program.size >= _SMALLEST and not program.row_count and program.network is None


class ClusterDescent(TeamOperator):
    """A turn merges a fresh team into one child, and then the latest children with the best point."""

    weight = 8.0

    def __init__(self, situation: Situation, population: Population, engine: Engine) -> None:
        super().__init__(situation, population, "cluster descent", KIND, engine)
        self._children: deque[Bits] = deque(maxlen=_CHILDREN)
        self._agents = population.settings.agents or engine.momentum_team
        self._nominal = _JOBS * _EPOCHS * epoch_cost(engine, self._agents)
        self._retired, self._promise = self._agents < 2, 1.0

    def bid(self) -> Bid | None:
        return (
            None if self._retired else Bid(self.weight * self._promise * self.precedence, self._cost / _JOBS)
        )

    @property
    def _cost(self) -> float:
        return self.population.pace.seconds(self.name, self._nominal)

    def plan(self, budget: Budget) -> Turn:
        population, children, values = self.population, list[Bits](), list[float]()
        rng = np.random.default_rng(population.rng.integers(2**63))
        best, earlier = population.elite.points[:1], list(self._children)

        def work() -> Run:
            team = yield from self._descend(self.engine, None, rng)
            child = team and (yield from self._merge(team, rng))
            if team is None or child is None or child is team:
                return
            children.append(_ranked(child)[0])
            values.extend((team.values.min(), child.values.min()))
            parents = np.vstack([best, children[0], *earlier])
            yield (yield from self._merge(Samples(parents, *self.engine.program.evaluate(parents)), rng))

        def end(task: Task) -> float:
            self._retired |= not children
            self._children.extendleft(children)
            # Where clusters are what matters, merging takes a short run most of the way to the best point.
            is_close = bool(values) and 2 * values[1] <= values[0] + population.elite.best
            self._promise = 1.0 if is_close else max(self._promise / 3, _LEAST_PROMISE)
            if task.last is not None:
                population.learn(task.last)
            population.clock.tracker.steps += int(_JOBS * _EPOCHS) * self._agents * population.program.size
            return population.pace.finish(self.name, self._nominal, task.seconds)

        return Turn(work, self._cost, end)

    def _merge(self, team: Samples, rng: np.random.Generator) -> _Descent:
        """Descend level by level, until the agents agree. Returns points no worse than the team's best."""
        levels: list[Clusters] = []
        program, whole = self.engine.program, team
        while (level := contract(program, _ranked(team))) and level.program.size >= _SMALLEST_LEVEL:
            program = level.program
            engine = self.engine.load_beside(program, find_structure(program))
            if engine is None or not program.quadratic.nnz:
                break
            if (found := (yield from self._descend(engine, level.parents, rng, silent=True))) is None:
                break
            base = Samples(level.parents[:1], np.array([program.offset]), np.zeros(1))
            whole = team = Samples.joined([replace(found, logits=None), base])
            levels.append(level)
            for each in reversed(levels):
                whole = each.restore(whole)
            yield whole
        return whole

    def _descend(
        self, engine: Engine, parents: Bits | None, rng: np.random.Generator, silent: bool = False
    ) -> _Descent:
        """Returns `None` if the device was lost. A `silent` one yields no points, as its own are clusters."""
        program, agents = engine.program, self._agents
        starts, skipped = np.zeros((agents, program.size), np.int8), np.zeros(agents)
        if parents is not None:
            starts = 2 * parents[np.arange(agents) % len(parents)].astype(np.int8) - 1
            skipped = rng.uniform(*_SKIPPED, agents)
        scale, unit = variable_scales(program)
        nobody = np.zeros((0, len(WITHOUT_ROWS)))
        stages = stages_of(
            breed(WITHOUT_ROWS, (nobody, nobody), agents, unit, True, rng), program, _EPOCHS, skipped
        )
        samples, nothing = None, np.zeros(program.size)
        for samples in engine.momentum(
            MomentumJob(int(rng.integers(2**63)), starts, _EPOCHS, stages, nothing, nothing[:0], scale)
        ):
            yield None if silent else samples
        return None if self.is_lost else samples


def _ranked(samples: Samples) -> Bits:
    return samples.points[np.argsort(samples.values, kind="stable")]
