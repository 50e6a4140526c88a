"""What "auto" makes of a GPU that works, is slow, fails or fills. The cpu kernels stand in for it."""

import itertools
import time

import numpy as np
import pytest

from benchmarks import generators
from discopt import BackendError, Conga
from discopt.backends import Backend
from discopt.backends.cpu.engine import CpuEngine
from discopt.backends.guarded import Guarded


class Pretender(Backend):
    """It raises `error` at its breath number `fails_at`; loading is the first."""

    name, capabilities = "pretender", frozenset({"paper"})

    def __init__(self, fails_at=None, error=None, delay=0.0):
        super().__init__("cuda")
        self.fails_at, self.error, self.delay, self.breaths = fails_at, error, delay, itertools.count()

    def breathe(self):
        if next(self.breaths) == self.fails_at:
            raise self.error
        time.sleep(self.delay)

    def load(self, program, structure, threads):
        backend = self
        backend.breathe()

        class Device(CpuEngine):
            def load_beside(self, program, structure):
                return backend.load(program, structure, threads)

            def momentum(self, job):
                for samples in super().momentum(job):
                    yield samples
                    backend.breathe()

            def paper(self, job):
                backend.breathe()
                return super().paper(job)

        return Device(program, structure, threads)


def solve(model, backend, **settings):
    method = Conga(exact=False, generations=4, **settings)
    return model.solve(backend, method=method, seed=0, progress=False)


def places(result, name):
    return {effort.place for effort in result.effort if effort.name == name}


@pytest.fixture(scope="module")
def best_on_the_host():
    return solve(generators.qubo(60), "cpu").objective


def test_a_working_device_runs_beside_all_that_the_host_does():
    result = solve(generators.qubo(60), Guarded(Pretender()))
    assert places(result, "momentum descent") == {"cpu", "pretender on cuda"}
    assert places(result, "flip sweeps") == {"cpu"}


@pytest.mark.parametrize("sweeps", [True, False])
@pytest.mark.parametrize(
    ("fails_at", "error"),
    [(0, MemoryError("full")), (1, RuntimeError("illegal address")), (7, BackendError("out of memory"))],
)
def test_a_failure_at_any_point_warns_once_and_costs_no_answer(fails_at, error, sweeps, best_on_the_host):
    model, device = generators.qubo(60), Pretender(fails_at, error)
    with pytest.warns(RuntimeWarning, match=f"{error}.*going on with backend 'cpu'") as warned:
        result = solve(model, Guarded(device), sweeps=sweeps)
    assert len(warned) == 1 and "cpu" in result.backend.split(", ")
    assert result.objective == best_on_the_host
    assert "cpu" in places(result, "momentum descent")


def test_a_device_that_the_user_chose_is_not_replaced():
    with pytest.raises(BackendError, match="gone"):
        solve(generators.qubo(60), Pretender(1, BackendError("gone")))


def test_the_papers_method_goes_on_with_the_host():
    model, method = generators.knapsack(40), Conga.paper(epochs=50, generations=2)
    with pytest.warns(RuntimeWarning, match="full"):
        result = model.solve(
            Guarded(Pretender(2, MemoryError("full"))), method=method, seed=0, progress=False
        )
    expected = model.solve("cpu", method=method, seed=0, progress=False)
    assert np.array_equal(result.solution.to_dict()["x"], expected.solution.to_dict()["x"])


def test_a_device_slower_than_the_host_is_given_up(monkeypatch):
    from discopt.search.conga.momentum import Momentum

    model, retired, race = generators.qubo(60), [], Momentum._race

    def watched(operator, *arguments):
        race(operator, *arguments)
        if operator._retired:
            retired.append(operator.place)
            operator.population.clock.tracker.stop("stagnation")

    solve(model, "cpu")  # Compiles.
    monkeypatch.setattr(Momentum, "_race", watched)
    model.solve(Guarded(Pretender(delay=0.01)), method=Conga(exact=False), time_limit=20, progress=False)
    assert retired == ["pretender on cuda"]
