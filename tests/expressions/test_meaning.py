"""The model means what was written, or says what to write."""

import datetime
import operator
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy
from numpy.lib.stride_tricks import sliding_window_view

import discopt
from discopt import Binary, Integer, Model, ModelError, OneHot, Permutation, Spin
from tests.expressions.helpers import value

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CUBE = np.arange(24).reshape(2, 3, 4) % 7 - 2
ITEMS = ["p", "q", "r"]
x = Binary("x", 3)


@pytest.mark.parametrize(
    "operation",
    [
        lambda u: u.any(0) * 2 + u.all(0) + (u > 0).any(0) * 4 + (u > 0).all(-1, keepdims=True)[0] * 8,
        lambda u: np.count_nonzero(u, axis=1) + np.count_nonzero(u + 2) + np.count_nonzero(u > 1),
        lambda u: u.cumsum(1) + (u > 0).cumsum(-1) + u.cumprod(2) + np.add.accumulate(u) + u.cumsum()[5],
        lambda u: u.std() + u.var(1, ddof=1) + np.std(u / 3, axis=(0, 1)) + np.var(np.tile(u, 10)),
        lambda u: np.ptp(u, axis=1) + np.ptp(u) + np.average(u, 1, [1, 2, 5]) + np.average(u, weights=CUBE),
        lambda u: np.einsum("ijk,ik->j", u, CUBE[:, 0]) + np.einsum("ii", u[0, :, :3]),
        lambda u: np.einsum("ab,cd,ac,bd", CUBE[0], CUBE[1], u[0, :, :3], u[0, [0, 1, 2, 0]]),
        lambda u: (
            np.einsum("...j,kj", u, CUBE[0])
            + np.einsum("i...->...", u)[:, 0]
            + np.einsum(",i", 2, u[0, 0, :3])
        ),
        lambda u: np.tensordot(u, CUBE[0]) + np.inner(u[:, 0], CUBE[0, 0]) + np.vdot(u, CUBE),
        lambda u: np.interp(u, [-1, 0.5, 3], [4, 1, 2]) + np.interp(u[0, 0, 0], [0, 1], [5, 6], -1, 9),
        lambda u: np.interp([0.5, 7], [0, 1, 2, 3], u[0, 0]),
        lambda u: sliding_window_view(u, 3, axis=2).sum(-1) + sliding_window_view(u[0], (3, 3)).max(),
        lambda u: np.convolve(u[0, 0], [1, 2], "same") + np.convolve([1, 2, 3], u[0, 1])[:4],
        lambda u: np.correlate([1, 2], u[0, 0], "same") + np.correlate(u[0, 0], u[1, 1]),
        lambda u: (
            np.diff(u, prepend=0) + np.diff(u, 2)[..., :1] + np.pad(u[..., :2], ((0, 0), (0, 0), (1, 1)))
        ),
        lambda u: (
            np.select([u > 2, u < 0], [u, 7], 1) + np.isin(u, [1, 3, 3]) + np.sign(u) + u.clip(0, np.inf)
        ),
        lambda u: (
            np.subtract.outer(u[0, 0], u[1, 1])
            + np.maximum.reduce(u[0])
            + np.delete(np.append(u[0, 0], 1), 1)
        ),
        lambda u: np.std([u[0, 0, 0], u[0, 0, 1]]) + np.choose(1 * (u[0, 0] > -1), [u[1, 0], 9]) + u[0, 0],
        lambda u: np.column_stack(np.split(u[0, 0], 2)) + np.rot90(u[0])[:2, :2],
        lambda u: (
            -(1 * (u > 1))
            + (u > 1) / 2
            + (u > 0) ** 2
            + abs(u < 0)
            + (u > 0).mean()
            + (u > 1).T.T.astype(int)
        ),
    ],
)
def test_numpy_spellings(operation):
    k = Integer("k", CUBE.shape, lower=-2, upper=4)
    assert operation(k).shape == operation(CUBE).shape
    np.testing.assert_allclose(value(operation(k), k=CUBE), operation(CUBE), atol=1e-12)


