"""A new operator is one class; the portfolio pays it by results."""

import numpy as np
import pytest

from discopt import Binary, Conga, Model
from discopt.backends.cpu.engine import CpuEngine
from discopt.backends.jobs import Samples
from discopt.search import roster
from discopt.search.operator import Operator

SIZE = 3000


class Toy(Operator):
    """Sets one more bit in each turn."""

    name, step, count = "toy", 1, 0

    def run(self, budget):
        budget.charge(budget.seconds)
        self.count += self.step
        yield from self.situation.ledger.offer(np.arange(SIZE) < self.count)


class Idle(Toy):
    name, step = "idle", 0


@pytest.fixture
def effort(monkeypatch):
    def stuck(engine, job):
        points = np.zeros_like(job.starts)
        yield Samples(points, *engine.program.evaluate(points))

    monkeypatch.setattr(CpuEngine, "sweep", stuck)
    monkeypatch.setattr(roster, "others", lambda: [Toy, Idle])
    model = Model().maximize(Binary("x", SIZE).sum())
    method = Conga(generations=60, presolve=False, exact=False, descent=False, evolution=False)
    return {one.name: one for one in model.solve(method=method, seed=0).effort}


def test_time_goes_to_the_operator_that_gains(effort):
    assert effort["toy"].gains >= effort["toy"].turns - 2 and effort["idle"].gains == 0
    assert effort["toy"].turns > 5 * effort["idle"].turns > 0
