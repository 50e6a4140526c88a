"""The shape that models take in a `Program`, and the way back from its bits."""

import functools
import operator
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import torch
from scipy import sparse

import discopt
from discopt import Binary, Integer, Model, ModelError, OneHot, Permutation, Spin, implies, maximum, where
from discopt.lowering.lower import lower
from discopt.program.face import find_face
from discopt.program.formula import Formula
from discopt.program.tape import array_rules
from tests.expressions.helpers import all_bits, checked_program, feasible_set, points_where, templates

x = Binary("x", 5)
a = np.array([3, -1, 4, 2, 5])
A = np.random.default_rng(0).integers(0, 6, (5, 5))


def test_a_linear_model_keeps_its_arrays():
    program = lower(
        Model().maximize(a @ x + 7).subject_to(A @ x + 1 <= 9, x.sum() >= 1, x[0] == x[1])
    ).program
    assert (program.linear.tolist(), program.offset) == ((-a).tolist(), -7)
    assert np.array_equal(program.rows.toarray(), [*A, [1] * 5, [1, -1, 0, 0, 0]])
    assert program.lower.tolist() == [-np.inf] * 5 + [1, 0]
    assert program.upper.tolist() == [8] * 5 + [np.inf, 0]
    assert program.is_linear and program.rows.has_canonical_format and not program.tolerance.any()


def test_an_empty_model_has_one_feasible_point():
    assert feasible_set(Model()) == feasible_set(Model().minimize(Binary("none", 0).sum())) == {()}


p = Permutation("p", 3)


@pytest.mark.parametrize(
    "objective",
    [
        x @ A @ x,
        x @ (sparse.csr_array(A) @ x),
        (a[:3] * x[[0, 1, 1]] * x[[2, 1, 4]]).sum(),
        sum(A[i, j] * x[i] * x[j] for i in range(5) for j in range(5)),
        ((A @ x - a) ** 2).sum(),
        (A[:3, :3] * (p @ A[2:, 2:] @ p.T)).sum(),
        (x[:-1] ^ x[1:]).sum() + (x[0] | x[1]),
        abs(x[0] - x[1]) + (x[1] == x[2]) + 2 * (x[3] != x[4]) + (x[0] == 0),
        where(x[0], a @ x, 3),
        Integer("k", lower=-2, upper=4) ** 2 * 3 + Spin("s", 2).prod(),
    ],
)
def test_quadratic_objectives_are_multiplied_out(objective):
    program = checked_program(Model().minimize(objective))
    assert program.network is None and program.quadratic.has_canonical_format
    assert (program.quadratic != program.quadratic.T).nnz == 0 and not program.quadratic.diagonal().any()


def test_quadratic_rows_are_pairs():
    network = checked_program(Model().subject_to(x @ A @ x <= 30)).network
    assert not network.layers and len(network.pairs.weight) == np.count_nonzero(np.triu(A + A.T, 1))


def test_a_long_square_stays_factored():
    y = Binary("y", 100_000)
    lower(Model().minimize((y[:2000].sum() - 1) ** 2))
    tracemalloc.start()
    program = lower(Model().minimize((np.arange(1, 100_001) @ y) ** 2)).program
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert templates(program) == [("u0**2", 1)]
    assert peak < 500 * y.size


def test_low_autocorrelation_is_one_layer_over_pairs():
    s = Spin("s", 7)
    program = checked_program(Model().minimize(sum((s[:-k] @ s[k:]) ** 2 for k in range(1, 7))))
    assert templates(program) == [("u0**2", 6)]
    assert len(program.network.pairs.weight) == 21


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        (discopt.log(1 + A @ x).sum(), [("log(u0)", 5)]),
        (sum(i * discopt.log(1 + A[i] @ x) for i in range(1, 5)), [("log(u0)", 4)]),
        (a @ (1 / (1 + discopt.exp(-A @ x))), [("1/(exp(u0) + 1)", 5)]),
        (a @ x / discopt.sqrt(x @ A @ x + 1), [("u1/sqrt(u0)", 1)]),
        (3 * abs(2 * (A @ x) - 7).sum(), [("Abs(u0)", 5)]),
        (maximum(A @ x, a).sum() + discopt.minimum(4, a @ x), [("Max(0, u0)", 6)]),
        ((A @ x).max(), [("Max(u0, u1, u2, u3, u4)", 1)]),
        (3 * x[0] * x[1] * x[2] + discopt.prod(~x) + (x[0] | ~x[1] | x[4]), [("Max(0, u0)", 3)]),
    ],
)
def test_functions_become_few_plain_layers(objective, expected):
    assert templates(checked_program(Model().minimize(objective))) == expected