@pytest.mark.parametrize(
    "per_person",
    [
        lambda w: np.roll(w, 1, axis=1).sum(1),
        lambda w: np.swapaxes(w, 0, 1).sum(0),
        lambda w: np.moveaxis(w, 0, -1).sum(0),
        lambda w: np.squeeze(np.expand_dims(w, 1)).sum(1),
        lambda w: np.ravel(w.sum(1, keepdims=True)),
        lambda w: w.sum(1, keepdims=True).flatten(),
        lambda w: np.take(w, [1, 0], axis=0).sum(1),
        lambda w: np.flip(w).sum(1),
        lambda w: np.tile(w, 2)[:, :4].sum(1),
        lambda w: np.broadcast_to(w, (3, 2, 4))[0].sum(1),
        lambda w: sliding_window_view(w, 4, axis=1).sum((1, 2)),
        lambda w: w.cumsum(1)[:, -1],
        lambda w: np.take_along_axis(w, np.array([[3, 2, 1, 0]]), 1).sum(1),
        lambda w: np.diag(w.sum(1)).sum(1),
        lambda w: np.einsum("ij->i", w),
        lambda w: discopt.stack({name: w[name].sum() for name in ("ann", "bob")}),
    ],
)
def test_labels_survive_moves(per_person):
    work = Binary("work", (["ann", "bob"], 4))
    spare = pd.Series({"bob": 0, "ann": 10}) - per_person(work)
    assert value(spare, work=[[1, 1, 1, 0], [0, 0, 0, 1]]).to_dict() == {"ann": 7, "bob": -1}


@pytest.mark.parametrize(
    "put",
    [
        lambda frame, y: operator.setitem(frame, "y", y) or frame,
        lambda frame, y: frame.assign(y=y),
        lambda frame, y: frame.assign(y=frame.gain.where(frame.gain < 0, y)),
        lambda frame, y: operator.setitem(frame, ["y"], y[:, None]) or frame,
        lambda frame, y: frame.insert(0, "y", y) or frame,
        lambda frame, y: pd.DataFrame({"gain": frame.gain, "y": y}),
        lambda frame, y: frame.assign(y=pd.Series(y, index=frame.index)),
        lambda frame, y: operator.setitem(frame.loc, (slice(None), "y"), y) or frame,
    ],
)
def test_a_column_goes_by_label_or_is_refused(put):
    y = Binary("y", ITEMS)
    try:
        frame = put(pd.DataFrame({"gain": [1, 7, 50]}, index=["p", "r", "q"]), y)
    except ModelError as error:
        assert 'frame["x"] = x' in str(error)
    else:
        assert value((frame["gain"] * frame["y"]).sum(), y=[0, 1, 0]) == 50


@pytest.mark.parametrize(
    "lose",
    [
        lambda y: y[ITEMS],
        lambda y: y[:, None].reshape(3),
        lambda y: 2 * discopt.concatenate([y[:1], y[1:]]) + 1,
        lambda y: discopt.stack([y[item] for item in ITEMS]),
    ],
)
def test_the_same_labels_in_another_order_never_pair_in_silence(lose):
    y, z = Binary("y", ITEMS), Binary("z", ITEMS[::-1])
    for combine in (operator.le, operator.matmul):
        with pytest.warns(UserWarning, match="same labels in another order") as caught:
            combine(lose(y), z)
        assert caught[0].filename == __file__
    assert value(lose(y) @ z[ITEMS], y=[1, 0, 0], z=[0, 0, 1]) == value(lose(y)[0], y=[1, 0, 0])
    assert value(lose(y).unlabelled() @ z, y=[1, 0, 0], z=[1, 0, 0]) == value(lose(y)[0], y=[1, 0, 0])
    assert value(y[::-1] @ y + y @ np.roll(y, 1), y=[1, 0, 1]) == 3


def test_lost_labels_warn_beside_a_series():
    with pytest.warns(UserWarning, match="another order"):
        Binary("y", (ITEMS, 4)).reshape(3, 2, 2).sum((1, 2)) * pd.Series(1, ITEMS[::-1])


