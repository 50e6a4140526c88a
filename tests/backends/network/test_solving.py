"""Whole solves with the exact methods off, so that the network kernels have to find the answer."""

import itertools
import logging

import numpy as np
import pytest

import discopt
from benchmarks.search.nonlinear.small import SmallModel
from discopt import Binary, Conga, Integer, Model, OneHot, Permutation


def search(model, generations=12, seed=0, **settings):
    return model.solve(
        method=Conga(exact=False, generations=generations, **settings), seed=seed, backend="cpu"
    )


@pytest.mark.parametrize("seed", range(1, 7))
def test_random_models_reach_the_brute_force_optimum(seed):
    small = SmallModel(seed)
    assert small.judge(search(small.model(), seed=seed)) == (True, False)


@pytest.mark.parametrize(("objective_scale", "row_scale"), [(1e-6, 1e6), (1e6, 1e-6)])
def test_scale_does_not_matter(objective_scale, row_scale):
    rng = np.random.default_rng(0)
    values, risks = rng.uniform(1, 9, (2, 40))
    x = Binary("x", 40)
    model = Model().maximize(objective_scale * discopt.log(1 + values @ x))
    model.subject_to(row_scale * discopt.sqrt(risks @ x) <= row_scale * 7)
    linear = Model().maximize(values @ x).subject_to(risks @ x <= 49).solve()
    assert linear.status == "optimal"
    assert search(model, 30)[x] @ values == pytest.approx(linear.objective)


def test_an_equality_does_not_freeze_the_search():
    gains = np.random.default_rng(0).uniform(1, 2, 300)
    x = Binary("x", 300)
    result = search(Model().maximize(discopt.sqrt(gains @ x)).subject_to(x.sum() == 10), descent=False)
    assert set(np.flatnonzero(result[x])) == set(np.argsort(gains)[-10:])


def test_a_small_domain_is_found_from_far_outside():
    x = Binary("x", 400)
    result = search(Model().minimize(x.sum() + discopt.log(x.sum() - 380)), descent=False)
    assert result.objective == 381


def test_a_sum_that_returns_to_zero_is_a_pole():
    weights = np.random.default_rng(0).uniform(0.1, 1, 30)
    x = Binary("x", 30)
    assert search(Model().maximize(1 / (weights @ x))).objective == pytest.approx(1 / weights.min())


def test_a_model_that_is_nowhere_defined_has_no_answer():
    x = Binary("x", 30)
    assert search(Model().maximize(discopt.log(discopt.sin(x.sum()) - 1)), 3).objective is None


def test_one_hot_groups():
    work = np.random.default_rng(0).uniform(1, 5, (8, 3))
    a = OneHot("a", (8, 3))
    model = Model().minimize(((work * a).sum(axis=0) ** 2.5).sum()).subject_to(a.sum(axis=0) <= 3)
    choices = np.eye(3)[list(itertools.product(range(3), repeat=8))]
    fitting = choices[(choices.sum(axis=1) <= 3).all(axis=1)]
    assert search(model).objective == pytest.approx(((work * fitting).sum(axis=1) ** 2.5).sum(axis=1).min())


def test_permutations():
    rng = np.random.default_rng(0)
    first, second = rng.uniform(1, 9, (2, 8, 8))
    p = Permutation("p", 8)
    result = search(Model().minimize((first * p).sum() / discopt.sqrt((second * p).sum())))
    orders = np.arange(8), np.array(list(itertools.permutations(range(8))))
    assert result.objective == pytest.approx((first[orders].sum(1) / second[orders].sum(1) ** 0.5).min())


def test_integers_cross_the_cliffs_of_their_digits():
    wanted = np.tile([63, 64, 127, 128, 31, 32], 5)
    k = Integer("k", len(wanted), lower=0, upper=255)
    result = search(Model().minimize(discopt.sqrt(1 + abs(k - wanted)).sum()), descent=False)
    assert result[k].tolist() == wanted.tolist()


def test_the_descent_alone_respects_a_curved_row():
    rng = np.random.default_rng(0)
    values, risks = rng.uniform(1, 9, (2, 300))
    x = Binary("x", 300)
    model = Model().maximize(values @ x).subject_to(discopt.exp(risks @ x / 400) <= np.e)
    best = Model().maximize(values @ x).subject_to(risks @ x <= 400).solve(gap=1e-4).objective
    assert search(model, 2, sweeps=False, epochs=400).objective > 0.99 * best


def test_the_answer_depends_on_the_seed_alone():
    model, method = discopt.models.low_autocorrelation(45), Conga(exact=False, generations=3)
    one, two = (model.solve(method=method, seed=5, threads=threads)["s"] for threads in (1, 2))
    assert one.tolist() == two.tolist()


def test_a_new_formula_compiles_nothing(caplog):
    x = Binary("x", 30)
    total = np.linspace(1, 2, 30) @ x
    search(Model().maximize(discopt.log(1 + total)).subject_to(total <= 9), 3)
    with caplog.at_level(logging.INFO, "discopt.compile"):
        caplog.clear()
        search(Model().maximize(discopt.tanh(total / 7.3) ** discopt.cos(total)).subject_to(total <= 9), 3)
    assert not caplog.records
