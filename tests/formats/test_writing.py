"""What is written reads back as the same model, here and in other solvers; the rest is refused."""

import math
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import discopt
from discopt import Binary, FormatError, Integer, Model, OneHot, Permutation, Spin
from tests.formats.helpers import arrays, feasible_points, highs_optimum, highs_reading, table

SIZE = 3
WHOLE = st.integers(-9, 9)
# Multiples of 1/8 add up without rounding, in whatever order.
FRACTIONS = st.integers(-40, 40).map(lambda eighths: eighths / 8)
LITERALS = st.tuples(st.integers(0, SIZE - 1), st.booleans())


def literal(x, drawn):
    return 1 - x[drawn[0]] if drawn[1] else x[drawn[0]]


@st.composite
def polynomials(draw, x, numbers, degree):
    terms = draw(st.lists(st.tuples(numbers, st.lists(LITERALS, max_size=degree)), max_size=4))
    return 0 * x.sum() + sum(weight * math.prod(literal(x, f) for f in factors) for weight, factors in terms)


@st.composite
def models(draw, numbers, degree, integers=False, clauses=False):
    x = Binary("x", SIZE)
    if integers and draw(st.booleans()):
        lower = np.array(draw(st.lists(st.integers(-2, 1), min_size=SIZE, max_size=SIZE)))
        x = Integer("x", SIZE, lower, lower + draw(st.lists(st.integers(0, 2), min_size=SIZE, max_size=SIZE)))
    model = draw(st.sampled_from([Model.minimize, Model.maximize]))(
        Model(), draw(polynomials(x, numbers, degree))
    )
    for _ in range(draw(st.integers(0, 3))):
        if clauses:
            model.subject_to(
                sum(literal(x, f) for f in draw(st.lists(LITERALS, min_size=1, max_size=2, unique=True))) >= 1
            )
        else:
            body = draw(polynomials(x, numbers, degree))
            model.subject_to(draw(st.sampled_from([body <= 1, body >= -1, body == 0])))
    return model


def written(model, format, reader=None):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"model.{format.split('-')[-1]}")
        model.write(path, format)
        return (reader or discopt.read)(path)


def assert_round_trip(model, format):
    again = written(model, format)
    assert again.sense == model.sense
    assert table(again) == table(model)


@pytest.mark.parametrize("format", ["mps", "fixed-mps", "lp", "qplib"])
@settings(max_examples=20)
@given(models(FRACTIONS, 2, integers=True))
def test_quadratic_round_trip(format, model):
    assert_round_trip(model, format)


@settings(max_examples=20)
@given(models(WHOLE, 4))
def test_opb_round_trip(model):
    assert_round_trip(model, "opb")


@pytest.mark.parametrize("format", ["wcnf", "old-wcnf"])
@settings(max_examples=20)
@given(models(WHOLE, 4, clauses=True))
def test_wcnf_round_trip(format, model):
    assert_round_trip(model, format)


@settings(max_examples=20)
@given(st.data())
def test_cnf_round_trip(data):
    assert_round_trip(Model().minimize(data.draw(polynomials(Binary("x", SIZE), WHOLE, 3))), "cnf")


@settings(max_examples=20)
@given(models(st.floats(-1e9, 1e9), 4, integers=True))
def test_native_round_trip(model):
    assert_round_trip(model, "discopt")


@pytest.mark.parametrize("format", ["mps", "fixed-mps", "lp"])
@settings(max_examples=20)
@given(models(FRACTIONS, 1, integers=True))
def test_highs_finds_the_same_optimum(format, model):
    best = (max if model.sense == "maximize" else min)(feasible_points(model).values(), default=None)
    assert written(model, format, highs_optimum) == pytest.approx(best)


@pytest.mark.parametrize("format", ["mps", "lp", "opb"])
def test_scip_finds_the_same_quadratic_optimum(format):
    pyscipopt = pytest.importorskip("pyscipopt")

    def optimum(path):
        solver = pyscipopt.Model()
        solver.hideOutput()
        solver.readProblem(str(path))
        solver.optimize()
        return solver.getObjVal()

    x = Binary("x", 3) if format == "opb" else Integer("x", 3, -1, 2)
    model = Model().maximize(3 * x[0] * x[1] - 2 * x[2] ** 2 + 5 * x[2] + 4)
    model.subject_to(x[0] * x[2] + 2 * x[1] ** 2 + x[0] <= 3)
    assert written(model, format, optimum) == pytest.approx(max(feasible_points(model).values()))


@pytest.mark.parametrize("format", ["mps", "lp", "qplib"])
@settings(max_examples=20)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_double_reads_back_exactly(format, value):
    assert table(written(Model().minimize(value * Binary("x")), format))[1][0] == value


