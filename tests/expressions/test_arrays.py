"""Labels, NumPy's spellings, names and printing."""

import json

import numpy as np
import pandas as pd
import pytest

import discopt
from discopt import Binary, Integer, Model, ModelError, OneHot, Permutation, Spin
from discopt.expressions.variables import columns
from discopt.lowering.lower import lower
from tests.expressions.helpers import value

CUBE = np.arange(24).reshape(2, 3, 4) % 7 - 2
ITEMS = ["tent", "stove", "map"]


@pytest.mark.parametrize(
    "operation",
    [
        lambda u: u[1, ::-1, None, [0, 2]],
        lambda u: u[..., -1][CUBE[..., 0] > 0],
        lambda u: u.sum(axis=(0, 2)) + u.mean(axis=-1, keepdims=True),
        lambda u: np.prod(u, axis=1) + np.min(u, axis=1) * np.max(u),
        lambda u: u.transpose(1, 0, 2).reshape(6, -1).T,
        lambda u: u @ CUBE[0].T + CUBE[0, :, :3] @ u[..., :3],
        lambda u: u @ u.transpose(0, 2, 1) + (CUBE @ u[0, 0])[..., None] + (u[0, 0, :3] @ u)[:, :3, None],
        lambda u: np.cumsum(u, axis=1)[:, 1:] + np.diff(u, axis=1),
        lambda u: np.vstack([u[0], u[1, 0]]) + np.hstack([u[0, 0, 0], u[1, 1, 1:]]),
        lambda u: (
            np.outer(u[0, 0], [1, 2]) + np.trace(u[0]) + np.dot(u[0, 0], u[1, 1]) + np.dot(2, u[0, 0, 0])
        ),
        lambda u: np.triu(u[0], 1) + np.tril(u[1]) + np.diag(u[0])[:, None] + np.diag(u[0, 0])[:3],
        lambda u: (
            CUBE[0, 0].dot(u[1, 0]) + np.array([u[0], u[1]]).sum() + CUBE[0] @ np.array(u[0, 0]) @ u[0, :, 0]
        ),
        lambda u: np.clip(u, 0, 3) + np.roll(u, 1, axis=2) + np.tile(u[0, 0, :2], 2),
        lambda u: np.linalg.norm(u[0], axis=1) + np.linalg.norm(u[0, 0], 1) + np.linalg.norm(u[1, 0], np.inf),
        lambda u: np.log1p(np.square(u)) + np.log2(u + 3) + (u + 3) ** (CUBE / 2) + (u + 3.0) ** -2,
        lambda u: np.where(CUBE > 0, u, 9) + np.where(u > 1, CUBE, -u),
        lambda u: np.any(u > 3, axis=2) * 2 + np.all(u > -2, axis=2) + np.sum(u == 1, axis=2),
        lambda u: np.array([u[0, 0, 0], 2 * u[1, 1, 1]]) @ u[:, 0, 0] + np.sum([u[0, 0, 0], u[0, 0, 1]]),
        lambda u: sum(row.sum() for row in u) + u[:0].sum() + np.prod(u[:0]) + u[0, 0, :0] @ u[1, 0, :0],
    ],
)
def test_numpy_spellings(operation):
    k = Integer("k", CUBE.shape, lower=-2, upper=4)
    assert operation(k).shape == operation(CUBE).shape
    np.testing.assert_allclose(value(operation(k), k=CUBE), operation(CUBE))


def test_labelled_values_come_back_labelled():
    y = Binary("y", (pd.Index(ITEMS, name="item"), ["am", "pm"]))
    point = [[1, 0], [0, 1], [1, 1]]
    expected = pd.DataFrame(point, pd.Index(ITEMS, name="item"), ["am", "pm"])
    pd.testing.assert_frame_equal(value(y, y=point), expected)
    pd.testing.assert_frame_equal(value(y.T, y=point), expected.T)
    pd.testing.assert_series_equal(value(y.sum(axis=1), y=point), expected.sum(axis=1))
    assert value(y[["map", "tent"], "pm"], y=point).to_dict() == {"map": 1, "tent": 0}
    assert value(y[1:, 0], y=point).to_dict() == {"stove": 0, "map": 1}


def test_tables_and_dicts_align_on_both_axes():
    y = Binary("y", (ITEMS, ["am", "pm"]))
    costs = pd.DataFrame({"pm": [1, 2, 4], "am": [8, 16, 32]}, index=ITEMS[::-1])
    point = [[1, 0], [0, 1], [0, 0]]
    for data in (costs, costs.to_dict("index"), costs.stack().to_dict()):
        assert value((data * y).sum(), y=point) == 34
    assert value(costs.T @ y[:, "am"], y=point).to_dict() == {"pm": 4, "am": 32}
    assert Model().minimize((costs * y).sum()).evaluate({y: (costs == 2) * 1}).objective == 2
    assert (
        Model().minimize((costs * y).sum()).evaluate({y: ((costs == 2) * 1).stack().to_dict()}).objective == 2
    )