def test_equal_inner_sums_are_shared():
    network = checked_program(Model().minimize(discopt.sin(a @ x) + discopt.cos(a @ x))).network
    assert len(network.constant) == 2


def test_wide_maxima_and_long_clauses():
    y = Binary("y", 300)
    weights = np.arange(300) * 7 % 300
    lowered = lower(Model().minimize((weights * y).max()).subject_to(functools.reduce(operator.or_, y)))
    assert lowered.program.rows.toarray().tolist() == [[-1] * 300]
    points = (np.random.default_rng(0).random((20, 300)) < 0.05).astype(np.uint8)
    assert lowered.program.evaluate(points).values.tolist() == (points * weights).max(axis=1).tolist()


@pytest.mark.parametrize(
    ("constraint", "holds"),
    [
        (x[0] | ~x[1] | x[2], lambda p: p[0] or not p[1] or p[2]),
        (x[0] & ~x[1], lambda p: p[0] and not p[1]),
        (~(x[0] & x[1] & x[2]), lambda p: not p[:3].all()),
        (x[0] ^ x[1], lambda p: p[0] != p[1]),
        ((x[0] | x[1]) == 1, lambda p: p[:2].any()),
        (x[0] * x[1] == x[2], lambda p: p[0] * p[1] == p[2]),
        (implies(x[0], x[1:]), lambda p: not p[0] or p.all()),
        (implies(x[0] & x[1], x[2] & x[3]), lambda p: not p[:2].all() or p[2:4].all()),
        (implies(x[0], a @ x <= 6), lambda p: not p[0] or a @ p <= 6),
        (implies(~x[0] & x[1], a / 10 @ x >= 0.3), lambda p: p[0] or not p[1] or a @ p >= 3),
        (implies(x[0], a @ x == 7), lambda p: not p[0] or a @ p == 7),
        (implies(a @ x >= 6, x[1]), lambda p: a @ p < 6 or p[1]),
        (~((a @ x >= 6) & x[1]), lambda p: a @ p < 6 or not p[1]),
        (implies(x[0] == 1, a @ x <= 6), lambda p: not p[0] or a @ p <= 6),
        (implies(x[0] < 1, x[1] != 1), lambda p: p[0] or not p[1]),
        (x.max() >= 1, np.any),
        (x.min() == 0, lambda p: not p.all()),
        (discopt.minimum(x[0], x[1]) <= x[2], lambda p: min(p[:2]) <= p[2]),
        (abs(a @ x - 6) <= 2, lambda p: abs(a @ p - 6) <= 2),
        (maximum(a @ x, 3, 9 * x[1]) <= 4 + x[0], lambda p: max(a @ p, 9 * p[1]) <= 4 + p[0]),
        ((A @ x).min() >= 4, lambda p: (A @ p).min() >= 4),
    ],
)
def test_rows_that_are_linear_in_disguise(constraint, holds):
    model = Model().minimize(0 * x.sum()).subject_to(constraint, name="rule")
    assert feasible_set(model) == points_where(5, holds)
    program = checked_program(model)
    assert program.is_linear and program.faithful
    assert all(name.startswith("rule") for name in lower(model).row_names(range(program.row_count)))


total = np.abs(a) @ x


