"""Faults that users of modelling tools run into."""

import copy
import math
import operator
import pickle
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sympy
import torch
from scipy import sparse

import discopt
from discopt import Binary, Constraint, Integer, Model, ModelError, OneHot
from discopt.lowering.lower import lower
from tests.expressions.helpers import checked_program, feasible_set, points_where, value

x = Binary("x", 3)
a = np.array([2, 3, 4])
TABLE = np.array([[1, 2, 4], [4, 1, 2], [2, 8, 1]])
POINT = np.array([[1, 0, 1], [0, 1, 1], [0, 0, 1]])
CONTAINERS = [
    np.array,
    np.ndarray.tolist,
    sparse.csr_array,
    sparse.coo_array,
    sparse.csc_array,
    sparse.lil_array,
    sparse.dok_array,
    sparse.dia_array,
    pd.DataFrame,
    torch.tensor,
    lambda table: torch.tensor(table, dtype=torch.float32, requires_grad=True),
    lambda table: torch.tensor(table).to_sparse(),
]
OPERATORS = ["add", "sub", "mul", "truediv", "matmul", "le", "ge", "eq", "ne", "lt", "gt"]


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_works_on_both_sides_of_every_operator(container):
    y = Binary("y", (3, 3)) + 1
    for name in OPERATORS:
        apply = getattr(operator, name)
        for result, expected in (
            (apply(container(TABLE), y), apply(TABLE, POINT + 1)),
            (apply(y, container(TABLE)), apply(POINT + 1, TABLE)),
        ):
            assert np.array_equal(value(result, y=POINT), expected), name


def test_scipys_matrix_classes_multiply_as_matrices():
    assert value(sparse.csr_matrix(TABLE) * x, x=[1, 0, 1]).tolist() == [5, 6, 3]
    assert value(x * sparse.csr_matrix(TABLE), x=[1, 0, 1]).tolist() == [3, 10, 5]


@pytest.mark.parametrize(
    "five",
    [
        5,
        5.0,
        np.float64(5),
        np.uint8(5),
        np.array(5),
        torch.tensor(5),
        Fraction(5),
        Decimal(5),
        sympy.Integer(5),
    ],
)
def test_a_number_on_the_left_gives_the_same_constraint(five):
    assert feasible_set(Model().subject_to(five >= a @ x)) == points_where(3, lambda p: a @ p <= 5)


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda: 4 <= a @ x <= 8, r"subject_to\(4 <= e, e <= 8\)"),
        (lambda: (a @ x >= 4) <= 8, r"subject_to\(4 <= e, e <= 8\)"),
        (lambda: (x[0] <= 1) and (x[1] <= 1), r"subject_to\(c1, c2\)"),
        (lambda: 1 if x[0] == 1 else 0, "discopt.implies"),
        (lambda: max(x[0], x[1]), "discopt.maximum"),
        (lambda: x[0] or x[1], r"a \| b"),
        (lambda: all(x), "a & b"),
        (lambda: math.sqrt(x[0]), "discopt.sqrt"),
        (lambda: a[x[0]], "discopt.take"),
        (lambda: x[3], r"shape \(3,\)"),
        (lambda: operator.setitem(x, 0, 1), "subject_to"),
        (lambda: operator.iadd(np.zeros(3), x), r"a = a \+ e"),
        (lambda: np.floor(x), "np.floor"),
        (lambda: x // 2, "Integer"),
        (lambda: x.sum() % 2, "Integer"),
        (lambda: ~(x[0] + x[1]), "0 or 1"),
        (lambda: x / [1, 0, 2], "zero at position 1"),
        (lambda: x / 0, "zero"),
        (lambda: x.sum(axis=1), "no axis 1"),
        (lambda: x.reshape(2, 2), "reshape"),
        (lambda: discopt.maximum(x), r"e.max\(\)"),
        (lambda: Model().maximize(x), r"\.sum\(\)"),
        (lambda: Model().maximize(x[0] <= 1), "subject_to"),
        (lambda: Model().subject_to(a @ x), "compare it"),
        (lambda: Model().subject_to(x <= 1, "name"), "name="),
        (lambda: Model().subject_to(None), "None"),
        (lambda: Model().subject_to(x <= 1, name=["a", "b"]), "3 rows"),
        (lambda: Binary(3), "name first"),
        (lambda: Binary("x", -1), "length"),
        (lambda: Binary("x", 2.5), "length"),
        (lambda: Binary("x", "abc"), "list of labels"),
        (lambda: Binary("x", ["a", "a"]), "'a' occurs more than once"),
        (lambda: Integer("k"), "upper"),
        (lambda: Integer("k", 2, lower=[0, 5], upper=4), r"k\[1\]"),
        (lambda: Integer("k", upper=math.inf), "upper of k"),
        (lambda: Integer("k", upper=2.5), "whole"),
        (lambda: OneHot("a", (3, 0)), "last axis"),
    ],
)
def test_mistakes_say_what_to_write(mistake, advice):
    with pytest.raises(ModelError, match=advice):
        mistake()