@pytest.mark.parametrize("labels", [list, pd.MultiIndex.from_tuples])
def test_parts_of_tuple_labels(labels):
    arc = Integer("arc", labels([(0, 1), (0, 2), (1, 2), (2, 3)]), upper=9)
    for key, expected in (
        (np.s_[0, :], {1: 1, 2: 2}),
        (np.s_[:, 2], {0: 2, 1: 4}),
        (np.s_[3, :], {}),
        (np.s_[[1, 2], :], {(1, 2): 4, (2, 3): 8}),
    ):
        assert value(arc[key], arc=[1, 2, 4, 8]).to_dict() == expected
    assert value(arc[0, :] @ {2: 10, 1: 1} + arc[2, 3], arc=[1, 2, 4, 8]) == 29
    flow = Binary("flow", (labels([("a", "b"), ("a", "c"), ("b", "c")]), 2))
    for chosen in (flow["a", :, 1], flow["a"][:, 1], flow[("a", slice(None)), 1]):
        assert value(chosen, flow=[[0, 1], [1, 0], [1, 1]]).to_dict() == {"b": 1, "c": 0}
    for key in (np.s_[7, :], (1, 0), np.s_[0, 1:]):
        with pytest.raises(KeyError):
            arc[key]


def test_assigning_the_goal():
    model = Model().subject_to(x.sum() <= 2)
    model.objective, model.sense = [4, 5, 6] @ x, "max"
    assert (model.sense, model.solve().objective, list(model.variables)) == ("maximize", 11, ["x"])
    model.objective += Binary("y")
    assert (model.solve().objective, list(model.variables)) == (12, ["x", "y"])
    for field, wrong in (("sense", "up"), ("sense", -1), ("sense", None), ("objective", x)):
        with pytest.raises(ModelError):
            setattr(model, field, wrong)
    model.objective = None
    assert (model.sense, model.solve().objective) == (None, 0)


def test_assigning_bounds():
    k = Integer("k", 2, upper=3)
    model = Model().maximize(k[0] - k[1])
    k.upper, k.lower = [7, 3], 2
    assert model.solve().objective == 5
    flag, index, shifted = Integer("f", upper=1), Integer("i", upper=2), Integer("s", lower=1, upper=2)
    model = Model().maximize(5 * (flag == 1) + discopt.take([1, 2, 3], index) + ~(shifted - 1))
    index.upper = 1
    assert model.solve().objective == 8
    for variable, field, wrong in (
        *((v, "upper", 3) for v in (flag, index, shifted, x, Spin("s"), OneHot("a", 2))),
        *((k, "upper", bound) for bound in (1, 2.5, None, [1, 2, 3])),
        *((k, foreign, 3) for foreign in ("ub", "upBound")),
    ):
        with pytest.raises(ModelError):
            setattr(variable, field, wrong)
    with pytest.raises(ValueError, match="read-only"):
        flag.upper[0] = 3


def test_an_entry_is_found_again_in_a_set_or_dict():
    grid, named = Binary("grid", (2, 2)), Binary("named", ITEMS)
    assert len({x[0], x[1], x[1], x[-3], x[np.int64(1)], *x[:2], *np.asarray(x)[:2]}) == 2
    assert {grid[1, 0]: 4}[grid[1][0]] == {grid.T[0, 1]: 4}[grid.ravel()[2]] == {named["q"]: 4}[named[1]] == 4


def test_plain_true_warns():
    p, q = sympy.symbols("p q")
    k = Integer("k", 3, upper=2)
    for rule, advice in ((p != q, r"sympy\.Ne"), (len(set(k)) == 3, "all_different")):
        with pytest.warns(UserWarning, match=advice) as caught:
            Model().subject_to(rule)
        assert caught[0].filename == __file__


def test_an_empty_sum_holds_in_silence():
    assert Model().subject_to(sum(x[at] for at in []) <= 1).evaluate({}).feasible


def test_differing_from_itself_is_infeasible():
    k = Integer("k", 12, upper=500)
    for rule in (k[:, None] != k, k[0] != k[0]):
        with pytest.warns(UserWarning, match="all_different"):
            result = Model().subject_to(rule, name="apart").solve()
        assert result.status == "infeasible" and len(result.conflict) == 1


