"""`Conga.paper()` beside a plain autograd loop and brute force."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch

from benchmarks.search.paper_reference import autograd_loop
from discopt import Binary, Conga, Model, SettingsError, models
from discopt.backends.jobs import Samples
from discopt.backends.registry import create
from discopt.program.program import Program
from discopt.search.conga.paper import next_mu_range, schedules
from discopt.testing import trials

each_backend = pytest.mark.parametrize("backend", ["cpu", "torch"])
VALUES, WEIGHTS = np.random.default_rng(0).integers(1, 30, (2, 14))


@each_backend
@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("nu", [1.0, 2.0])
def test_each_step_follows_autograd(backend, quadratic, nu):
    pairs = np.triu(np.random.default_rng(1).integers(-5, 6, (14, 14)), 1) * quadratic
    program = Program.build(-VALUES, [WEIGHTS], upper=70, products=-pairs)
    values, weights, products = (
        torch.tensor(array, dtype=torch.float64) for array in (VALUES, WEIGHTS, pairs)
    )
    engine = trials.load(create(backend), program)
    for epochs in range(1, 8):
        job = replace(trials.paper_job(program, 5, epochs), nu=nu, noise=trials.noise(epochs, 5, 14))
        logits, best = autograd_loop(
            lambda x: x @ values + (x @ products * x).sum(1), lambda x: x @ weights - 70, job
        )
        samples = trials.finish(engine, job)
        np.testing.assert_allclose(samples.logits, logits, rtol=2e-3, atol=2e-3)
        np.testing.assert_allclose(np.where(samples.violations == 0, -samples.values, -np.inf), best)


@each_backend
def test_a_knapsack_reaches_the_brute_force_optimum(backend):
    points = np.array(list(itertools.product([0, 1], repeat=14)))
    optimum = (points @ VALUES)[points @ WEIGHTS <= 70].max()
    result = models.knapsack(VALUES, WEIGHTS, 70).solve(backend, method=Conga.paper(), seed=0, target=optimum)
    assert (result.objective, result.status, result.backend) == (optimum, "feasible", backend)


def test_a_lower_bound_is_the_same_inequality():
    x = Binary("x", 14)
    above, below = (
        Model().maximize(VALUES @ x).subject_to(row) for row in (WEIGHTS @ x <= 70, -WEIGHTS @ x >= -70)
    )
    runs = [
        model.solve(method=Conga.paper(epochs=100), seed=1, threads=n)
        for model, n in ((above, 1), (below, 2))
    ]
    assert runs[0][x].tolist() == runs[1][x].tolist() and runs[0].stop_reason == "generations"


def test_schedules_heat_and_then_cool():
    settings = Conga.paper(
        epochs=100, tau1=1, tau_hot=21, tau2=1, tau_warmup_epochs=20, tau_max_epochs=60, s2=0
    )
    tau, s = schedules(settings)
    assert tau[[0, 10, 20, 40, 60, 99]] == pytest.approx([1, 11, 21, 11, 1, 1])
    assert s[0] == 1 and (np.diff(s) <= 0).all() and s[-1] < 1e-3


def test_the_best_fifth_gives_the_next_range_of_mu():
    values, violations = np.array([[-9.0, 0, -5, 0, -6, 0, 0, 0, 0, 0], [1] + [0] * 9])
    assert next_mu_range(np.arange(1.0, 11), Samples(None, values, violations), Conga.paper()) == (1.5, 10)


def test_more_than_one_inequality_is_refused():
    x = Binary("x", 3)
    for rows, words in (([x.sum() <= 2, x[0] >= x[1]], "2 inequalities"), ([x.sum() == 2], "1 equality")):
        with pytest.raises(SettingsError, match=f"at most one inequality.*{words}"):
            Model().maximize(x[0]).subject_to(rows).solve(method=Conga.paper())


@pytest.mark.parametrize(
    "settings", [{"lr": 0}, {"beta_v": 1}, {"mu1": 9}, {"sweeps": True}, {"tau_warmup_epochs": 10**6}]
)
def test_bad_settings_are_refused_by_name(settings):
    with pytest.raises(SettingsError, match=next(iter(settings))):
        Conga.paper(**settings)
