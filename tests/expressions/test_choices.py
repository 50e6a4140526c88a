"""`take`, `all_different` and sums by group."""

import itertools

import numpy as np
import pandas as pd
import pytest

import discopt
from discopt import Binary, Integer, Model, ModelError, all_different, take
from discopt.lowering.lower import lower
from discopt.program.structure import find_structure
from tests.expressions.helpers import all_bits, checked_program, value

CUBE = np.random.default_rng(0).integers(-9, 10, (3, 4, 3))
ALL = slice(None)


def distinct(values):
    return len(set(np.ravel(values))) == np.size(values)


@pytest.mark.parametrize(
    "key",
    [
        lambda k: k[0],
        lambda k: (ALL, k),
        lambda k: (k[0], k[1] + 1, 2),
        lambda k: (k[:, None], ALL, k),
        lambda k: (np.arange(3), k),
        lambda k: (..., 2 - k),
        lambda k: (slice(1, None), [k[0], 3], -1),
        lambda k: abs(k[0] - k[1]),
    ],
)
def test_variable_indices_follow_numpy(key):
    k, table = Integer("k", 3, upper=2), Integer("table", CUBE.shape, -9, 9)
    of_data = take(CUBE, key(k), 0) if not isinstance(key(k), tuple) else take(CUBE, key(k))
    for point in np.array([[0, 1, 2], [2, 0, 0], [1, 2, 1]]):
        assert np.array_equal(value(table[key(k)], k=point, table=CUBE), CUBE[key(point)])
        assert np.array_equal(value(of_data, k=point), CUBE[key(point)])


@pytest.mark.parametrize("container", [np.array, np.ndarray.tolist, lambda a: pd.Series(a, [5, 1, 0, 9])])
def test_numpys_take(container):
    k, row = Integer("k", 2, upper=3), CUBE[0, :, 0]
    assert value(np.take(container(row), k), k=[3, 1]).tolist() == row[[3, 1]].tolist()
    assert value(np.take(row, k[0] + 2, mode="clip"), k=[3, 1]) == row[3]
    assert np.array_equal(value(np.take(CUBE, k, axis=1), k=[3, 1]), CUBE[:, [3, 1]])
    assert np.take([4, 5], [1]).tolist() == [5]


def test_integer_labels_are_looked_up_and_the_index_keeps_its_own():
    k = Integer("k", ["p", "q"], lower=1, upper=3)
    assert value(take({3: 30, 1: 10, 2: 20}, k), k=[1, 3]).to_dict() == {"p": 10, "q": 30}
    assert value(Binary("y", [3, 2, 1])[k["p"]], k=[3, 1], y=[1, 0, 0]) == 1


@pytest.mark.parametrize(
    "index",
    [
        lambda k, p: np.take([2, 2, 1], k),
        lambda k, p: np.take([3, 1, 2], np.take([2, 0, 1], k)) - 1,
        lambda k, p: k[k[k]],
        lambda k, p: (k + 1)[k] - 1,
        lambda k, p: p @ np.arange(3),
        lambda k, p: np.arange(1, 4) @ p - 1,
        lambda k, p: k[(p * np.arange(3)).sum(1)],
    ],
)
def test_a_choice_may_be_an_index(index):
    k, p, costs = Integer("k", 3, upper=2), discopt.Permutation("p", 3), np.array([7, -2, 4])
    total = take(costs, index(k, p)) @ [1, 10, 100] + 0 * (k.sum() + p.sum())
    model = Model().minimize(total).subject_to(k.sum() == 4)
    points = itertools.product(
        itertools.product(range(3), repeat=3), itertools.permutations(np.eye(3, dtype=int))
    )
    values = [costs[index(np.array(a), np.array(b))] @ [1, 10, 100] for a, b in points if sum(a) == 4]
    assert model.solve().objective == min(values)
    assert model.maximize(total).solve().objective == max(values)


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda k: take([1, 2, 3], k), "from 0 to 3.*places 0 to 2"),
        (lambda k: take([1, 2, 3], take([1, 3, 2, 1], k)), "from 1 to 3"),
        (lambda k: take([1, 2, 3], discopt.OneHot("a", 3)[1:] @ [3, 2]), "from 0 to 3"),
        (lambda k: take([1, 2, 3], discopt.OneHot("a", (2, 2)).sum(0) @ [1, 2]), "from 2 to 4"),
        (lambda k: take([], k), "no entries"),
        (lambda k: take([1, 2, 3, 4], k - 1), "from -1 to 2"),
        (lambda k: take({0: 1, 1: 1, 2: 1, 4: 1}, k), "labels"),
        (lambda k: take([1, 2, 3, 4], k / 2), "integer"),
        (lambda k: take(CUBE, k, 3), "no axis 3"),
        (lambda k: k[k >= 1], "mask"),
        (lambda k: CUBE[0, k[0]], r"discopt.take\(table, k\)"),
        (lambda k: CUBE[0, :, 0][k], "discopt.take"),
        (lambda k: [1, 2, 3, 4][k[0]], "discopt.take"),
        (lambda k: all_different(k / 2), "integer"),
    ],
)
def test_bad_indices(mistake, advice):
    with pytest.raises(ModelError, match=advice):
        mistake(Integer("k", 2, upper=3))


