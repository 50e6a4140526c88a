"""Presolve keeps the optimum, and maps answers back."""

import numpy as np
import pytest

from discopt import Binary, Integer, Model, Permutation
from discopt.lowering.lower import lower
from discopt.program.presolve import presolve
from discopt.program.presolve.propagation import FREE, Propagator
from discopt.program.program import Program
from discopt.runtime.stopping import never


def test_presolve_shrinks_and_maps_back():
    rows = np.zeros((5, 30))
    rows[0, 0], rows[1, :2], rows[2], rows[3], rows[4] = 1, 1, np.arange(30), 2 * np.arange(30), 1
    program = Program.build(-np.arange(1, 31), rows, [1, 0, 0, 0, 0], [1, 1, 100, 200, 30])
    presolved = presolve(program, never)
    assert (presolved.program.size, presolved.program.row_count) == (28, 1)
    point = (np.arange(28) < 5).astype(np.uint8)[None]
    assert presolved.restore(point)[0, :8].tolist() == [1, 0, 1, 1, 1, 1, 1, 0]
    assert program.evaluate(presolved.restore(point)) == presolved.program.evaluate(point)


def points_of(program):
    return (np.arange(2**program.size)[:, None] >> np.arange(program.size) & 1).astype(np.uint8)


def check(program):
    """Each point keeps its value and its feasibility, and the optimum stays. Returns the variables left."""
    presolved, (values, violations) = presolve(program, never), program.evaluate(points_of(program))
    optimum = values[violations == 0].min(initial=np.inf)
    if presolved.infeasible:
        assert optimum == np.inf
        return 0
    points = points_of(presolved.program)
    own, restored = presolved.program.evaluate(points), program.evaluate(presolved.restore(points))
    assert own.values == pytest.approx(restored.values, abs=1e-9)
    assert ((own.violations == 0) == (restored.violations == 0)).all()
    assert own.values[own.violations == 0].min(initial=np.inf) == pytest.approx(optimum, abs=1e-9)
    assert (presolved.project(presolved.restore(points)) == points).all()
    return presolved.program.size


def tied_model(seed):
    rng, x, k = np.random.default_rng(seed), Binary("x", 8), Integer("k", upper=2)
    unit = [1, 100][seed % 5 == 0]

    def literals(count):
        flipped = rng.integers(0, 2, count)
        return flipped + (1 - 2 * flipped) * x[rng.choice(8, count, replace=False)]

    objective = rng.integers(-9, 10, 8) / unit @ x + k
    objective += x @ rng.integers(-3, 4, (8, 8)) @ x if seed % 2 else 0
    if seed % 3:
        objective += sum(int(rng.integers(-9, 10)) * literals(4).max() for _ in range(3))
        objective += abs(literals(4).sum() + literals(2).prod() * 3 - k - 2)
    model = Model().minimize(objective).subject_to(rng.integers(-9, 20, 8) / unit @ x + k / unit <= 30 / unit)
    for _ in range(rng.integers(1, 4)):
        cycle = literals(int(rng.integers(2, 4)))
        model.subject_to(cycle <= np.roll(cycle, 1))
    return model.subject_to([literals(1) == 1] * int(rng.integers(2)))


def test_equivalents_are_substituted_in_rows_products_and_terms():
    programs = [lower(tied_model(seed)).program for seed in range(60)]
    left = [(check(program), program) for program in programs]
    assert all(size < program.size for size, program in left if program.network is None or program.is_exact)
    assert sum(program.network is not None and 0 < size < program.size for size, program in left) > 15


def test_probing_finds_an_equivalence_that_no_pair_of_variables_shows():
    x = Binary("x", 16)
    model = Model().maximize(np.arange(1, 17) @ x).subject_to(np.arange(20, 36) @ x <= 200)
    assert check(lower(model.subject_to(x[1:5].sum() == 4 - 4 * x[0])).program) == 12


def test_a_variable_equal_to_its_own_complement_is_infeasible():
    x = Binary("x", 3)
    assert presolve(lower(Model().subject_to(x + np.roll(x, 1) == 1)).program, never).infeasible


def test_a_solve_reports_the_substituted_variables():
    rng, x, y, z = np.random.default_rng(0), *(Binary(name, 40) for name in "xyz")
    (a, b, c), weights = rng.integers(1, 50, (3, 40)), rng.integers(1, 50, 40)
    tied = Model().maximize(a @ x + b @ y + c @ z).subject_to(weights @ y <= 200, x == y, y + z == 1)
    plain = Model().maximize((a + b - c) @ x + c.sum()).subject_to(weights @ x <= 200)
    result = tied.solve(seed=0)
    assert (result.status, result.objective) == ("optimal", plain.solve(seed=0).objective)
    assert (result[x] == result[y]).all() and (result[z] == 1 - result[x]).all()
    assert "dynamic program" in [effort.name for effort in result.effort]


def test_a_permutation_keeps_a_line_of_two_cells():
    rng, x, allowed = np.random.default_rng(0), Permutation("x", 5), np.ones((5, 5))
    allowed[0, 2:] = 0
    model = Model().minimize(x.ravel() @ rng.integers(-9, 10, (25, 25)) @ x.ravel()).subject_to(x <= allowed)
    assert presolve(lower(model).program, lambda: False).program.size == 22


def test_backtracking_leaves_no_rounding_behind():
    weights = np.random.default_rng(3).random(14) + 0.5
    side, slack = weights[:9].sum(), 2e-15
    rows, free = Program.build(weights, [weights]).rows, np.full(14, FREE, dtype=np.int8)
    propagator = Propagator(rows, np.array([side - slack]), np.array([side + slack]), free, lambda: False)
    assert propagator.dive(np.arange(14), np.zeros(14), 1e7)
    assert propagator.domain.tolist() == [1] * 9 + [0] * 5
