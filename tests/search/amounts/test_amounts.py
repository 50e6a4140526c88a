"""Amounts as real numbers, and running totals, against HiGHS on explicit rows."""

import numpy as np
import pytest

from benchmarks.everyday.catalogue import MODELS
from discopt import Binary, Integer, Model
from discopt.lowering.lower import lower
from discopt.program.face import find_face
from discopt.search.amounts.reals import Amounts
from discopt.search.amounts.totals import with_running_totals
from discopt.search.budget import Budget
from discopt.search.situation import Situation


def searched(model):
    situation = Situation(lower(model).program)
    operator = Amounts(situation)
    with situation.cleanup:
        assert operator.suits()
        while not situation.ledger.closed and operator.bid():
            list(operator.run(Budget(0.25, lambda: False, reproducible=True)))
    return situation.ledger


@pytest.mark.parametrize("name", ["lotsizing", "power", "purchases"])
def test_it_proves_the_optimum_of_the_explicit_rows(name):
    problem = MODELS[name](tiny=True)
    ledger = searched(problem.ours())
    assert ledger.best == problem.check(problem.highs(10, 0).x)[1] < ledger.bound + 1


def test_fractional_amounts_are_rounded_and_the_bound_is_that_of_the_reals():
    k = Integer("k", 2, upper=100)
    ledger = searched(Model().maximize([5, 4] @ k).subject_to([[6, 4], [1, 2]] @ k <= [245, 63]))
    best = max(5 * a + 4 * b for a, b in np.ndindex(101, 101) if 6 * a + 4 * b <= 245 and a + 2 * b <= 63)
    assert -ledger.best == best and best <= -ledger.bound <= 5 * 29.75 + 4 * 16.625


def test_real_amounts_that_no_integers_match_prove_nothing():
    k = Integer("k", 3, upper=100)
    ledger = searched(Model().minimize(k.sum()).subject_to([97, 89, 83] @ k == 89 * 40 + 83 * 31))
    assert ledger.bound <= 65 <= ledger.best  # The reals need 63.2, and the integers at least 65.


def test_plain_bits_do_not_suit():
    x = Binary("x", 5)
    assert Amounts(Situation(lower(Model().maximize(x.sum()).subject_to(x.sum() <= 2)).program)).is_unsuited


def test_running_totals_keep_the_same_points_in_fewer_entries():
    random = np.random.default_rng(0)
    x, demand = Integer("x", (2, 12), upper=31), random.integers(0, 20, (2, 12))
    stock = np.cumsum(x - demand, axis=1)
    program = lower(Model().minimize(stock.sum()).subject_to(stock >= 0, x.sum(axis=0) <= 60)).program
    face = find_face(program)
    short, verdicts = with_running_totals(face), set()
    assert short.size == face.size + 22 and short.rows.nnz < face.rows.nnz / 1.5
    for point in random.integers(0, 2, (60, program.size), dtype=np.uint8):
        z = short.lift(point)
        activity = short.rows @ z
        holds = ((short.lower <= activity) & (activity <= short.upper)).all() and (z >= 0).all()
        assert holds == (program.evaluate(point[None]).violations[0] == 0) and (z <= short.high).all()
        assert np.array_equal(short.bits(z), point)
        verdicts.add(bool(holds))
    assert verdicts == {False, True}


def test_the_first_turn_comes_near_the_relaxation_of_a_large_model():
    situation = Situation(lower(MODELS["power"]().ours()).program)
    operator, ledger = Amounts(situation), situation.ledger
    with situation.cleanup:
        assert operator.suits()
        list(operator.run(Budget(0.25, lambda: False, reproducible=True)))
    assert ledger.bound <= 2_725_247 <= 1.001 * ledger.best <= 1.02 * ledger.bound  # HiGHS finds that value.