def test_the_keys_of_a_dict_are_names():
    model = Model().subject_to({"cap": x.sum() <= 1, "pair": [x[0] <= 0, x[1] <= 0]})
    model.subject_to({(1, "a"): x[2] <= 0}, name="arc").subject_to({7: x[2] <= 0})
    assert [c.name for c in model.constraints] == ["cap", "pair[0]", "pair[1]", "arc[1,a]", "c4[7]"]


def test_plus_equals_adds_a_constraint():
    model = Model().maximize(x.sum())
    model += x[:2].sum() <= 1
    model += x[2] <= 0, "off"
    assert (model.solve().objective, model.constraints[1].name) == (1, "off")


def test_a_change_in_a_callback_warns_unless_it_stops():
    model = Model().maximize(x.sum())
    with pytest.warns(UserWarning, match="solve again"):
        assert model.solve(callback=lambda _: model.subject_to(x[0] <= 0) and None).objective == 3
    model.solve(callback=lambda _: model.subject_to(x[1] <= 0))
    assert model.solve().objective == 1


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda: Model().solve(5), "time_limit=5"),
        (lambda: Integer("z", 0, 10), "lower=0, upper=10"),
        (lambda: Binary("y", 3, 4), r"\(rows, columns\)"),
        (lambda: Permutation("p", 3, 3), "one tuple"),
        (lambda: Model().maximize(lambda w: w.sum()), "blackbox"),
        (lambda: Model().subject_to(lambda w: w.sum() <= 1), "blackbox"),
        (lambda: operator.iadd(Model(), x.sum()), "minimize"),
        (lambda: np.eye(3).dot(x) <= 1, "discopt.stack"),
        (lambda: pd.Series(list(x)).groupby([0, 0, 1]).sum() <= 1, "discopt.stack"),
        (lambda: np.argmax(x), "OneHot"),
        (lambda: x[: x.sum()], "np.arange"),
        (lambda: discopt.all_different(*x), "one array or list"),
        (lambda: setattr(x, "vtype", "C"), "change nothing"),
        (lambda: np.interp(x, [1, 0], [0, 1]), "increase"),
        (lambda: np.einsum("ij", x), "einsum"),
        (lambda: np.arange(3).astype("m8[ns]") @ x, "choose a unit"),
        (lambda: pd.Series(pd.date_range("2024-01-01", periods=3)) @ x, "choose a unit"),
        (lambda: x * np.timedelta64(1, "D"), "choose a unit"),
        (lambda: x * [1, np.timedelta64(1, "ns"), 2.5], "choose a unit"),
        (lambda: x <= datetime.timedelta(1), "choose a unit"),
        (lambda: Model().minimize(x.sum()).evaluate({x: [0.99999, 0, 0]}), "not 0.99999$"),
    ],
)
def test_first_attempts_say_what_to_write(mistake, advice):
    with pytest.raises(discopt.DiscoptError, match=advice):
        mistake()


@pytest.mark.parametrize(
    ("owner", "name", "advice"),
    [
        (discopt, "Continuous", "small units"),
        (x, "value", r"result\[e\]"),
        (Model(), "add", "subject_to"),
        (x <= 1, "only_enforce_if", "implies"),
    ],
)
def test_names_from_other_tools_point_to_ours(owner, name, advice):
    with pytest.raises(AttributeError, match=advice):
        getattr(owner, name)


def test_shifting_right_is_implication():
    assert value((x[0] == 1) >> (x[1:] >= 1), x=[1, 0, 1]).tolist() == [0, 1]
    assert value(x[1] >> x, x=[1, 0, 1]).all()


def test_near_integers_of_other_solvers_are_taken():
    assert Model().maximize([1, 2, 4] @ x).evaluate({x: [0.9999999999, -1e-9, 1.0000001]}).objective == 5


