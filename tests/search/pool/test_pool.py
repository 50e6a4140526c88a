"""`solve(pool=k, distance=d)` against brute force and a table."""

import itertools
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.search.proofs.audit import without_listing
from benchmarks.search.proofs.drawing import DATA, draw
from benchmarks.search.proofs.verdicts import evaluate_all, false_places
from discopt import Binary, Conga, Integer, Model, OneHot, SettingsError
from discopt.lowering.lower import lower

ONE = {"seed": 0, "threads": 1}


def check_pool(model, size, distance, domains=None):
    truth, result = evaluate_all(model, domains), model.solve(pool=size, distance=distance, **ONE)
    assert result.status == ("optimal" if truth.optimum < np.inf else "infeasible")
    assert false_places(result, truth, size, distance) == []


def test_the_check_notices_a_wrong_pool():
    model = Model().maximize([4, 2, 1] @ Binary("x", 3))
    truth, result = evaluate_all(model), model.solve(pool=3, **ONE)
    assert [one.objective for one in result.pool] == [7, 6, 5]
    assert false_places(replace(result, pool=result.pool[::2]), truth, 2, 1) == [
        "a better solution is left out"
    ]
    assert false_places(result, truth, 4, 1) == ["too short a pool"]
    assert "too near" in false_places(result, truth, 3, 2)[0]


@pytest.mark.parametrize("listed", [True, False])
def test_random_models_agree_with_brute_force(listed):
    with nullcontext() if listed else without_listing():
        for seed in range(24 if listed else 12):
            model, domains, _ = draw(seed)
            if lower(model).program.size <= 16 and DATA[seed % len(DATA)] != "wide":  # Sure to be proven.
                check_pool(model, [3, 6, 200 if listed else 4][seed % 3], 1 + seed % 4 % 3, domains)


def one_row(seed):
    rng = np.random.default_rng(seed)
    x = Integer("k", 3, lower=-1, upper=3) if seed % 5 == 0 else Binary("x", 7)
    (weights, costs), unit = rng.integers(-3 * (seed % 2), 9, (2, x.size)), [1, 10, np.pi][seed % 3]
    total, side = weights / unit @ x, weights @ rng.integers(0, 2, x.size) / unit
    rows = [[total <= side], [total >= side], [total == side], []][seed % 4]
    return Model().maximize(costs / unit @ x).subject_to(rows)


def test_one_row_agrees_with_brute_force():
    with without_listing():
        for seed in range(24):
            check_pool(one_row(seed), [5, 300][seed // 4 % 2], 1 + seed % 7 // 5)


def best_values(values, weights, capacity, count):
    table = np.full((capacity + 1, count), -np.inf)
    table[:, 0] = 0
    for value, weight in zip(values, weights, strict=True):
        both = np.hstack([table[weight:], table[: capacity + 1 - weight] + value])
        table[weight:] = -np.sort(-both, axis=1)[:, :count]
    return table[-1].tolist()


@pytest.mark.parametrize(("items", "correlated"), [(22, False), (1000, False), (300, True)])
def test_the_best_packings(items, correlated):
    weights, values = np.random.default_rng(items).integers(1, 60, (2, items))
    values, x = weights + 10 if correlated else values, Binary("x", items)
    result = Model().maximize(values @ x).subject_to(weights @ x <= 300).solve(pool=30, **ONE)
    assert result.status == "optimal" and result.bound == result.objective
    assert [one.objective for one in result.pool] == best_values(values, weights, 300, 30)
    assert len({one[x].tobytes() for one in result.pool}) == 30


def test_a_changed_choice_counts_as_two_entries():
    pick = OneHot("pick", (3, 3))
    with without_listing():
        check_pool(Model().minimize((np.arange(9).reshape(3, 3) ** 2 * pick).sum()), 5, 3)


def test_an_unproven_pool_is_full_and_apart_but_not_optimal():
    rng, x, seen = np.random.default_rng(0), Binary("x", 60), []
    model = Model().maximize(x @ rng.integers(-9, 10, (60, 60)) @ x)
    result = model.solve(
        pool=4, distance=7, method=Conga(generations=1, exact=False), callback=seen.append, **ONE
    )
    assert (result.status, result.stop_reason, len(result.pool)) == ("feasible", "generations", 4)
    assert min((a[x] != b[x]).sum() for a, b in itertools.combinations(result.pool, 2)) >= 7
    assert [one.objective for one in result.pool] == sorted(
        model.evaluate(one).objective for one in result.pool
    )[::-1]
    assert seen[-1].objective == result.objective
    assert model.solve(pool=4, callback=lambda _: True, **ONE).stop_reason == "callback"


@pytest.mark.parametrize(
    "options", [{"pool": 0}, {"pool": 2.5}, {"pool": True}, {"distance": 2}, {"pool": 2, "distance": 0}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(SettingsError, match=list(options)[-1]):
        Model().maximize(Binary("x", 2).sum()).solve(**options)
