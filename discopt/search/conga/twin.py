"""A second population, on the linear rows that stand for a program's maxima and logic."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from discopt.backends.contract import Engine
from discopt.backends.jobs import Samples
from discopt.program.face import is_blown_up
from discopt.program.program import Program
from discopt.program.spelling import Spelt
from discopt.search.conga.operators import operators_of
from discopt.search.conga.population import Population
from discopt.search.operator import Operator
from discopt.search.situation import Situation

_GROWTH = 4  # Rows with more times the program's nonzeros are slower than its network.
_MOST_NONZEROS = 2_000_000
_RETURNED = 4  # Of a job's points; each costs an evaluation of the network.


class Twin(Operator):
    """Its one turn sets the population up. From then on, the two exchange their best points."""

    name, weight = "linear rows", 16.0

    def __init__(self, situation: Situation, first: Population, load: Callable[[Program], Engine]) -> None:
        super().__init__(situation)
        self._first, self._load = first, load
        self._loaded: tuple[Spelt, Engine] | None = None
        self._second: Population | None = None
        self._shared = np.inf

    def suits(self) -> bool:
        program = self.situation.program
        if program.network is None or program.nonzeros > _MOST_NONZEROS:
            return False
        face = self.situation.face
        if face is not None and face.integral.all() and face.size and not is_blown_up(face, program):
            spelt = Spelt.of(face)
            if spelt.program.nonzeros <= _GROWTH * program.nonzeros:
                self._loaded = spelt, self._load(spelt.program)
        return False  # It takes no further turn itself.

    def offspring(self) -> list[Operator]:
        if self._loaded is None or self._second is not None:
            return []
        first, (spelt, engine) = self._first, self._loaded

        def report(samples: Samples, runners_up: int = 0) -> None:
            order = np.lexsort((samples.values, samples.violations))[:_RETURNED]
            first.adopt(np.array([spelt.outward(point) for point in samples.points[order]]))

        self._second = Population(engine, first.device, first.settings, first.clock, first.rng, report)
        operators = operators_of(self._second, self.situation)
        for operator in operators:
            operator.name += " on rows"
        return operators

    def exchange(self) -> None:
        first, second = self._first, self._second
        if second is None or self._loaded is None:
            return
        first.latest += second.latest
        second.latest = []
        if first.elite.best < min(second.elite.best, self._shared):
            self._shared = first.elite.best
            second.adopt(self._loaded[0].inward(first.elite.points[0])[None])