def test_strict_comparisons_are_exact_for_integers():
    assert feasible_set(Model().subject_to(a @ x < 5)) == points_where(3, lambda p: a @ p < 5)
    assert feasible_set(Model().subject_to(1.0 * a @ x > 5)) == points_where(3, lambda p: a @ p > 5)
    assert feasible_set(Model().subject_to(a @ x != 5)) == points_where(3, lambda p: a @ p != 5)
    unequal = Model().subject_to(x[0] != x[1])
    assert feasible_set(unequal) == points_where(3, lambda p: p[0] != p[1])
    assert checked_program(unequal).is_linear


@pytest.mark.parametrize("compare", [operator.lt, operator.gt, operator.ne])
def test_strict_comparisons_are_refused_for_fractions(compare):
    with pytest.raises(ModelError, match="only for integer data"):
        Model().subject_to(compare(a / 3 @ x, 2))


def test_empty_sums():
    assert Model().subject_to(sum([]) <= 1).evaluate({}).feasible
    with pytest.warns(UserWarning, match="plain False"):
        model = Model().subject_to(sum([]) >= 1, name="staffed")
    assert [violation.name for violation in model.evaluate({}).violations] == ["staffed"]
    assert checked_program(model).row_count == 1
    assert not Model().subject_to(discopt.sum([]) >= 1).evaluate({}).feasible


def test_sympys_equality_warns_at_the_users_line():
    p, q = sympy.symbols("p q")
    with pytest.warns(UserWarning, match=r"sympy\.Eq") as caught:
        Model().subject_to(p + q == 1)
    assert caught[0].filename == __file__


def test_long_sums_need_no_recursion():
    costs = np.arange(20_000)
    y = Binary("y", len(costs))
    model = pickle.loads(pickle.dumps(Model().minimize(sum(costs[i] * y[i] for i in range(len(costs))))))
    assert np.array_equal(lower(model).program.linear, costs)


def test_adding_in_place_leaves_aliases_alone():
    total = earlier = x[0] + x[1]
    total += x[2]
    assert (value(earlier, x=[1, 1, 1]), value(total, x=[1, 1, 1])) == (2, 3)


def test_shared_sums_do_not_blow_up():
    total = x[0] + x[1]
    for _ in range(100):
        total = total + total
    assert lower(Model().minimize(total)).judge(np.ones(3, np.uint8)) == 2**101


def test_values_are_signed_integers():
    solution = lower(Model().minimize(x.sum())).solution(np.array([1, 0, 1], np.uint8))
    assert (solution[x] - 1).tolist() == [0, -1, 0]
    assert solution[x] @ (100 * a) == 600
    assert type(solution[x[0]]) is type(solution.objective) is int


def test_a_variable_that_cancels_has_a_valid_value():
    k = Integer("k", lower=5, upper=9)
    lowered = lower(Model().minimize(k - k))
    assert lowered.solution(np.zeros(lowered.program.size, np.uint8))[k] == 5


