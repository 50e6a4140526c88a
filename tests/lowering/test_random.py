"""Random expressions, built twice from one recipe: on variables, and on NumPy arrays."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from discopt import Binary, Integer, Model, Spin
from discopt.lowering.lower import lower
from tests.expressions.helpers import all_bits, checked_program

pytestmark = pytest.mark.filterwarnings("ignore:a constraint is plain True")

N = 3
x, s, k = Binary("x", N), Spin("s"), Integer("k", lower=-1, upper=1)


def finite(u):
    return np.where(np.isfinite(u), u, np.nan) if isinstance(u, np.ndarray) else u


def select(condition, *read):
    """NumPy's comparisons say False for NaN; the language says undefined."""
    if isinstance(condition, np.ndarray):
        return np.where(np.isnan(sum(read)), np.nan, condition)
    return 1 * condition


def where(condition, u, v):
    chosen = np.where(condition, u, v)
    return chosen + 0 * condition if isinstance(chosen, np.ndarray) else chosen


def dense(c):
    return np.outer(c, c[::-1]) + np.eye(N)


# Each step takes two vectors and integer data, and gives a vector.
LINEAR = [
    lambda u, v, c: u + v,
    lambda u, v, c: u - v[::-1],
    lambda u, v, c: c - u,
    lambda u, v, c: c * u,
    lambda u, v, c: u / 4,
    lambda u, v, c: int(c[0]) * u + 1,
    lambda u, v, c: dense(c) @ u,
    lambda u, v, c: u @ dense(c),
    lambda u, v, c: sparse.csr_array(dense(c)) @ u + 0 * u.sum(),
    lambda u, v, c: u[c % N],
    lambda u, v, c: u - v.sum(),
    lambda u, v, c: (u[:, None] + c * v).T.sum(axis=int(c[0]) % 2),
    lambda u, v, c: (dense(c) @ np.stack([u, v, u], axis=1) @ dense(c + 1)).reshape(-1)[1::3],
    lambda u, v, c: np.concatenate([u, v])[2:5],
    lambda u, v, c: np.stack([u[0] + v[1], sum(u), 2 * v[2] - v[2]]),
]
POLYNOMIAL = [
    lambda u, v, c: u * v,
    lambda u, v, c: (c * u) * (2 * v[::-1]),
    lambda u, v, c: u**2,
    lambda u, v, c: u @ dense(c) @ v + c,
    lambda u, v, c: np.prod(u) + v,
    lambda u, v, c: (np.stack([u, v]).T @ np.stack([v, u]))[1],
]
NON_LINEAR = [
    lambda u, v, c: np.abs(u),
    lambda u, v, c: np.maximum(u, c),
    lambda u, v, c: np.minimum(u, v),
    lambda u, v, c: np.max(u) + c,
    lambda u, v, c: finite(np.log(u + 1 / np.pi)),
    lambda u, v, c: np.sqrt(u + 1 / np.e),
    lambda u, v, c: finite(u / (v + np.pi / 7)),
    lambda u, v, c: np.exp(np.tanh(u)),
    lambda u, v, c: np.sin(u) + c * np.cos(v),
    lambda u, v, c: 2 ** np.sin(u),
    lambda u, v, c: select(u <= c + 0.123, u),
    lambda u, v, c: where(select(u > 0.321, u), v, c),
    lambda u, v, c: where(select(u > 0.321, u), finite(np.log(u)), v),
]
LOGIC = [
    lambda u, v, c: u & v[::-1],
    lambda u, v, c: u | np.roll(v, 1),
    lambda u, v, c: u ^ v[c % N],
    lambda u, v, c: ~u,
    lambda u, v, c: (1 * u == 1 * v[::-1]) ^ (1 * v > int(c[0]) % 2),
    lambda u, v, c: np.maximum(u, np.min(v)) & np.minimum(v[::-1], np.max(u)),
    lambda u, v, c: (dense(c) @ (1 * u) <= c) | v,
    lambda u, v, c: (dense(c) @ (1 * u) == c) | ~v,
    lambda u, v, c: (dense(c) / 8 @ (1 * u) >= c / 8) & v,
    lambda u, v, c: ~u | (np.abs(dense(c) @ (1 * v)) < 3),
]


def recipes(steps, longest):
    data = st.lists(st.integers(-3, 3), min_size=N, max_size=N).map(np.array)
    step = st.tuples(st.sampled_from(steps), st.integers(1, 3), st.integers(1, 6), data)
    return st.lists(step, min_size=1, max_size=longest)


def cook(recipe, vectors):
    with np.errstate(all="ignore"):
        for step, first, second, data in recipe:
            vectors.append(step(vectors[-first % len(vectors)], vectors[-second % len(vectors)], data))
    return vectors[-1]


def numbers(x, s, k):
    return [x * np.ones(N), s + np.arange(N) * k * 1.0, 1.0 - x]


@pytest.mark.parametrize(
    "steps", [LINEAR, LINEAR + 2 * POLYNOMIAL, LINEAR[:7] + POLYNOMIAL[:3] + 2 * NON_LINEAR]
)
@settings(max_examples=25)
@given(data=st.data())
def test_expressions_agree_with_numpy_and_programs_with_the_model(steps, data):
    recipe = data.draw(recipes(steps, 5))
    expression = cook(recipe, numbers(x, s, k))
    model = Model().maximize(expression[0] + 0 * (x[0] + s + k))
    model.subject_to(data.draw(st.sampled_from([expression[1] <= 1.234, expression[2] >= -0.77, True])))
    checked_program(model)
    lowered = lower(model)
    for bits in all_bits(lowered.program.size)[::7]:
        point = lowered.solution(bits)
        expected = cook(recipe, numbers(point[x], point[s], point[k]))
        np.testing.assert_allclose(point[expression].astype(float), expected, rtol=1e-9, atol=1e-9)


@settings(max_examples=60)
@given(recipes(LOGIC, 4), st.sampled_from(["holds", "fails", "equals", "counts"]))
def test_logic_agrees_with_numpy_and_programs_with_the_model(recipe, use):
    y = Binary("y", (2, N))
    truth = 1 * cook(recipe, list(y))
    rule = {"holds": truth[0] >= 1, "fails": truth[0] == 0, "equals": truth[0] == y[1, 2], "counts": True}[
        use
    ]
    model = Model().maximize([1, -2, 4] @ truth).subject_to(rule)
    # Multiplied out, four nested steps can pass 2**53; such a program is exact but supports no proof.
    assert checked_program(model).faithful or len(recipe) == 4
    for bits in all_bits(2 * N)[::5].reshape(-1, 2, N):
        expected = cook(recipe, list(bits == 1))
        assert model.evaluate({y: bits}).objective == [1, -2, 4] @ expected


@given(recipes(LINEAR + 3 * POLYNOMIAL, 4))
def test_to_sympy_agrees_with_numpy(recipe):
    symbolic = cook(recipe, numbers(x, s, k))[0].to_sympy()
    for values in ([1, 0, 1, -1, -1], [0, 1, 1, 1, -1]):
        expected = cook(recipe, numbers(np.array(values[:3]), *values[3:]))
        point = dict(zip(["x[0]", "x[1]", "x[2]", "s", "k"], values, strict=True))
        found = symbolic.xreplace({symbol: point[symbol.name] for symbol in symbolic.free_symbols})
        assert float(found) == pytest.approx(expected[0])
