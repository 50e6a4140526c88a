"""The linear face and the linear model of random piecewise-linear models, against brute force and HiGHS."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import discopt
from discopt import Binary, Integer, Model, OneHot, maximum, minimum, where
from discopt.lowering.lower import lower
from discopt.program.face import find_face
from discopt.program.linearise import linearise
from discopt.program.pieces import Kind, kind_of
from tests.expressions.helpers import all_bits, checked_program


def random_model(seed):
    random = np.random.default_rng(seed)
    x, k, hot = Binary("x", 2), Integer("k", 2, lower=[-1, 0], upper=[2, 2]), OneHot("hot", 3)
    scale = [1, 1, 0.01, np.pi][seed % 4]

    def pick(*choices):
        return choices[random.integers(len(choices))]()

    def small(count=None):
        return random.integers(-3, 4, count)

    def number(depth, scale=scale):
        if depth == 0:
            return pick(
                lambda: (small(2) @ x + small(2) @ k + small()) * scale,
                lambda: small(3) @ hot * scale + small(),
                lambda: small() * x[random.integers(2)] + small(),
                lambda: k[random.integers(2)],
            )

        def inner():
            return number(random.integers(depth), scale)

        return pick(
            lambda: maximum(inner(), inner(), inner()),
            lambda: minimum(inner(), inner()),
            lambda: maximum(inner(), small()),
            lambda: maximum(3 * x[0], 2 - 4 * x[1], 5 * hot[0], hot[1]),
            lambda: abs(inner()),
            lambda: inner() - 2 * inner(),
            lambda: ((maximum(k[0], x[0]) + k[1] - x[1] + small()) * scale) ** 2,
            lambda: where(truth(depth - 1), 3 * scale * k[0] + 1, -k[0]),
            lambda: truth(depth - 1) * inner(),
            lambda: x[0] * (small(2) @ k + x[1]),
            lambda: where(truth(depth - 1), inner(), inner()),
            lambda: small(4) @ (k[0] == np.arange(-1, 3)),
        )

    def truth(depth):
        if depth == 0:
            return pick(
                lambda: x[random.integers(2)],
                lambda: 1 * (k[0] != k[1] + small() // 2),
                lambda: 1 * (hot[0] + hot[1] + x[0] >= 1),
                lambda: 1 * (number(0) <= small()),
                lambda: 1 * (small(3) @ hot != small(4) @ (k[0] == np.arange(-1, 3))),
                lambda: 1 * (small(3) @ (k[0] <= np.arange(-1, 2)) >= 1),
            )
        return pick(
            lambda: 1 * (number(depth) <= number(0)),
            lambda: 1 * (number(depth, 1) == small()),
            lambda: truth(depth - 1) | truth(depth - 1),
            lambda: truth(depth - 1) & ~truth(depth - 1) & truth(0),
        )

    square = seed % 3 // 2 * small() * (small(2) @ k + x.sum() + small() * scale) ** 2
    model = Model().minimize(number(3) - number(2) + square + 0 * (x.sum() + k.sum() + hot.sum()))
    rule = pick(
        lambda: truth(2),
        lambda: number(2) >= small(),
        lambda: number(2, 1) == small(),
        lambda: k[0] != k[1],
        lambda: number(1) + number(1) <= 3,
    )
    return model.subject_to(rule)


def solve(model, low, high, integral, slack=0.0):
    rows = LinearConstraint(model.rows, model.lower - slack, model.upper + slack)
    for presolve in (False, True):  # Either way, SciPy's HiGHS takes a few feasible models for infeasible.
        options = {"presolve": presolve, "mip_rel_gap": 0}
        found = milp(
            model.cost, constraints=rows, bounds=Bounds(low, high), integrality=integral, options=options
        )
        if found.x is not None:
            return found.fun + model.offset, found.x
    return np.inf, None


def check(model):
    program = checked_program(model)
    points = all_bits(program.size)
    values, violations = program.evaluate(points)
    best = values[violations == 0].min(initial=np.inf)
    face = find_face(program, linear=True)
    if face is None:  # Only a square may lack a form: of a real sum, or with no rows.
        assert {kind_of(layer.template) for layer in program.network.layers} & {Kind.SQUARE, None}
        return None
    for point, value, violation in list(zip(points, values, violations, strict=True))[::3]:
        z = face.lift(point)
        assert (face.low <= z).all() and (z <= face.high).all() and not (z[face.integral] % 1).any()
        excess = np.maximum(face.lower - face.rows @ z, face.rows @ z - face.upper)
        assert (excess <= face.tolerance).all() == (violation == 0) or not face.exact
        assert violation or face.offset + face.cost @ z == pytest.approx(value, abs=1e-9)
    if face.exact:
        value, z = solve(face, face.low, face.high, face.integral, face.tolerance)
        assert value == pytest.approx(best, abs=1e-4)
        assert z is None or program.evaluate(face.bits(z)[None]) == (pytest.approx([best], abs=1e-4), [0])
        flat, _ = linearise(program)
        assert solve(flat, 0, 1, flat.kinds == -1)[0] == pytest.approx(best, abs=1e-4)
    return face


@pytest.mark.parametrize("seed", range(24))
def test_random_models_keep_their_points_and_their_optimum(seed):
    face = check(random_model(seed))
    assert seed % 4 > 1 or face is None or (face.exact and face.integral.all() and not face.tolerance.any())


def face_of(objective, *constraints):
    return find_face(lower(Model().minimize(objective).subject_to(*constraints)).program)


def test_a_wide_maximum_is_one_column_and_a_row_for_each_argument():
    x, cents = OneHot("x", (3, 300)), np.random.default_rng(0).integers(100, 999, (3, 300))
    face = face_of((cents / 100 * x).sum(axis=0).max())
    assert (face.auxiliary.sum(), face.rows.shape[0]) == (1, 303)
    assert face.integral.all() and not face.tolerance.any() and face.cost[-1] == pytest.approx(0.01)


def test_one_of_two_comparisons_takes_one_indicator():
    s = Integer("s", 2, lower=0, upper=100)
    face = face_of(s.sum(), (s[0] + 7 <= s[1]) | (s[1] + 9 <= s[0]))
    assert face.high.tolist() == [100, 100, 1]
    assert sorted(abs(face.rows.toarray()[:, 2])) == [107, 109]


def test_whether_any_is_chosen_is_bounded_clique_by_clique():
    x = Binary("x", (2, 3))
    face = face_of(1 * (x.sum() >= 1), x.sum(axis=1) <= 1)
    assert abs(face.rows.toarray()).tolist() == [[1, 1, 1, 0, 0, 0, 1], [0, 0, 0, 1, 1, 1, 1]]


def test_integers_that_differ_become_one_hot():
    k = Integer("k", 3, lower=0, upper=3)
    face = face_of(k.sum(), k[:-1] != k[1:])
    assert face.binary.all() and not face.auxiliary.any() and face.rows.shape == (3 + 2 * 4, 12)


def test_products_stay_unless_a_linear_face_is_asked_for():
    x = Binary("x", 3)
    program = lower(Model().minimize(5 * x[0] * x[2] + abs([1, 2, -4] @ x))).program
    assert find_face(program).quadratic[0, 2] == 5 and find_face(program, linear=True).quadratic.nnz == 0


@pytest.mark.parametrize("linear", [False, True])
def test_a_bit_times_an_integer_keeps_the_integer_whole(linear):
    x, k = Binary("x", 2), Integer("k", lower=2, upper=11)
    program = lower(Model().minimize(3 * x[0] * k - 7 * x[0] * x[1] - k * x[1])).program
    face, points = find_face(program, linear), all_bits(program.size)
    assert sorted(face.high[~face.auxiliary]) == [1, 1, 9]
    values = [face.offset + (face.cost + face.quadratic @ z / 2) @ z for z in map(face.lift, points)]
    assert values == program.evaluate(points).values.tolist()


def relaxed(face):
    return solve(face, face.low, face.high, np.zeros(face.size))[0]


@pytest.mark.parametrize(
    "used", [lambda x: x.sum(axis=0) > 0, lambda x: x.any(axis=0), lambda x: x.max(axis=0)]
)
def test_the_relaxation_pays_for_every_bin_that_it_fills(used):
    x = OneHot("x", (12, 6))
    assert relaxed(face_of(used(x).sum(), np.full(12, 5) @ x <= 15)) == pytest.approx(4)


@pytest.mark.parametrize(("price", "rows"), [(0, 3 + 2), (1, 3 + 2 + 6)])
def test_a_switched_capacity_replaces_the_links_of_items_that_cost_nothing(price, rows):
    x = OneHot("x", (3, 2))
    cost = [7, 9] @ (x.sum(axis=0) > 0) + price * ([[1, 2], [3, 1], [2, 5]] * x).sum()
    assert check(Model().minimize(cost).subject_to([4, 5, 6] @ x <= 11)).rows.shape[0] == rows


@pytest.mark.parametrize(("column", "columns"), [(None, 8), (0, 8 + 1)])
def test_deviations_from_a_mean_do_not_each_hold_the_mean(column, columns):
    """Where every job must be done, the mean is even a number."""
    x = OneHot("x", (12, 8)) if column is None else OneHot("x", (12, 8, 2))[..., column]
    load = np.arange(1, 13) @ x
    program = lower(Model().minimize(abs(load - load.mean()).sum())).program
    face, random = find_face(program), np.random.default_rng(0)
    assert face.auxiliary.sum() == columns and face.rows.nnz < 5 * 96 + program.size and face.integral.all()
    width = program.size // program.row_count
    for point in np.eye(width, dtype=np.uint8)[random.integers(width, size=(20, program.row_count))]:
        z, value = face.lift(point.ravel()), program.evaluate(point.reshape(1, -1)).values[0]
        assert (face.rows @ z <= face.upper).all() and face.offset + face.cost @ z == pytest.approx(value)


def test_two_prices_for_one_amount_share_a_gate():
    x = Integer("x", upper=100)
    face = face_of(where(x >= 40, 3 * x, 5 * x), x >= 30)
    assert sorted(face.high) == [1, 100, 100] and relaxed(face) == pytest.approx(90)


def test_a_start_that_meets_each_hour_is_indexed_by_time():
    start, hours = Integer("start", 3, upper=5), np.arange(7)[:, None]
    model = (
        Model().minimize(start.sum()).subject_to(((start <= hours) & (hours < start + 2)).sum(axis=1) <= 1)
    )
    face = check(model)
    assert face.binary.all() and not face.auxiliary.any() and relaxed(face) == pytest.approx(0 + 2 + 4)


def test_integers_with_a_bit_for_each_value_differ_value_by_value():
    k = Integer("k", 2, upper=3)
    face = check(Model().minimize(discopt.take([1, 5, 6, 9], k).sum()).subject_to(k[0] != k[1]))
    assert face.rows.shape == (2 + 4, 8) and relaxed(face) == pytest.approx(1 + 5)


def test_a_product_of_integers_keeps_the_longer_one_whole():
    price, amount = Integer("price", upper=3), Integer("amount", upper=20)
    face = check(Model().minimize(-price * amount).subject_to(amount + 5 * price <= 22))
    assert sorted(face.high[~face.auxiliary]) == [1, 1, 20] and face.auxiliary.sum() == 2


@pytest.mark.parametrize("cent", [1, 0.01])
def test_squares_of_integers_relax_to_their_chords(cent):
    k = Integer("k", 3, upper=9)
    face = face_of(cent * ([1, 2, 3] @ (k - 2) ** 2), k.sum() == 12)
    assert face.exact and face.high[~face.auxiliary].tolist() == [9, 9, 9]
    assert relaxed(face) == pytest.approx(cent * (9 + 2 * 4 + 3 * 1))


def test_long_chords_stay_within_the_noise():
    k = Integer("k", 2, upper=3000)
    program = lower(Model().minimize(((k - 700) ** 2).sum()).subject_to(k.sum() >= 10)).program
    face, points = find_face(program), np.random.default_rng(0).integers(0, 2, (200, program.size))
    above = [face.offset + face.cost @ face.lift(point) for point in points] - program.evaluate(points).values
    assert face.rows.shape[0] < 1000 and above.min() >= 0 and 0 < above.max() <= face.noise


def test_a_wrong_hint_at_squares_changes_no_value():
    k = Integer("k", 2, upper=5)
    program = lower(Model().minimize((k[0] - k[1]) ** 2).subject_to(k.sum() >= 3)).program
    wrong = replace(program, squares=program.squares._replace(weight=3 * program.squares.weight))
    face, points = find_face(wrong, linear=True), all_bits(program.size)
    assert [face.offset + face.cost @ face.lift(x) for x in points] == program.evaluate(
        points
    ).values.tolist()


def test_a_smooth_function_has_no_face():
    assert face_of(discopt.exp(Binary("x", 3).sum())) is None
