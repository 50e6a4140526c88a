"""Soft constraints, ranked goals and `remove`, against brute force."""

import itertools
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import discopt
from discopt import Binary, Conga, Integer, Model, ModelError, OneHot, SettingsError

SAMPLES = Path(__file__).parent / "samples"
POINTS = np.array(list(itertools.product([0, 1], repeat=7)))
x = Binary("x", 7)


def names(model):
    return [constraint.row_name(at) for constraint in model.constraints for at in range(constraint.size)]


@pytest.mark.parametrize("seed", range(8))
def test_soft_constraints_agree_with_brute_force(seed):
    random = np.random.default_rng(seed)
    gains, rows, sides = random.integers(-9, 10, 7), random.integers(-3, 6, (6, 7)), random.integers(0, 9, 6)
    weights, sign = random.integers(0, 5, 6) / (1 + seed % 2), (-1) ** (seed // 2)
    model = (Model().minimize if sign == 1 else Model().maximize)(gains @ x).subject_to(x.sum() <= 5)
    model.subject_to(rows[:2] @ x <= sides[:2], name="most", weight=weights[:2])
    model.subject_to(rows[2] @ x >= sides[2], rows[3] @ x == sides[3], name="r", weight=list(weights[2:4]))
    model.subject_to({"either": x[0] | x[1], "less": rows[5] @ x < sides[5]}, weight=weights[4])
    over = POINTS @ rows.T - sides
    columns = [*over.T[:2], -over[:, 2], abs(over[:, 3]), 1 - POINTS[:, :2].max(1), over[:, 5] + 1]
    amounts = np.maximum(np.column_stack(columns), 0)
    values = POINTS @ gains + sign * amounts @ [*weights[:5], weights[4]]

    result = model.solve(seed=0)
    assert result.status == "optimal"
    assert result.objectives == (sign * (sign * values)[POINTS.sum(1) <= 5].min(),) == (result.objective,)
    own = amounts[(result[x] == POINTS).all(1)][0]
    broken = zip(["most[0]", "most[1]", "r[0]", "r[1]", "either", "less"], own, strict=True)
    assert [(v.name, v.amount, v.soft) for v in result.violations] == [(n, a, True) for n, a in broken if a]
    verdict = model.evaluate(result)
    assert (verdict.feasible, verdict.objective) == (True, result.objective)
    assert verdict.violations == result.violations and not model.evaluate({x: [1] * 7}).feasible


def test_soft_constraints_alone_are_minimised_and_weights_go_by_label():
    a = OneHot("a", ["p", "q"])
    model = Model().subject_to(a >= 1, name="wish", weight=pd.Series({"q": 5, "p": 2}))
    seen = []
    result = model.solve(callback=seen.append)
    assert (result.sense, result.objective, result[a]["q"]) == ("minimize", 2, 1)
    assert [v.name for v in result.violations] == [v.name for v in seen[-1].violations] == ["wish[p]"]
    assert "wish[q]: a[q] >= 1  (weight 5)" in str(model)
    assert Model().subject_to(a >= 1, weight=np.inf).solve().status == "infeasible"


@pytest.mark.parametrize(
    ("weight", "cause"),
    [
        (-1, "negative"),
        ([1] * 6 + [-2], "-2"),
        (np.nan, "finite"),
        ("high", "finite"),
        ([1, 2], "shape"),
        (x, "variables"),
        (np.ones((2, 7)), "shape"),
    ],
)
def test_bad_weights(weight, cause):
    model = Model()
    with pytest.raises(ModelError, match=cause):
        model.subject_to(x <= 0, weight=weight)
    assert not model.constraints


@pytest.mark.parametrize("seed", range(8))
def test_ranked_goals_agree_with_brute_force(seed):
    random = np.random.default_rng(seed)
    goals, signs, row = random.integers(-1, 2, (3, 7)), random.choice([-1, 1], 3), random.integers(1, 6, 7)
    unit, model = [1, 0.1][seed % 2], Model().subject_to(row @ x <= 12)
    for rank, (goal, sign) in enumerate(zip(goals, signs, strict=True)):
        getattr(model, "then_" * bool(rank) + ("minimize" if sign == 1 else "maximize"))(unit * goal @ x)
    seen = []
    result = model.solve(seed=0, callback=seen.append, time_limit=30 if seed < 4 else None)
    best = min(map(tuple, signs * (POINTS[POINTS @ row <= 12] @ goals.T)))
    assert (result.status, result.stop_reason) == ("optimal", "optimal")
    assert result.objectives == pytest.approx(unit * signs * best) == unit * goals @ result[x]
    assert result.objective == result.objectives[0] == result.bound == result.solution.objective
    steps = [tuple(signs * (goals @ each[x])) for each in seen]
    assert steps == sorted(set(steps), reverse=True) and steps[-1] == best


def two_goals():
    k = Integer("k", upper=5)
    model = Model().maximize(x.sum()).then_minimize([4, 2, 6, 1, 7, 3, 5] @ x + abs(k - 3))
    return model.subject_to(x.sum() <= 3, name="few")


def test_a_variable_of_a_later_goal_has_a_value_from_the_start():
    result = two_goals().solve(callback=lambda so_far: so_far["k"] >= 0)
    assert (result.status, result.stop_reason, len(result.objectives)) == ("feasible", "callback", 2)


def test_optimal_needs_every_goal_proven():
    y = Binary("y", 40)
    ties = np.triu(np.random.default_rng(0).integers(-9, 10, (40, 40)))
    model = Model().maximize(y[0]).then_minimize(y @ ties @ y)
    first, second = (model.solve(method=Conga(generations=1, exact=False), seed=3) for _ in range(2))
    assert (first.status, first.objective, first.stop_reason) == ("feasible", 1, "generations")
    assert (first[y] == second[y]).all() and first.seed == 3 and first.effort
    assert model.solve(start=first, time_limit=0).objectives == first.objectives


def test_a_target_is_for_the_first_goal_and_the_others_follow():
    result = two_goals().solve(target=1, start={x: [0, 0, 0, 0, 1, 0, 0], "k": 0})
    assert result.objective >= 1 and result["k"] == 3
    assert result.objectives[1] == sum(range(1, result.objective + 1))


def test_a_checkpoint_keeps_the_point_that_is_best_by_every_goal(tmp_path):
    assert two_goals().solve(checkpoint=tmp_path / "run.discopt").objectives == (3, 6)
    assert two_goals().solve(checkpoint=tmp_path / "run.discopt", time_limit=0).objectives == (3, 6)


def test_goals_of_an_infeasible_model_and_undefined_goals():
    result = two_goals().subject_to(x.sum() >= 4, name="many").solve()
    assert (result.status, result.objectives, set(result.conflict)) == ("infeasible", (), {"few", "many"})
    assert Model().minimize(x.sum()).then_minimize(discopt.log(x.sum())).solve().objectives == (1, 0)


def test_misplaced_goals():
    with pytest.raises(ModelError, match="begin with minimize"):
        Model().then_minimize(x.sum())
    with pytest.raises(ModelError, match="scalar"):
        Model().minimize(x[0]).then_maximize(x)
    with pytest.raises(SettingsError, match="one goal"):
        two_goals().solve(method=Conga.paper())
    with pytest.raises(SettingsError, match="one solution"):
        Model().maximize(x.sum()).solve(method=Conga.paper(), pool=2)
    assert len(two_goals().minimize(x[0]).goals) == 1


def test_goals_and_weights_are_saved(tmp_path):
    model = two_goals().subject_to(x[3:5] <= 0, name="avoid", weight=[2.5, 1])
    model.write(tmp_path / "a.discopt")
    read = map(discopt.read, (tmp_path / "a.discopt", SAMPLES / "goals-v2.discopt"))
    for same in (*read, pickle.loads(pickle.dumps(model))):
        assert str(same) == str(model) and same.solve().objectives == (3, 9)
    assert json.loads((tmp_path / "a.discopt").read_text())["version"] == 2
    model.remove("avoid").minimize(x[0]).write(tmp_path / "a.discopt")
    assert json.loads((tmp_path / "a.discopt").read_text())["version"] == 1


def test_remove():
    y = Binary("y", ["p", "q"])
    model = Model().maximize(x.sum() + y.sum()).subject_to(x[0] <= 0, x[1] <= 0, name="off")
    model.subject_to(x[2] <= 0).subject_to(y <= 0, name="offer", weight=[3, 4]).subject_to(
        x[3:5] <= 0, name=["a", "b"]
    )
    before = model.copy()
    assert model.remove("off").remove("offer[p]").remove("b") is model
    assert names(model) == ["c2", "offer[q]", "a"] and model.constraints[1].weight == [4]
    assert (model.solve().objective, before.solve().objective) == (6, 2)
    assert names(model.remove("offer").subject_to(x[5] <= 0)) == ["c2", "a", "c5"]
    assert list(model.minimize(x.sum()).variables) == ["x"]
    for name, advice in (
        ("ofer", "did you mean 'offer'"),
        ("offer[z]", "no constraint"),
        (x <= 0, "takes a name"),
    ):
        with pytest.raises(ModelError, match=advice):
            before.remove(name)


@pytest.mark.parametrize(("count", "distance"), [(5, 1), (3, 3), (20, 4)])
def test_the_best_few_by_all_goals(count, distance):
    y, k = Binary("y", 3), Integer("k", upper=2)
    model = Model().maximize(y.sum()).then_minimize([1, 2, 4] @ y + 8 * k).subject_to(y.sum() + k <= 3)
    points = [np.array(p) for p in itertools.product((0, 1), (0, 1), (0, 1), range(3)) if sum(p) <= 3]
    expected = []
    for point in sorted(points, key=lambda p: (-p[:3].sum(), p @ [1, 2, 4, 8])):
        if all((point != other).sum() >= distance for other in expected):
            expected.append(point.tolist())
    result = model.solve(pool=count, distance=distance, seed=0)
    assert [[*found[y], found[k]] for found in result.pool] == expected[:count]
    assert (result.status, result.objectives) == ("optimal", (3, 7))


def test_a_pool_of_ranked_goals_that_is_cut_short_claims_nothing():
    model = two_goals()
    result = model.solve(pool=4, time_limit=0, start=model.solve())
    assert (result.status, result.stop_reason, result.objectives) == ("feasible", "time_limit", (3, 6))
    assert model.subject_to(x.sum() >= 4).solve(pool=4).status == "infeasible"


@pytest.mark.parametrize("seed", range(6))
def test_groups_removal_soft_rows_goals_and_pools_together(seed, tmp_path):
    random = np.random.default_rng(seed)
    keys, gains, table = random.choice(list("abc"), 4), random.integers(-3, 4, 4), random.integers(0, 5, 3)
    groups, unit = sorted(set(keys.tolist())), [1, 0.01, 1e6][seed % 3]
    caps = dict(zip(groups, random.integers(0, 4, 3).tolist(), strict=False))
    dropped, count, distance = random.choice(groups), int(random.integers(1, 5)), int(random.integers(1, 4))
    k = Integer("k", 4, upper=2)
    model = Model().maximize(unit * gains @ k).then_minimize(discopt.take(table, k).sum())
    model.then_minimize([1, 3, 9, 27] @ k).subject_to(k.sum(by=keys) <= caps, name="cap")
    model.subject_to(discopt.all_different(k[:3]), weight=2 * unit).subject_to(k.sum() >= 99, name="gone")
    model.remove(f"cap[{dropped}]").remove("gone").write(tmp_path / "a.discopt")

    def goals(point):
        return 2 * (3 - len(set(point[:3]))) - gains @ point, table[point].sum(), point @ [1, 3, 9, 27]

    expected = []
    for point in sorted(map(np.array, itertools.product(range(3), repeat=4)), key=goals):
        fits = all(point[keys == key].sum() <= cap for key, cap in caps.items() if key != dropped)
        if fits and all((point != other).sum() >= distance for other in expected):
            expected.append(point.tolist())
    same = discopt.read(tmp_path / "a.discopt") if seed % 2 else model
    result = same.solve(pool=count, distance=distance, seed=0)
    assert (result.status, [found["k"].tolist() for found in result.pool]) == ("optimal", expected[:count])


@pytest.mark.parametrize(("size", "status"), [(2, "optimal"), (7, "feasible")])
def test_a_heavy_weight_makes_no_tie_of_a_real_difference(size, status):
    y, z = Binary("y", size), Binary("z")
    model = Model().minimize(0.01 * y.sum()).then_maximize(y.sum())
    result = model.subject_to(1000.5 * z >= 1000.5, weight=1e13).solve(seed=0)
    assert (result.status, result.objectives) == (status, (0, 0))
    assert (result.stop_reason == "optimal") == (status == "optimal")