@pytest.mark.parametrize(
    ("objective", "defined", "faithful"),
    [
        (discopt.sqrt(a @ x) ** 2, lambda p: a @ p >= 0, True),
        (discopt.exp(discopt.log(total)), np.any, True),
        (discopt.exp(-1 / total), np.any, True),
        (discopt.log(total) ** 0, np.any, True),
        ([1, 0] @ discopt.log(discopt.stack([1 + total, total])), np.any, True),
        (discopt.log(x)[0], lambda p: p[0], True),
        (maximum(discopt.log(total), 0), np.any, True),
        (1 * (discopt.log(total) <= 1), np.any, True),
        (where(total > 0, discopt.log(total), 0), lambda p: True, True),
        (where(x, discopt.log(x + x[0]) + 1 / (x + x[1]), -1).sum(), lambda p: True, True),
        (where(x[0], 1 / x[1], discopt.sqrt(-x[2])), lambda p: p[1] if p[0] else not p[2], True),
        (where(x[0], discopt.log(x).sum(), 0), lambda p: not p[0] or p.all(), False),
        (where(x[0], 0 * discopt.log(x[1]), 0), lambda p: not p[0] or p[1], False),
        (1 / (1 + discopt.exp(800 * total)), lambda p: True, True),
        (discopt.exp(800 * total), lambda p: not p.any(), True),
    ],
)
def test_domains_survive_lowering(objective, defined, faithful):
    model = Model().minimize(objective + 0 * x.sum())
    assert feasible_set(model) == points_where(5, defined)
    assert checked_program(model).faithful == faithful


def test_an_overflow_that_a_later_layer_would_undo_proves_nothing():
    lowered = lower(Model().minimize(1 / discopt.exp(800 * x).sum()))
    assert lowered.judge(np.ones(5, np.uint8)) == 0
    assert not lowered.program.faithful


def test_coefficients_that_overflow_are_refused():
    with pytest.raises(ModelError, match="1e308"):
        lower(Model().minimize(np.full(5, 1e200) @ (np.full(5, 1e200) * x)))


def test_a_loose_range_does_not_loosen_a_row():
    model = Model().subject_to(discopt.exp(20 * total) <= 1.5)
    assert feasible_set(model) == {(0,) * 5}
    assert checked_program(model).tolerance[0] < 1e-8


@pytest.mark.parametrize(("low", "high"), [(0, 0), (0, 1), (-3, 2), (5, 12), (0, 8), (-7, -1)])
def test_integers_take_every_value_and_no_other(low, high):
    k = Integer("k", lower=low, upper=high)
    lowered = lower(Model().minimize(k))
    program = checked_program(Model().minimize(k))
    assert (program.row_count, program.size) == (0, (high - low).bit_length())
    assert {lowered.judge(bits) for bits in all_bits(program.size)} == set(range(low, high + 1))
    assert [lowered.judge(lowered.encode({k: v})) for v in range(low, high + 1)] == list(range(low, high + 1))


def test_one_hot_and_permutation_bring_their_rows():
    assert len(feasible_set(Model().minimize(p[0, 0]))) == 6
    choice = OneHot("a", (["saw", "drill"], 3))
    model = Model().minimize(choice["saw", 0])
    assert len(feasible_set(model)) == 9
    assert lower(model).row_names([1]) == ("a.one_hot[drill]",)
    assert checked_program(model).row_count == 2


def test_starts_may_be_partial():
    y, s = Binary("y", ["a", "b", "c"]), Spin("s", 2)
    lowered = lower(Model().minimize(y.sum() + s.sum()))
    assert lowered.encode({y: {"c": 1, "a": 0}}).tolist() == [0, -1, 1, -1, -1]
    assert lowered.encode({"s": [-1, None], y["b"]: 1}).tolist() == [-1, 1, -1, 0, -1]
    bits = np.array([1, 0, 1, 0, 1], np.uint8)
    assert lowered.encode(lowered.solution(bits)).tolist() == bits.tolist()


@pytest.mark.parametrize(
    ("start", "problem"),
    [
        ({x: [1, 0]}, r"shape \(2,\)"),
        ({Binary("x", 5): [0] * 5}, "not in this model"),
        ({"z": 1}, "no variable 'z'"),
        ({x: [0, 0, 2, 0, 0]}, r"x\[2\] must be 0 or 1, not 2"),
        ({x: [0.5] * 5}, "not 0.5"),
        ({x: list("10101")}, "must be numbers"),
        ({x: {7: 1}}, "no labels"),
        ({x + 1: [1] * 5}, "but not for"),
        ([0] * 5, "variable: values"),
    ],
)
def test_bad_starts_are_refused(start, problem):
    with pytest.raises(ModelError, match=problem):
        lower(Model().minimize(x.sum())).encode(start)