def test_variables_of_one_name_stay_apart():
    twin = Binary("x", 3)
    model = Model().minimize(x.sum() - twin.sum())
    assert list(model.variables) == ["x", "x#2"]
    solution = lower(model).solution(np.array([1, 1, 1, 0, 0, 0], np.uint8))
    assert solution.to_dict() == {"x": [1, 1, 1], "x#2": [0, 0, 0]}
    assert solution[twin].sum() == 0


def test_labels_that_print_alike_stay_apart():
    y = Binary("y", [(0, 1), "(0, 1)", "0,1", 1, "1"])
    assert len({y.entry_name(at) for at in range(5)}) == 5
    model = Model().minimize(y[0, 1] + 2 * y["(0, 1)"] + 4 * y[1] + 8 * y["1"])
    values = lower(model).solution(np.array([1, 0, 0, 0, 1], np.uint8)).to_dict()
    assert model.evaluate(values).objective == 9


@pytest.mark.parametrize("name", [*OPERATORS, "pow"])
def test_a_series_aligns_on_both_sides(name):
    y = Binary("y", ["a", "b", "c"]) + 1
    shuffled, ordered, point = pd.Series({"c": 4, "a": 1, "b": 2}), np.array([1, 2, 4]), np.array([1, 1, 0])
    apply = getattr(operator, name)
    for data in (shuffled, shuffled.to_dict()):
        assert np.array_equal(value(apply(data, y), y=point), apply(ordered, point + 1))
        assert np.array_equal(value(apply(y, data), y=point), apply(point + 1, ordered))


