from inspect import isfunction

import numpy as np
import pytest
import sympy
from sympy import Abs, Eq, Max, Min, Ne, Piecewise, Rational, Sum

import discopt
from discopt import Binary, Model, ModelError, Spin
from discopt.lowering.lower import lower
from tests.expressions.helpers import all_bits, checked_program, feasible_set, points_where

a, b, c = symbols = sympy.symbols("a b c")
i, j = sympy.symbols("i j", integer=True)
v = sympy.Matrix(symbols)
M = sympy.Matrix([[1, 2, 0], [0, 3, -1], [4, 0, 1]])


@pytest.mark.parametrize(
    "expression",
    [
        3 * a - b / 2 + 7,
        (a + 2 * b - c) ** 3,
        -2 * a * b * c + sympy.pi * a,
        sympy.log(1 + a + b) * sympy.exp(c) + sympy.log(2 + a, 2),
        sympy.sqrt(a + b + 1) / (1 + c) + 2 ** (a + c) + (a + 2) ** (b - c),
        sympy.sin(a) + sympy.cos(b + c) * sympy.tanh(a) + sympy.tan(b) + sympy.cosh(c) - sympy.sinh(a),
        Abs(a - 2 * b) + Max(a, b + c, Rational(1, 2)) - Min(a, c),
        Piecewise((sympy.log(a + b), a + b > 0), (5, Eq(c, 1)), (a - 1, True)),
        Piecewise((1, (a > b) | ((c < 1) & Ne(a, b))), (2, True)),
        sympy.sign(a - b) + sympy.Heaviside(b - c) + sympy.KroneckerDelta(a, c),
        v.T * M * v,
        (M * v).dot(v) + (M * v).norm(1),
        Sum((a + i * b) ** 2, (i, 0, 3)) + sympy.Product(c + i, (i, 1, 3)),
    ],
    ids=str,
)
def test_expressions_have_sympys_values(expression):
    model = Model().minimize(expression)
    model.minimize(model.objective + 0 * discopt.sum(list(symbols)))
    assert checked_program(model).faithful
    scalar = expression[0] if expression.is_Matrix else expression
    for bits in all_bits(3).tolist():
        point = dict(zip(symbols, bits, strict=True))
        expected = float(scalar.subs(point).doit())
        assert model.evaluate(point).objective == pytest.approx(expected)
        assert float(model.objective.to_sympy().subs(point)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("relation", "holds"),
    [
        (a + b + c <= 2, lambda a, b, c: a + b + c <= 2),
        (a + b > c, lambda a, b, c: a + b > c),
        (Eq(a + b, c), lambda a, b, c: a + b == c),
        (Ne(a + b, c), lambda a, b, c: a + b != c),
        ((a | ~b) & c, lambda a, b, c: (a or not b) and c),
        (a ^ b ^ c, lambda a, b, c: a ^ b ^ c),
        (a >> (b + c >= 2), lambda a, b, c: not a or b + c >= 2),
        (sympy.Equivalent(a, b, c), lambda a, b, c: a == b == c),
        (sympy.ITE(a, b, ~c), lambda a, b, c: b if a else not c),
        (Eq(M * v, sympy.Matrix([1, -1, 5])), lambda a, b, c: (a, b, c) == (1, 0, 1)),
        (Piecewise((c, a + b >= 1)) <= 0, lambda a, b, c: a + b >= 1 and not c),
    ],
    ids=lambda case: "" if isfunction(case) else str(case),
)
def test_relations_and_logic_are_constraints(relation, holds):
    model = Model().subject_to(relation)
    assert list(model.variables) == ["a", "b", "c"]
    assert feasible_set(model) == points_where(3, lambda point: holds(*point))
    checked_program(model)


def test_sums_over_indexed_symbols():
    x, weights = sympy.IndexedBase("x"), sympy.Array([5, 6, 7])
    model = Model().maximize(
        Sum(weights[i] * x[i], (i, 0, 2)) + Sum(M[i, j] * x[i] * x[j], (j, 0, i), (i, 0, 2))
    )
    model.subject_to(Sum(x[i], (i, 0, 2)) <= 2)
    solution = lower(model).solution(np.array([1, 0, 1], np.uint8))
    assert solution.objective == 12 + 6
    assert (solution[x].tolist(), solution[x[2]], solution[x[0] + 2 * x[2]]) == ([1, 0, 1], 1, 3)
    assert checked_program(model).network is None


def test_matrix_symbols():
    y = sympy.MatrixSymbol("y", 3, 1)
    model = Model().minimize(2 * y.T * M * y).subject_to(y[0, 0] + sympy.Trace(y * y.T) <= 2)
    assert feasible_set(model) == points_where(3, lambda p: p[0] + p.sum() <= 2)
    solution = lower(model).solution(np.array([0, 1, 1], np.uint8))
    assert (solution.objective, solution[y].tolist()) == (6, [[0], [1], [1]])


def test_symbols_mix_with_variables():
    x = Binary("x", 2)
    model = Model().minimize(a * x[0] + x[1] * b + sympy.sqrt(4) * x[0]).subject_to(a <= x[1], x[0] >= b)
    assert model.evaluate({x: [1, 1], a: 1, "b": 0}).objective == 3


def test_symbols_that_share_a_name_stay_apart():
    model = Model().minimize(a - sympy.Symbol("a", integer=True) + Binary("a"))
    assert len(model.variables) == 3


@pytest.mark.parametrize(
    ("expression", "named"),
    [
        (sympy.floor(a / 2), "floor"),
        (sympy.Function("f")(a), "f is not"),
        (sympy.Integral(a, a), "Integral"),
        (sympy.I * a, "I is not"),
        (sympy.oo * a, "oo"),
        (Sum(sympy.IndexedBase("x")[i], (i, 0, j)), "fixed integers"),
        (Sum(a * i, (i, 0, 10**12)), "limit"),
        (Spin("s").to_sympy(), "s is not"),
    ],
    ids=str,
)
def test_what_is_unsupported_is_refused_by_name(expression, named):
    with pytest.raises(ModelError, match=named):
        Model().minimize(expression)


def test_to_sympy():
    x, y = Binary("x", 2), Binary("y")
    x0, x1, y0 = map(sympy.Symbol, ["x[0]", "x[1]", "y"])
    assert ([2, 10**30] @ x + discopt.sqrt(y + 1)).to_sympy() == 2 * x0 + 10**30 * x1 + sympy.sqrt(y0 + 1)
    assert (x * y).to_sympy().tolist() == [x0 * y0, x1 * y0]
    assert (x.sum() + 1 <= 2).to_sympy() == (x0 + x1 <= 1)