@pytest.mark.parametrize("name", ["add", "sub", "mul", "truediv", "matmul", "le", "ge", "eq"])
def test_polars_on_the_left(name):
    polars = pytest.importorskip("polars")
    y, apply = Binary("y", 3) + 1, getattr(operator, name)
    expected = apply(np.array([2, 1, 4]), np.array([2, 1, 2]))
    assert np.array_equal(value(apply(polars.Series([2, 1, 4]), y), y=[1, 0, 1]), expected)
    assert np.array_equal(apply(polars.Series([2, 1, 4]), polars.Series([2, 1, 2])), expected)


def test_pickles_of_the_first_release_load():
    """The sample must stay readable for good: never write it anew."""
    old = pickle.loads((Path(__file__).parent / "samples" / "release-0.1.pickle").read_bytes())
    model, result = old["model"], old["result"]
    assert (result.objective, result[old["load"]], result[old["k"]].tolist()) == (12, 5, [1, 2])
    assert model.evaluate(result).objective == model.solve(method=old["method"]).objective == 12
    assert not old["verdict"].feasible and "optimal" in str(result)
    model.subject_to(old["rule"], old["x"]["tent"] <= 0).remove("link").then_minimize(old["load"])
    assert pickle.loads(pickle.dumps(model)).solve().objectives == (9, 3)


def test_frames_meet_both_axes_by_label():
    work = Binary("work", (["ann", "bob"], ["mon", "tue"]))
    pay = pd.DataFrame([[1, 2], [40, 50]], index=["bob", "ann"], columns=["tue", "mon"])
    shifts = [[1, 0], [0, 1]]
    assert value(np.vdot(pay, work), work=shifts) == 51
    with pytest.warns(UserWarning, match="another order"):
        work.ravel() @ pay.stack()
    assert value(work[pay > 45], work=shifts).tolist() == [1]


def test_a_diagonal_across_crossed_labels_warns():
    arc = Binary("arc", (ITEMS, ITEMS[::-1]))
    for pair in (np.trace, np.diag, np.diagonal, lambda arc: np.einsum("ii", arc)):
        with pytest.warns(UserWarning, match="another order"):
            pair(arc)
    assert value(Binary("arc", (ITEMS, ITEMS)).trace(), arc=np.eye(3)) == 3


def test_a_column_of_the_same_labels_in_another_order_warns():
    frame = pd.DataFrame({"item": ITEMS, "gain": [1, 50, 7]})
    y = Binary("y", frame["item"])
    frame["y"] = y
    frame = frame.sort_values("gain")
    with pytest.warns(UserWarning, match=r"x\[frame\['item'\]\]") as caught:
        frame["y"] = y
    assert caught[0].filename == __file__
    frame["y"] = y[frame["item"]]
    assert value((frame["gain"] * frame["y"]).sum(), y=[0, 1, 0]) == 50


def test_names_and_several_keys_go_by_label():
    y = Binary("y", ITEMS)
    frame = pd.DataFrame({"team": list("aab"), "size": [1, 2, 1]}, index=["r", "p", "q"])
    assert Model().subject_to(y <= 0, name=frame["team"]).constraints[0].name == ("a", "b", "a")
    sums = value(([1, 2, 4] * y).sum(by=[frame["team"], frame["size"]]), y=[1, 1, 1])
    assert sums.to_dict() == {("a", 1): 4, ("a", 2): 1, ("b", 1): 2}


def test_a_date_is_found_by_its_text():
    day = Binary("day", pd.date_range("2024-01-01", periods=3))
    assert day["2024-01-02"] is day[1]
    for text in ("2024-01", "2024-03-01", "soon"):
        with pytest.raises(KeyError, match="no label"):
            day[text]


def test_a_polars_series_selects():
    y = Binary("y", ITEMS)
    for key in (["r", "q"], [False, True, True]):
        assert value(y[pytest.importorskip("polars").Series(key)].sum(), y=[0, 1, 1]) == 2


def test_comparisons_print_as_written():
    k = Integer("k", upper=9)
    assert [str(1 * c) for c in (k == 2, k >= 3, k + x[0] <= 4)] == [
        "(k == 2)",
        "(k >= 3)",
        "(x[0] + k <= 4)",
    ]