@pytest.mark.parametrize("seed", range(12))
def test_random_models_agree_with_brute_force(seed):
    random = np.random.default_rng(seed)
    low, width = random.integers(0, 2, 3), random.integers(0, 4, 3)
    costs, pairs, shift = (
        random.integers(-9, 10, 5),
        random.integers(-9, 10, (5, 5)),
        random.integers(0, 2, 3),
    )
    spread = [lambda k: k + shift, lambda k: 2 * k - shift, lambda k: k + k[::-1] * shift, lambda k: 99 * k][
        seed % 4
    ]

    def cost(k, lookup):
        return lookup(costs, (k,)).sum() + lookup(pairs, (k[0], k[1])) + k[2] * k[0] - abs(k[1] - k[2])

    k = Integer("k", 3, low, low + width)
    model = Model().minimize(cost(k, take)).subject_to(all_different(spread(k)), k.sum() <= 7)
    points = map(np.array, itertools.product(*map(range, low, low + width + 1)))
    truth = {
        tuple(p): cost(p, np.ndarray.__getitem__) for p in points if distinct(spread(p)) and p.sum() <= 7
    }
    lowered = lower(model)
    bits = all_bits(lowered.program.size)
    values, violations = lowered.program.evaluate(bits)
    feasible = zip(bits[violations == 0], values[violations == 0], strict=True)
    assert {tuple(lowered.encoding.decode(own)): found for own, found in feasible} == truth
    assert all(lowered.judge(lowered.encode({k: point})) == found for point, found in truth.items())
    result = model.solve(seed=0)
    assert result.objective == min(truth.values(), default=None)
    assert result.status == ("optimal" if truth else "infeasible")


def test_they_reach_the_structures_that_the_search_knows(tmp_path):
    k, costs = Integer("k", 3, upper=2), CUBE[:, 0]
    model = Model().minimize(take(costs, (np.arange(3), k)).sum()).subject_to(all_different(k))
    model.write(tmp_path / "a.discopt")
    for same in (model, discopt.read(tmp_path / "a.discopt")):
        program = checked_program(same)
        assert program.is_linear and [p.shape for p in find_structure(program).permutations] == [(3, 3)]
    tour = Model().minimize(take(costs, (k, np.roll(k, 1))).sum()).subject_to(all_different(k))
    assert checked_program(tour).network is None


def test_a_conflict_names_only_what_was_written():
    k = Integer("k", 4, upper=2)
    result = Model().subject_to(all_different(k), name="apart").solve()
    assert (result.status, result.conflict) == ("infeasible", ("apart[0]", "apart[1]", "apart[2]"))


@pytest.mark.parametrize("scale", [1, 1000])
def test_all_different_as_a_value_along_an_axis_and_soft(scale):
    k, point = Integer("k", (3, 3), upper=2), np.array([[0, 1, 2], [1, 1, 1], [2, 0, 2]])
    assert value(1 * all_different(scale * k, axis=1), k=point).tolist() == [1, 0, 0]
    assert value(1 * ~all_different(scale * k, axis=0), k=point).tolist() == [0, 1, 1]
    model = Model().subject_to(all_different(scale * k, axis=1), weight=10)
    assert model.evaluate({k: point}).objective == 30
    few = Model().subject_to(all_different([]), all_different([scale * k[0, 0]]), all_different([k[0, 0], 1]))
    assert few.evaluate({k: point}).feasible and not few.evaluate({k: point[[1, 0, 2]]}).feasible


def test_sums_by_group_agree_with_pandas():
    frame = pd.DataFrame({"team": list("baba"), "age": [1, 1, 2, 1], "n": [1, 2, 4, 8]}, index=list("pqrs"))
    k, shuffled = Integer("k", frame.index, upper=9), frame.iloc[::-1]
    expected = frame.groupby("team").n.sum()
    pd.testing.assert_series_equal(value(k.sum(by=shuffled.team), k=frame.n), expected, check_names=False)
    for keys in (list("baba"), shuffled.team.to_dict(), frame.team.get, np.array(list("baba"))):
        assert value(discopt.sum(k, by=keys), k=frame.n).to_dict() == expected.to_dict()
    both = k.sum(by=shuffled[["team", "age"]])
    assert value(both, k=frame.n).to_dict() == frame.groupby(["team", "age"]).n.sum().to_dict()
    assert value(both.sum(by="age"), k=frame.n).to_dict() == {1: 11, 2: 4}
    assert value((k >= 2).sum(by=frame.team), k=frame.n).to_dict() == {"a": 2, "b": 1}
    every = frame.team.astype(pd.CategoricalDtype(["c", "b", "a"]))
    assert value(k.sum(by=every), k=frame.n).to_dict() == {"c": 0, "b": 5, "a": 10}
    cube = Integer("cube", CUBE.shape, -9, 9)
    assert np.array_equal(value(cube.sum(by=[1, 0, 1])[1], cube=CUBE), CUBE[0] + CUBE[2])
    assert np.array_equal(value(cube.sum(1, by=[1, 0, 1, 0])[:, 0], cube=CUBE), CUBE[:, 1] + CUBE[:, 3])
    model = Model().maximize(k.sum()).subject_to(k.sum(by=frame.team) <= {"b": 3, "a": 7}, name="cap")
    assert [v.name for v in model.evaluate({k: frame.n}).violations] == ["cap[a]", "cap[b]"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ([1, 2], "2 keys"),
        ({"p": 1}, "no key"),
        ([1, None, 2], "position 1"),
        ([1, 2, np.nan], "position 2"),
        ([1, pd.NA, 1], "position 1"),
        ("team", "MultiIndex"),
        ([[1], [2], [3]], "hashable"),
    ],
)
def test_bad_keys(keys, cause):
    with pytest.raises(ModelError, match=cause):
        Binary("y", list("pqr")).sum(by=keys)
