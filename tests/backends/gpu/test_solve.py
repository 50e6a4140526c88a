"""Whole solves on the cupy backend, with nothing but its kernels to find the answer."""

import gc
import itertools
from importlib.util import find_spec

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linear_sum_assignment, milp

import discopt
from discopt import BackendError, Binary, Conga, Model, Permutation
from discopt.backends import driver, registry
from discopt.backends.guarded import Guarded
from tests.backends.gpu.support import need

POINTS = np.array(list(itertools.product([0, 1], repeat=16)))


def knapsack():
    values, weights = np.random.default_rng(0).integers(1, 100, (2, 40))
    x, fits = Binary("x", 40), LinearConstraint(weights, ub=700)
    best = -milp(-values, constraints=fits, integrality=1, bounds=(0, 1), options={"mip_rel_gap": 0}).fun
    return Model().maximize(values @ x).subject_to(weights @ x <= 700), round(best)


def max_cut():
    first, second = np.argwhere(np.triu(np.random.default_rng(1).random((16, 16)) < 0.4, 1)).T
    x = Binary("x", 16)
    return Model().maximize((x[first] ^ x[second]).sum()), (POINTS[:, first] ^ POINTS[:, second]).sum(
        axis=1
    ).max()


def assignment():
    costs = np.random.default_rng(2).integers(1, 100, (8, 8))
    return Model().minimize((costs * Permutation("p", 8)).sum()), costs[linear_sum_assignment(costs)].sum()


def nonlinear():
    random = np.random.default_rng(3)
    reach, prices, x = random.integers(0, 5, (6, 16)), random.integers(1, 9, 16), Binary("x", 16)
    model = Model().maximize(discopt.log(1 + reach @ x).sum()).subject_to(discopt.sqrt(prices @ x) <= 4.5)
    return model, np.log(1 + POINTS @ reach.T).sum(axis=1)[POINTS @ prices <= 4.5**2].max()


@pytest.fixture
def device(shim):
    return shim()


@pytest.mark.parametrize("build", [knapsack, max_cut, assignment, nonlinear])
def test_reaches_the_optimum(device, build):
    model, best = build()
    method = Conga(exact=False, sweeps=False, presolve=False, generations=40)
    result = model.solve(
        backend="cupy", method=method, target=best + 1e-9 * (-1 if model.sense == "maximize" else 1), seed=0
    )
    assert result.objective == pytest.approx(best, rel=1e-12)
    assert result.backend == "cupy"
    assert device.launches
    assert "cupy on cuda:0" in {effort.place for effort in result.effort}


def test_a_solve_gives_all_its_memory_back_without_a_collection(device):
    gc.disable()
    try:
        knapsack()[0].solve(backend="cupy", method=Conga(exact=False, sweeps=False, generations=2), seed=0)
    finally:
        gc.enable()
    assert {launch.name for launch in device.launches} == {"descent", "momentum"}
    assert device.held == 0


@pytest.fixture
def auto(device, monkeypatch):
    """The shim is chosen for any model, and the call breaks it at the given launch of the solve."""
    monkeypatch.setattr(driver, "compute_capability", lambda: (8, 0))
    monkeypatch.setattr(registry, "GPU_NONZEROS", 0)
    monkeypatch.setattr(registry, "find_spec", {"cupy": True}.get)

    def breaking(launch, **state):
        class Launches(list):
            def append(self, item):
                super().append(item)
                if len(self) == launch:
                    vars(device).update(state)

        def after_the_check(backend):
            device.launches = Launches()
            vars(device).update({} if launch else state)
            return Guarded(backend)

        monkeypatch.setattr("discopt.backends.guarded.Guarded", after_the_check)

    return breaking


@pytest.mark.parametrize("launch", [0, 1], ids=["at once", "in a job"])
@pytest.mark.parametrize(
    "state", [{"fault": "cudaErrorIllegalAddress"}, {"memory": 0}], ids=["fails", "fills"]
)
def test_auto_warns_once_and_goes_on_when_the_gpu_breaks(auto, device, launch, state):
    auto(launch, **state)
    model, best = max_cut()
    with pytest.warns(RuntimeWarning, match="going on with backend 'cpu'") as warned:
        result = model.solve(method=Conga(exact=False, presolve=False, generations=4), seed=0)
    assert len(warned) == 1
    assert result.objective == best
    assert result.stop_reason == "generations"
    assert bool(device.launches) == bool(launch)


def test_a_named_gpu_that_fails_raises(device):
    backend = registry.create("cupy")
    device.fault = "cudaErrorLaunchTimeout"
    with pytest.raises(BackendError, match="CUDA failed on cuda:0: cudaErrorLaunchTimeout"):
        max_cut()[0].solve(backend=backend, method=Conga(exact=False, presolve=False, generations=1))


def test_the_papers_method(device):
    model, best = knapsack()
    result = model.solve(backend="cupy", method=Conga.paper(), target=best, seed=0)
    assert result.objective == best
    assert {launch.name for launch in device.launches} == {"paper"}


def test_auto_takes_torch_where_cupy_is_absent(monkeypatch):
    """The processor stands in for torch's GPU."""
    need(find_spec("torch"), "torch")
    create = registry.create
    monkeypatch.setattr(driver, "compute_capability", lambda: (8, 0))
    monkeypatch.setattr(registry, "GPU_NONZEROS", 0)
    monkeypatch.setattr(registry, "_is_built_for_cuda", "torch".__eq__)
    monkeypatch.setattr(registry, "create", lambda name, device=None: create(name))
    model, best = max_cut()
    result = model.solve(method=Conga(exact=False, presolve=False, generations=2), seed=0)
    assert (result.backend, result.objective) == ("torch", best)
    assert {each.place for each in result.effort if each.name == "momentum descent"} == {
        "cpu",
        "torch on cpu",
    }