def test_variables_align_with_each_other_but_selections_go_by_position():
    y, z = Binary("y", ITEMS), Binary("z", ITEMS[::-1])
    assert value(y @ z, y=[1, 0, 0], z=[0, 0, 1]) == 1
    assert value(y[ITEMS] @ y[["stove", "map", "tent"]], y=[1, 1, 0]) == 1
    assert value(y[:-1] @ y[1:], y=[0, 1, 1]) == 1
    assert value(y[1:] @ {"map": 5, "stove": 7}, y=[0, 0, 1]) == 5
    assert value(y[pd.Series({"map": True, "tent": False, "stove": False})].sum(), y=[0, 0, 1]) == 1


def test_integer_labels_are_labels():
    y = Binary("y", [2, 0, 7])
    assert value(y[0] + 2 * y[[7, 2]].sum(), y=[0, 1, 1]) == 3
    assert [value(entry, y=[0, 1, 1]) for entry in y] == [0, 1, 1]
    with pytest.raises(KeyError, match="no label 1"):
        y[1]


@pytest.mark.parametrize(
    "data",
    [{"tent": 1, "stove": 2}, pd.Series(1, [*ITEMS, "rope"]), pd.Series([1, 2, 3]), Binary("z", list("abc"))],
)
def test_mismatched_labels_are_refused(data):
    y = Binary("y", ITEMS)
    for build in (lambda: data @ y, lambda: y * data, lambda: data >= y):
        with pytest.raises(ModelError, match="labels do not match"):
            build()


def test_violations_carry_names_and_amounts():
    y = Binary("y", ITEMS)
    model = Model().subject_to(y.sum() <= 1).subject_to(y <= [1, 0, 1], name="stock")
    model.subject_to((entry == 0 for entry in y[:2]), name="off").subject_to(y[1:] <= 0.5, name=["p", "q"])
    found = {violation.name: violation.amount for violation in model.evaluate({y: [0, 1, 1]}).violations}
    assert found == {"c0": 1, "stock[stove]": 1, "off[1]": 1, "p": 0.5, "q": 0.5}
    with pytest.raises(ModelError, match=r"no value is given for y\[map\]"):
        model.evaluate({y: {"tent": 1, "stove": 0}})


def test_solutions_round_trip_through_json():
    parts = [
        Binary("b"),
        Spin("s", (2, 2)),
        OneHot("a", ([3, 5], [(0, 1), "z"])),
        columns(["x", "C2"], 0, [1, 5]),
    ]
    model = Model().minimize(sum(part.sum() for part in parts))
    lowered = lower(model)
    bits = (np.arange(lowered.program.size) % 2).astype(np.uint8)
    solution = lowered.solution(bits)
    values = json.loads(json.dumps(solution.to_dict()))
    assert list(values) == list(model.variables) == ["b", "s", "a", "x", "C2"]
    assert solution["C2"] == solution[model.variables["C2"]] == values["C2"] == 2
    assert lowered.encode(values).tolist() == bits.tolist()


def test_text():
    x, k = Binary("x", 20), Integer("k", upper=9)
    model = (
        Model().maximize(np.arange(20) @ x - discopt.log(1 + k) / 2).subject_to(x[:2] - 1 >= -k, name="cap")
    )
    assert str(model).splitlines() == [
        "maximize    x[1] + 2*x[2] + 3*x[3] + 4*x[4] + 5*x[5] + 6*x[6] + 7*x[7] + ... (12 more terms)"
        " - 0.5*log(k + 1)",
        "subject to  cap[0]: x[0] + k >= 1",
        "            cap[1]: x[1] + k >= 1",
        "over        Binary('x', 20), Integer('k', lower=0, upper=9)",
    ]
    assert repr((x[0] - k) ** 2 * (k + 1) / abs(k)) == "1/abs(k)*(x[0] - k)**2*(k + 1)"
    assert len(repr(Binary("y", (300, 300)) * 2 <= 1)) < 200


def test_latex_escapes_names():
    y, p = Binary("a_b", ["50% {off}"]), Permutation("p", 2)
    latex = Model().minimize(discopt.sqrt(y.sum()) * 1e-7).subject_to(p[0, 1] <= 0, name="$")._repr_latex_()
    assert r"1 \cdot 10^{-7}\,\sqrt{\text{a}\_\text{b}_{\text{50}\%\text{ }\{\text{off}\}\text{}}}" in latex
    assert r"p_{0,1} \le 0 && \text{(}\$\text{)}" in latex
    assert r"p \in \{0, 1\}^{2 \times 2}" in latex


def test_a_function_of_data_alone_is_data():
    reach = np.maximum(0, 3 - discopt.abs(np.array([-4, -1, 0, 2.5])))
    assert reach.op == "constant" and reach.data.tolist() == [0, 2, 3, 0.5]
