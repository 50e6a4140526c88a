import itertools
import threading
import time
from collections import Counter

import numpy as np
import pytest

import discopt
from discopt import Binary, Conga, Integer, Model, ModelError, OneHot, Permutation, blackbox

SHORT = {"method": Conga(generations=3), "seed": 0}


def recorded(function):
    def wrapper(point):
        wrapper.calls[tuple(point.ravel().tolist())] += 1
        return function(point)

    wrapper.calls = Counter()
    return wrapper


@pytest.mark.parametrize("seed", range(8))
def test_small_models_agree_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    table, limit, cents = rng.normal(size=(3,) * 4), rng.normal(size=(3,) * 4), rng.integers(1, 99, 4)
    table[rng.random(table.shape) < 0.2] = np.nan
    k, cap = Integer("k", 4, lower=-1, upper=1), int(cents[0] - cents[1])
    score, risk = (recorded(lambda point, t=t: t[tuple(point + 1)]) for t in (table, limit))
    model = Model().maximize(2 * blackbox(score, k) + cents / 100 @ k)
    result = model.subject_to(cents / 100 @ k <= cap / 100, blackbox(risk, k) <= 0.3).solve(seed=seed)
    allowed = [point for point in itertools.product((-1, 0, 1), repeat=4) if cents @ point <= cap]
    values = [2 * table[at] + cents @ p / 100 for p in allowed if limit[at := tuple(np.add(p, 1))] <= 0.3]
    assert result.status == "optimal" and result.objective == pytest.approx(np.nanmax(values))
    for function in (score, risk):
        assert set(function.calls) <= set(allowed) and max(function.calls.values()) == 1


@pytest.mark.parametrize("kind", ["choose", "groups", "order", "levels", "equations"])
def test_each_point_is_called_once_and_keeps_the_cheap_rows(kind):
    rng, x = np.random.default_rng(0), Binary("x", 40)
    a = rng.integers(1, 9, (2, 40))
    x, rows, holds = {
        "choose": (x, [x.sum() == 7], lambda p: sum(p) == 7),
        "groups": (OneHot("x", (10, 4)), [], lambda p: (np.reshape(p, (10, 4)).sum(1) == 1).all()),
        "order": (Permutation("x", 7), [], lambda p: (np.reshape(p, (7, 7)).sum(0) == 1).all()),
        "levels": (k := Integer("x", 6, lower=2, upper=40), [k.sum() == 90], lambda p: sum(p) == 90),
        "equations": (x, [a @ x == [100, 90]], lambda p: (a @ p == [100, 90]).all()),
    }[kind]
    weights = rng.normal(size=x.shape)
    score = recorded(lambda point: float(np.sin((weights * point).sum())))
    model = Model().minimize(blackbox(score, x)).subject_to(*rows)
    result = model.solve(method=Conga(generations=1), seed=0)
    assert len(score.calls) > 10 and max(score.calls.values()) == 1 and all(map(holds, score.calls))
    assert result.status == "feasible" and result.objective == min(
        score(np.reshape(p, x.shape)) for p in list(score.calls)
    )


def test_the_surrogate_finds_in_few_calls_what_chance_would_not():
    weights, x = np.random.default_rng(0).normal(size=30), Binary("x", 30)
    model, best = (
        Model().maximize(blackbox(lambda w: np.tanh(weights @ w / 10), x)),
        np.tanh(weights.clip(0).sum() / 10),
    )
    first, again = model.solve(**SHORT), model.solve(threads=1, **SHORT)
    assert first.objective == pytest.approx(best) and len(first.history) == len(again.history)


def test_an_error_comes_out_with_the_best_so_far():
    seen = []

    def fragile(point):
        if len(seen) == 20:
            raise ZeroDivisionError("mine")
        seen.append(int(point.sum()))
        return seen[-1]

    with pytest.raises(ZeroDivisionError, match="mine") as raised:
        Model().maximize(blackbox(fragile, Binary("x", 50))).solve()
    assert raised.value.result.objective == max(seen) and raised.traceback[-1].name == "fragile"


@pytest.mark.parametrize(
    ("value", "named"), [(None, "None"), ("3", "str"), (np.ones(2), r"ndarray of shape \(2,\)")]
)
def test_a_wrong_type_is_named(value, named):
    with pytest.raises(ModelError, match=f"must return one number, but returned {named}"):
        Model().maximize(blackbox(lambda _: value, Binary("x", 3))).solve()


@pytest.mark.parametrize("size", [3, 40])
def test_no_call_where_the_cheap_rows_clash(size):
    x, score = Binary("x", size), recorded(sum)
    result = Model().maximize(blackbox(score, x)).subject_to(x.sum() >= 2, 2 * x.sum() <= 3).solve()
    assert result.status == "infeasible" and not score.calls


def test_no_call_begins_after_the_time_limit():
    score = recorded(lambda point: time.sleep(0.5) or 1)
    result = Model().maximize(blackbox(score, Binary("x", 40))).solve(time_limit=0.45)
    assert len(score.calls) <= 1 and result.stop_reason == "time_limit"


def test_calls_overlap_only_when_allowed():
    x, pair, threads = Binary("x", 3), threading.Barrier(2, timeout=30), set()
    Model().maximize(blackbox(lambda p: threads.add(threading.current_thread()) or 0, x)).solve()
    assert threads == {threading.current_thread()}
    number = itertools.count()

    def meeting(point):
        if next(number) < 2:
            pair.wait()
        return point.sum()

    assert Model().maximize(blackbox(meeting, x, workers=2)).solve().objective == 3


def test_a_checkpoint_and_a_start_are_used(tmp_path):
    x, needle = Binary("x", 40), np.arange(40) % 3 == 0
    model, path = Model().maximize(blackbox(lambda p: (p == needle).all(), x)), tmp_path / "run.discopt"
    brief = {"method": Conga(generations=1), "checkpoint": path}
    assert model.solve(start={x: needle}, **brief).objective == model.solve(**brief).objective == 1


def test_a_slow_torch_function_is_called_sparingly():
    x, points = Binary("x", 12), Counter()

    def slow(batch):
        for row in batch:
            points[tuple(row.tolist())] += 1
            time.sleep(0.01)
        return batch.sum(1)

    result = Model().maximize(discopt.function(slow, x)).subject_to(x.sum() <= 1).solve(time_limit=10)
    del points[(0.5,) * 12]
    assert (result.status, result.objective) == ("optimal", 1) and sorted(points.values()) == [1] * 13


@pytest.mark.parametrize("distance", [1, 3])
def test_a_pool_holds_the_best_and_no_point_is_called_twice(distance):
    weights, seen = np.random.default_rng(0).normal(size=(7, 7)), []

    def score(point):
        seen.append(tuple(point))
        return float(np.sin(point @ weights).sum())

    x = Binary("x", 7)
    model = Model().maximize(blackbox(score, x)).subject_to(x.sum() <= 3)
    result = model.solve(pool=4, distance=distance, seed=0)
    assert len(seen) == len(set(seen)) == 64
    wanted = []
    for point in sorted(map(np.array, seen), key=score, reverse=True):
        if all((point != other).sum() >= distance for other in wanted):
            wanted.append(point)
    assert result.status == "optimal"
    assert np.array_equal([solution[x] for solution in result.pool], wanted[:4])