def test_a_series_aligns_when_pandas_is_imported_late():
    script = (
        "import sys, discopt; y = discopt.Binary('y', ['a', 'b', 'c']); discopt.Model().minimize(y.sum());"
        "assert not {'pandas', 'sympy', 'torch'} & set(sys.modules);"
        "import pandas; print(pandas.Series({'c': 4, 'a': 2, 'b': 3}) @ y)"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert printed.strip() == "2*y[a] + 3*y[b] + 4*y[c]"


@pytest.mark.parametrize("bad", [math.nan, math.inf, None, "3", 1j, pd.NA])
def test_bad_coefficients_are_refused_with_their_position(bad):
    for build in (
        lambda data: data @ x,
        lambda data: x * data,
        lambda data: x <= data,
        lambda data: pd.Series(data, dtype=object) @ x,
    ):
        with pytest.raises(ModelError, match="position 1"):
            build([1, bad, 2])
    with pytest.raises(ModelError, match="finite real number"):
        x[0] * bad


def test_bad_entries_of_tables_are_located():
    table = np.array([[1, 2, 3], [4, 5, np.nan]])
    for data in (table, sparse.csc_array(table), np.ma.masked_invalid(table)):
        with pytest.raises(ModelError, match=r"\(1, 2\)"):
            data @ x


@pytest.mark.parametrize("apply", [operator.add, operator.mul, operator.matmul, operator.le])
def test_mismatched_shapes_are_both_shown(apply):
    with pytest.raises(ModelError, match=r"\(3,\) and \(4,\)"):
        apply(x, np.ones(4))


@pytest.mark.parametrize(
    ("dtype", "each"),
    [(np.uint8, 200), (np.int32, 2**31 - 1), (bool, 1), (np.int64, 2**63 - 1), (np.uint64, 2**64 - 1)],
)
def test_narrow_types_do_not_overflow(dtype, each):
    data = np.full(3, each, dtype=dtype)
    repeated = sparse.coo_array((data, ([0, 0, 0], [1, 1, 1])), shape=(1, 3))
    for total in (data @ x, (data * x).sum(), sum(data[i] * x[i] for i in range(3)), (repeated @ x)[0]):
        assert Model().minimize(-total).evaluate({x: [1, 1, 1]}).objective == -3 * each


def test_data_is_copied():
    data = np.array([1.0, 2.0, 3.0])
    totals = [data @ x, (data * x).sum(), sparse.coo_array((data, ([0, 1, 2],)), shape=(3,)) @ x]
    places = np.array([0, 0])
    chosen = x[places].sum()
    data[:], places[:] = 0, 1
    assert [value(total, x=[1, 0, 1]) for total in (*totals, chosen)] == [4, 4, 4, 2]


@pytest.mark.parametrize(
    "objective", [discopt.log(a @ x), 1 / (a @ x), 0 * discopt.log(a @ x), (a @ x) / (a @ x)]
)
def test_undefined_points_are_infeasible(objective):
    model = Model().minimize(objective)
    assert feasible_set(model) == points_where(3, np.any)
    assert checked_program(model).faithful
    verdict = model.evaluate({x: [0, 0, 0]})
    assert (verdict.objective, verdict.feasible) == (None, False)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
def test_copies_keep_their_variables(clone):
    y = Binary("y", pd.Index(["a", "b"], name="item"))
    model = Model().maximize(discopt.sqrt(a @ x) + y.sum()).subject_to(y <= x[0], name="link")
    copied = clone(model).subject_to(x.sum() <= 2)
    assert list(copied.variables) == ["x", "y"]
    assert len(model.constraints) == 1
    solution = clone(lower(copied).solution(np.array([0, 0, 1, 0, 1], np.uint8)))
    assert (solution[x].tolist(), solution[y]["b"], solution.objective) == ([0, 0, 1], 1, 3)
    assert [violation.name for violation in copied.evaluate(solution).violations] == ["link[b]"]
    assert isinstance(clone(x <= 1), Constraint)
    assert solution[clone(a @ x)] == 4


@pytest.mark.parametrize(
    "data", [np.array, np.float32, np.float16, torch.tensor, lambda v: list(np.float32(v))]
)
def test_tenths_add_up(data):
    model = Model().subject_to(data([0.1, 0.2, 0.001]) @ x <= data([0.3])[0])
    assert feasible_set(model) == points_where(3, lambda p: not p.all())
    checked_program(model)


@pytest.mark.parametrize("big", [10**10, 10**15, 2**53, 2**63, 10**30])
def test_integers_are_compared_exactly(big):
    model = Model().maximize([big, 1, 1] @ x).subject_to([[big, 1, 0], [0.5, 0, 0]] @ x <= [big, 0.5])
    assert feasible_set(model) == points_where(3, lambda p: not (p[0] and p[1]))
    assert lower(model).judge(np.array([1, 0, 1], np.uint8)) == -big - 1
    assert lower(model).program.faithful == (big < 2**52)


def test_large_integer_products_are_exact():
    total = [10**9 + 7, 1, 0] @ x
    objective = (
        total**3 * total + discopt.where(total > 5, abs(-(total**2)), 0) + discopt.maximum(total**2, 3)
    )
    assert (
        Model().minimize(objective).evaluate({x: [1, 1, 0]}).objective
        == (10**9 + 8) ** 4 + 2 * (10**9 + 8) ** 2
    )


def test_limits_refuse_before_allocating(monkeypatch):
    for huge in (
        lambda: Binary("x", 10**12),
        lambda: Binary("x", range(10**12)),
        lambda: discopt.Permutation("p", 10**6),
    ):
        with pytest.raises(ModelError, match=r"limits\.variables"):
            huge()
    y = Binary("y", 100_000)
    for huge in (lambda: y[:, None] * y, lambda: lower(Model().subject_to(y <= y.sum()))):
        with pytest.raises(ModelError, match=r"limits\.nonzeros"):
            huge()
    nested = x
    with pytest.raises(ModelError, match=r"limits\.depth"):
        for _ in range(1000):
            nested = discopt.sin(nested)
    checked_program(Model().minimize(nested.sum()))
    monkeypatch.setattr(discopt.limits, "variables", 5)
    with pytest.raises(ModelError, match="6 bits"):
        lower(Model().minimize(x.sum() + Integer("k", upper=7)))
