"""Pricing, against SciPy's linear and integer programming."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from benchmarks.search.columns import crews, duties
from discopt import Conga
from discopt.program.program import Program
from discopt.search.budget import Budget
from discopt.search.columns.pricing import Pricing
from discopt.search.situation import Situation

TRIPS = 40
COVERS, COSTS = duties(TRIPS, 2000, seed=1)


def with_bases():
    """At most two more duties from one base than from the other, and few of the long ones."""
    base = np.where(np.arange(len(COSTS)) % 3, 1.0, -1.0)
    rows = sparse.vstack([COVERS, base[None], (COVERS.sum(axis=0) > 7)[None] * 2.5])
    return Program.build(COSTS, rows, [*[1] * TRIPS, -2, -np.inf], [*[np.inf] * TRIPS, 2, 7.5])


PROGRAMS = {
    "covering": lambda: Program.build(COSTS, COVERS, lower=1),
    "millions, negated rows": lambda: Program.build(COSTS * 1e6, -1000 * COVERS, upper=-1000, offset=-5e8),
    "twice": lambda: Program.build(COSTS, COVERS, lower=2),
    "partitioning": lambda: Program.build(COSTS, COVERS, lower=1, upper=1),
    "packing": lambda: Program.build(-COSTS * COVERS.sum(axis=0), COVERS, upper=1),
    "side rows of both signs": with_bases,
}


def priced(program, seconds):
    operator = Pricing(Situation(program))
    assert operator.suits()
    list(operator.run(Budget(seconds, lambda: False, reproducible=True)))
    return operator.situation.ledger


def relaxation(program):
    rows = LinearConstraint(program.rows, program.lower, program.upper)
    return program.offset + milp(program.linear, constraints=rows, bounds=Bounds(0, 1)).fun


@pytest.mark.parametrize("name", PROGRAMS)
def test_the_bound_is_the_relaxations_and_the_point_is_near(name):
    program = PROGRAMS[name]()
    ledger, value = priced(program, 0.1), relaxation(program)
    assert value - 0.005 * abs(value) <= ledger.bound <= value + program_unit(ledger)
    # The relaxation is weak here: on the covering, HiGHS leaves its root 25% above it.
    assert ledger.value(ledger.point) == ledger.best <= value + 0.2 * abs(value - program.offset)


def program_unit(ledger):
    """A bound is rounded up to the objective's grain."""
    return ledger.grain.unit + 1e-7 * abs(ledger.bound)


def test_equal_columns_are_all_there_when_more_than_one_is_needed():
    rows = sparse.hstack([sparse.eye_array(TRIPS)] * 50)
    costs = np.random.default_rng(0).integers(1, 100, 50 * TRIPS)
    ledger = priced(Program.build(costs, rows, lower=3), 0.1)
    assert ledger.best == np.sort(costs.reshape(50, TRIPS), axis=0)[:3].sum()


def test_rows_that_cannot_be_met_give_no_point():
    rows = sparse.vstack([COVERS, COVERS[[0]] + COVERS[[1]]])
    assert priced(Program.build(COSTS, rows, [*[1] * TRIPS, 3], [*[1] * TRIPS, 3]), 0.1).point is None


def test_a_program_with_many_rows_is_left_to_others():
    rows = sparse.eye_array(3000) + sparse.eye_array(3000, k=1)
    assert not Pricing(Situation(Program.build(np.ones(3000), rows, lower=1))).suits()


def test_a_seeded_solve_prices_and_repeats():
    model, method = crews(60, 3000, exactly=True), Conga(generations=4, exact=False)
    one, other = (model.solve(method=method, seed=3, threads=threads) for threads in (1, 2))
    assert one.objective == other.objective and one.bound == other.bound > 0.8 * one.objective
    assert "pricing" in [effort.name for effort in one.effort]
