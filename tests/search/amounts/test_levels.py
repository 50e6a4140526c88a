"""Bisection on the greatest load, against enumeration."""

import itertools

import numpy as np
import pytest

from discopt import Integer, Model, OneHot
from discopt.lowering.lower import lower
from discopt.search.amounts.levels import Levels
from discopt.search.budget import Budget
from discopt.search.situation import Situation

TIMES = np.random.default_rng(0).integers(20, 99, (9, 3))
LEAST = min((TIMES * np.eye(3)[list(at)]).sum(axis=0).max() for at in itertools.product(range(3), repeat=9))


@pytest.mark.parametrize(("explicit", "unit"), [(False, 1), (False, 0.25), (True, 1)])
def test_it_lowers_the_peak_to_the_optimum(explicit, unit):
    x, peak = OneHot("x", TIMES.shape), Integer("peak", upper=900)
    loads, start = (unit * TIMES * x).sum(axis=0), {x: np.eye(3, dtype=int)[[0] * 9]}
    model = Model().minimize(peak).subject_to(loads <= peak) if explicit else Model().minimize(loads.max())
    lowered = lower(model)
    situation = Situation(lowered.program)
    list(situation.ledger.offer(lowered.encode(start | ({peak: 900} if explicit else {}))))
    operator = Levels(situation)
    with situation.cleanup:
        assert operator.suits()
        list(operator.run(Budget(0.5, lambda: False, reproducible=True)))
    assert situation.ledger.bound <= situation.ledger.best == unit * LEAST


def test_another_cost_beside_the_peak_does_not_suit():
    x = OneHot("x", TIMES.shape)
    model = Model().minimize((TIMES * x).sum(axis=0).max() + x[:, 0].sum())
    assert not Levels(Situation(lower(model).program)).suits()


def test_a_peak_that_tightens_a_row_does_not_suit():
    x, peak = OneHot("x", (4, 2)), Integer("peak", upper=20)
    model = Model().minimize(peak).subject_to(5 * x[:, 0].sum() <= peak, 5 * x[:, 1].sum() + peak <= 20)
    assert not Levels(Situation(lower(model).program)).suits()