def test_lowering_is_a_snapshot():
    model = Model().maximize(x.sum())
    lowered = lower(model)
    model.minimize(0).subject_to(x == 0)
    assert lowered.judge(np.ones(5, np.uint8)) == -5


def test_torch_functions_in_objectives_and_rows():
    layer, weights = torch.nn.Linear(5, 1), torch.tensor(a, dtype=torch.float32)
    score = discopt.function(lambda batch: (batch @ weights) ** 2, 2 * x)
    model = Model().minimize(score + discopt.function(torch.nn.Sequential(layer, torch.nn.Flatten(0)), x) * 0)
    model.subject_to(discopt.function(lambda batch: batch.sum((1, 2)).log(), x[:4].reshape(2, 2)) <= 1)
    assert feasible_set(model) == points_where(5, lambda p: 1 <= p[:4].sum() <= 2)
    assert checked_program(model).network.wraps_torch
    assert model.evaluate({x: [1, 0, 0, 0, 1]}).objective == 256


@pytest.mark.parametrize(
    ("function", "problem"),
    [
        (lambda batch: batch, r"returned shape \(2, 5\)"),
        (lambda batch: batch.sum(), r"returned shape \(\)"),
        (lambda batch: 1.0, "not float"),
        (lambda batch: {}["key"], "raised KeyError"),
        (3, "callable"),
    ],
)
def test_bad_torch_functions_are_refused(function, problem):
    with pytest.raises(ModelError, match=problem):
        discopt.function(function, x)


def test_a_nest_of_maxima_lowers_in_proportion_to_its_size():
    jobs, machines = 14, 10
    table = np.random.default_rng(0).integers(1, 99, (jobs, machines))

    def makespan(times, larger):
        done = [0] * (machines + 1)
        for i, j in np.ndindex(jobs, machines):
            done[j + 1] = times[i, j] + larger(done[j], done[j + 1]) if i or j else times[0, 0]
        return done[-1]

    limit = makespan(table, max)
    program = lower(Model().subject_to(makespan(Permutation("q", jobs) @ table, maximum) <= limit)).program
    assert program.nonzeros < 20 * jobs * table.size and find_face(program).nonzeros < 20 * jobs * table.size
    orders = [np.arange(jobs), *(np.random.default_rng(seed).permutation(jobs) for seed in range(20))]
    violations = program.evaluate(np.array([np.eye(jobs)[order].ravel() for order in orders])).violations
    assert (violations == 0).tolist() == [makespan(table[order], max) <= limit for order in orders]


@pytest.mark.parametrize(
    "objective",
    [
        a @ x / discopt.sqrt(x @ A @ x + 1),
        discopt.tanh(discopt.sin(a @ x) ** 3 + x[0]) / (2 + discopt.cos(total)) ** 1.7,
        where(x[0], discopt.log(x).sum() + (1 / x).sum(), abs(discopt.exp(x[1]) - 2)),
        (1 + total) ** (a @ x / 9),
        (A @ x).max() * x[0] + abs(a @ x - 2),
    ],
)
def test_tapes_agree_with_the_formulas_that_sympy_gets(objective):
    for layer in lower(Model().minimize(objective)).program.network.layers:
        template = pickle.loads(pickle.dumps(layer.template))
        points = np.random.default_rng(0).uniform(0.1, 1, (template.tape.arity, 5))
        spelt = [Formula(part, template.symbols) for part in (template.expression, *template.gradient)]
        written = np.broadcast_arrays(*template.gradient_tape.run(points, array_rules(np)))
        np.testing.assert_allclose(written, [part.evaluate(points) for part in spelt], rtol=1e-9, atol=1e-12)


def test_lowering_needs_no_sympy():
    script = (
        "import sys, discopt as d; from discopt.lowering.lower import lower; k = d.Integer('k', 9, upper=9)\n"
        "network = lower(d.Model().minimize(k.max() + (k == 2).sum() + d.log(1 + k).sum())).program.network\n"
        "assert [layer.template.gradient_tape for layer in network.layers] and 'sympy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_long_clause_keeps_the_proofs():
    used = OneHot("x", (100, 4)).any(axis=0)
    assert lower(Model().minimize(used.sum())).program.faithful
