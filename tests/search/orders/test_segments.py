"""Orders with any objective and rows, against enumeration."""

import itertools

import numpy as np
import pytest

import discopt
from discopt import Conga, Model, Permutation
from discopt.search.orders.segments import Segments
from tests.search.orders.helpers import alone, plane

JOBS = 8
ORDERS = np.array(list(itertools.permutations(range(JOBS))))
TIMES, WEIGHTS, DUE = np.random.default_rng(0).integers(1, [[30], [9], [90]], (3, JOBS))
LENGTHS = plane(JOBS)
ENDS, LEGS = TIMES[ORDERS].cumsum(axis=1), LENGTHS[ORDERS[:, :-1], ORDERS[:, 1:]]

GOALS = {
    "tardiness": lambda f, end, due, weight: weight * f.maximum(end - due, 0),
    "deviation": lambda f, end, due, weight: abs(end - due) + f.minimum(end, due) ** 2 / 50,
    "late jobs": lambda f, end, due, weight: f.where(end >= due + 1, weight, 0) + (end == due),
    "smooth": lambda f, end, due, weight: f.log(end) * f.sqrt(due) + f.exp(-end / 50) * weight + due / end,
    "waves": lambda f, end, due, weight: f.sin(end) + f.cos(end - due) * f.tanh(weight / 4) + end**1.1 / 99,
}


@pytest.mark.parametrize("goal", GOALS)
def test_segments_find_the_best_schedule(goal):
    x = Permutation("x", JOBS)
    model = Model().minimize(GOALS[goal](discopt, np.cumsum(x @ TIMES), x @ DUE, x @ WEIGHTS).sum())
    best = GOALS[goal](np, ENDS, DUE[ORDERS], WEIGHTS[ORDERS]).sum(axis=1).min()
    assert alone(Segments, model) == pytest.approx(best)


def test_segments_keep_to_deadlines_along_a_trip():
    x = Permutation("x", JOBS)
    legs, deadlines = ((x[:-1] @ LENGTHS) * x[1:]).sum(axis=1), 60 + 4 * DUE
    model = Model().minimize(legs.sum()).subject_to(np.cumsum(legs) <= x[1:] @ deadlines)
    punctual = (LEGS.cumsum(axis=1) <= deadlines[ORDERS[:, 1:]]).all(axis=1)
    assert alone(Segments, model) == LEGS[punctual].sum(axis=1).min() > LEGS.sum(axis=1).min()


def test_segments_keep_off_the_cells_that_presolve_removes():
    x, allowed = Permutation("x", JOBS), np.random.default_rng(0).random((JOBS, JOBS)) < 0.6
    allowed[3, 4] = True  # With only two cells in a line, presolve would make them one variable.
    model = Model().minimize(((x[:-1] @ LENGTHS) * x[1:]).sum()).subject_to(x <= allowed)
    assert alone(Segments, model) == LEGS[allowed[np.arange(JOBS), ORDERS].all(axis=1)].sum(axis=1).min()


def test_a_square_with_no_permutation_has_no_answer():
    x, allowed = Permutation("x", 12), np.ones((12, 12), dtype=int)
    allowed[:6, 5:] = 0
    model = Model().minimize(((x[:-1] @ plane(12)) * x[1:]).sum()).subject_to(x <= allowed)
    assert model.solve(method=Conga(exact=False, generations=2), progress=False).objective is None