@pytest.mark.parametrize("format", ["mps", "lp", "opb", "wcnf", "cnf", "qplib", "discopt"])
def test_logic_becomes_linear_rows(format):
    x = Binary("x", 4)
    model = Model().subject_to(x[0] | x[1] | ~x[2], discopt.implies(x[0], x[3]), x[1] != x[2], ~x.prod())
    assert list(feasible_points(written(model, format))) == list(feasible_points(model))
    if format in ("mps", "lp"):
        assert written(model, format, highs_optimum) == 0


@pytest.mark.parametrize("format", ["mps", "lp"])
def test_implications_and_bounded_maxima_become_linear_rows(format):
    b, k = Binary("b"), Integer("k", 2, -3, 3)
    model = Model().maximize(k.sum() + 3 * b)
    model.subject_to(discopt.implies(b, k.sum() <= 1), abs(k[0] - k[1]) <= 2, k.max() <= 2 + b)
    assert_round_trip(model, format)
    assert written(model, format, highs_optimum) == max(feasible_points(model).values())


def test_functions_that_are_polynomials_on_bits():
    x = Binary("x", 3)
    objective = (
        abs(x[0] - x[1])
        + 2 * discopt.minimum(1, x.sum())
        + discopt.maximum(1 - x.sum(), 0)
        + 4 * (x[0] ^ x[2])
        + 8 * x.min()
    )
    assert_round_trip(Model().minimize(objective + discopt.where(x[0], x[1] * x[2], 3) + x.sum() ** 3), "opb")


@pytest.mark.parametrize("format", ["mps", "lp"])
def test_implied_rows_and_spins(format):
    p, a, s = Permutation("p", 2), OneHot("a", 2), Spin("s")
    model = Model().minimize(p[0, 1] + 2 * a[0] + 4 * s * a[1])
    assert table(written(model, format)) == table(model)


@pytest.mark.parametrize("format", ["mps", "fixed-mps", "lp", "qplib", "discopt"])
def test_names_are_never_merged(format):
    scalars = [
        "x",
        "x",
        "a b",
        "a_b",
        "a-b",
        "End",
        "RHS",
        "inf",
        "1",
        "*",
        "é",
        "è",
        "x~2",
        "y(0,1)",
        "a\nb",
    ]
    parts = [Binary(name) for name in scalars] + list(Binary("y", [(0, 1), "(0, 1)", "0,1"]))
    model = Model().maximize(sum(2**k * part for k, part in enumerate(parts)))
    for part, name in zip(parts[:4], ["obj", "OBJ", "r", "r"], strict=True):
        model.subject_to(part <= 0, name=name)
    again = written(model, format)
    assert sum(variable.size for variable in arrays(again)) == len(parts)
    if "mps" in format or format == "lp":
        assert written(model, format, highs_optimum) == 2 ** len(parts) - 16


@pytest.mark.parametrize("format", ["mps", "lp"])
def test_names_say_what_they_are(format):
    take = Binary("take", ["tent", "gas stove"])
    model = Model().minimize(Integer("k", (1, 2), upper=3).sum()).subject_to(take <= 1, name="once")
    lp = written(model, format, lambda path: highs_reading(path).getLp())
    assert lp.col_names_ == ["take(tent)", "take(gas_stove)", "k(0,0)", "k(0,1)"]
    assert lp.row_names_ == ["once(tent)", "once(gas_stove)"]


@pytest.mark.parametrize("format", ["mps", "lp", "qplib", "opb", "wcnf", "discopt"])
def test_a_model_without_variables(format):
    assert table(written(Model().minimize(0), format)) == [(0, True)]


x, k = Binary("x", 3), Integer("k", upper=5)


@pytest.mark.parametrize(
    ("model", "format", "reason"),
    [
        (Model().minimize(discopt.log(1 + x.sum())), "lp", "log"),
        (Model().minimize(0 * discopt.log(x.sum())), "lp", "log"),
        (Model().minimize(abs(k - 2)), "mps", "abs"),
        (Model().minimize(discopt.maximum(0, [3, 2, 2] @ x - 4)), "opb", "maximum"),
        (Model().minimize(x.prod()), "qplib", "product of 3 variables in the objective"),
        (Model().minimize((2**60 + 1) * x[0]), "mps", "53 bits"),
        (Model().minimize(x[0] / 3), "fixed-mps", "0.333"),
        (Model().minimize(k), "opb", "'k', which is not binary"),
        (Model().subject_to(x.sum() / 2 <= 1, name="half"), "opb", "0.5 in constraint 'half'"),
        (Model().subject_to(x.sum() <= 1, name="few"), "wcnf", "'few', which is not a clause"),
        (Model().minimize(x[0]).subject_to(x.sum() >= 1), "cnf", "both constraints and an objective"),
        (Model().minimize(1000 * x[0]), "cnf", "weight 1000"),
        (Model().minimize(x[0]), "knapsack", "can be written as"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, model, format, reason):
    path = tmp_path / "model"
    path.write_text("earlier")
    with pytest.raises(FormatError, match=reason):
        model.write(path, format)
    assert path.read_text() == "earlier"
