import pickle

import numpy as np
import pytest
import sympy

from discopt.errors import ModelError
from discopt.program.formula import Formula
from discopt.program.tape import array_rules
from tests.backends.network.networks import PARTIAL, TOTAL, formula, torch_function, u, v

MORE = [sympy.Abs(sympy.log(u**2)) * v, u**-3, (1 + u**2) ** -1.5, sympy.Max(u, v, u * v), sympy.exp(u) ** 7]


@pytest.mark.parametrize("expression", TOTAL + PARTIAL + MORE, ids=str)
def test_values_and_slopes_agree_with_autograd(expression):
    torch = pytest.importorskip("torch")
    template = formula(expression)
    points = np.random.default_rng(0).uniform(-1.9, 3, (len(template.symbols), 200))
    arguments = torch.tensor(points, requires_grad=True)
    expected = torch_function(template)(arguments)
    expected.sum().backward()
    _, *slopes = template.gradient_tape.run(points, array_rules(np))
    np.testing.assert_allclose(template.evaluate(points), expected.detach().numpy(), rtol=1e-12)
    np.testing.assert_allclose(np.broadcast_arrays(*slopes), arguments.grad.numpy(), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (sympy.log(u), [np.nan, np.nan, 0]),
        (sympy.exp(-1 / u), [np.e, np.nan, 1 / np.e]),
        (sympy.Max(5, sympy.sqrt(u), evaluate=False), [np.nan, 5, 5]),
        (sympy.Piecewise((sympy.log(u), u > 0), (7, True)), [7, 7, 0]),
        (sympy.Piecewise((1, sympy.sqrt(u) > 0), (2, True)), [np.nan, 2, 1]),
        (sympy.Piecewise((1, u > 0)), [np.nan, np.nan, 1]),
        (sympy.Mul(u, 1 / u, evaluate=False), [1, np.nan, 1]),
        (sympy.Pow(sympy.sqrt(u), 2, evaluate=False), [np.nan, 0, 1]),
        (1 / (1 + sympy.exp(1000 * u)), [1, 0.5, 0]),
        (sympy.exp(1000 * u), [0, 1, np.nan]),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("error")
def test_undefined_points_are_nan(expression, expected):
    np.testing.assert_allclose(Formula(expression, [u]).evaluate([[-1, 0, 1]]), expected)


def test_a_kink_has_the_mean_slope():
    for expression, slope in [(sympy.Abs(u), 0), (sympy.Max(0, u), 0.5), (sympy.Min(0, 4 * u), 2)]:
        assert formula(expression).gradient_tape.run([np.zeros(1)], array_rules(np))[1] == slope


@pytest.mark.parametrize("expression", [*TOTAL, *PARTIAL, *MORE, u**v, sympy.sin(u), 1 / u], ids=str)
def test_bounds_enclose_every_defined_value(expression):
    template, rng = formula(expression), np.random.default_rng(0)
    ends = rng.normal(0, 3, (2, len(template.symbols), 300))
    low, high = np.sort(np.where(rng.random(ends.shape) < 0.5, ends.round(), ends), axis=0)
    least, most = template.bounds(low, high)
    assert not np.isnan([least, most]).any()
    for _ in range(60):
        inside = low + (high - low) * rng.uniform(-0.2, 1.2, low.shape)
        values = template.evaluate(
            np.where(rng.random(low.shape) < 0.3, inside.round(), inside).clip(low, high)
        )
        assert not ((values < least) | (values > most)).any()


def test_bounds_are_tight_where_each_symbol_appears_once():
    bounds = formula(sympy.log(1 + u**2) + sympy.sin(v)).bounds([[-1], [0]], [[2], [2]])
    np.testing.assert_allclose(bounds, [[0], [np.log(5) + 1]], atol=1e-12)


def test_formulas_compare_by_what_they_compute_and_survive_pickling():
    kept = Formula(sympy.Mul(u, 1 / u, evaluate=False), [u])
    assert {kept, pickle.loads(pickle.dumps(kept))} == {kept}
    assert Formula(sympy.log(u), [u]) == Formula(sympy.log(v), [v])
    assert Formula(u / v, [u, v]) != Formula(u / v, [v, u])


def test_an_unsupported_function_is_refused_by_name():
    with pytest.raises(ModelError, match="gamma is not supported"):
        Formula(sympy.gamma(u), [u])
