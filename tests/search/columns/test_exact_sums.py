"""Exact sums, against planted answers and brute force."""

import itertools

import numpy as np
import pytest

from discopt import Binary, Conga, Integer, Model
from discopt.program.program import Program
from discopt.search.budget import Budget
from discopt.search.columns.exact_sums import ExactSums, Sums
from discopt.search.exact.whole import Relax
from discopt.search.situation import Situation


def planted(count, size, largest=100):
    random = np.random.default_rng(count)
    rows = random.integers(largest, size=(count, size))
    return rows, rows @ (random.permutation(size) % 2)


def budget(seconds):
    return Budget(seconds, lambda: False, reproducible=True)


def searched(program):
    situation = Situation(program)
    for operator in Relax(situation), ExactSums(situation):
        assert operator.suits() and operator.bid()
        list(operator.run(budget(1)))
    return situation.ledger, operator


def test_it_finds_an_answer_just_where_brute_force_does():
    points, random = np.array(list(itertools.product((0, 1), repeat=10))), np.random.default_rng(0)
    truths = []
    for _ in range(30):
        rows = random.integers(-9, 20, (2, 10))[[0, 1, 1]] * 1.0  # One row is there twice.
        sides = rows @ points[random.integers(len(points))] + [random.integers(2), 0, 0]
        sums = Sums(rows, sides, random)
        found = [bits for _ in range(40) if (bits := sums.step(budget(1))) is not None]
        truths.append((points @ rows.T == sides).all(axis=1).any())
        assert any((rows @ bits == sides).all() for bits in found) == truths[-1]
    assert any(truths) and not all(truths)


@pytest.mark.parametrize("shape", [(5, 40), (1, 36, 2**32)])
def test_capacities_that_can_be_filled_exactly_are(shape):
    rows, sides = planted(*shape)
    ledger, _ = searched(Program.build(-rows.sum(axis=0), rows, upper=sides))
    assert ledger.best == -sides.sum()


def test_equalities_under_another_objective_get_a_first_point():
    rows, sides = planted(5, 40)
    ledger, operator = searched(Program.build(np.arange(40) ** 2, rows, sides, sides))
    assert (rows @ ledger.point == sides).all() and operator.bid() is None


def test_an_ordinary_knapsack_is_left_to_others():
    rows, sides = planted(5, 40)
    ledger, operator = searched(Program.build(-rows[0] - np.arange(40), rows[1:], upper=sides[1:]))
    assert ledger.point is None and operator.bid() is None


def test_a_solve_splits_a_market():
    rows, sides = planted(5, 40)
    x, short = Binary("x", 40), Integer("short", 5, lower=0, upper=sides)
    model = Model().minimize(short.sum()).subject_to(rows @ x + short == sides)
    result = model.solve(method=Conga(generations=100), seed=0, progress=False)
    assert result.status.value == "optimal" and (rows @ result[x] == sides).all()
