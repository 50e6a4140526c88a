"""Site exchanges on each spelling of a location model, against enumeration."""

import itertools

import numpy as np
import pytest

from discopt import Binary, Model, OneHot, where
from discopt.lowering.lower import lower
from discopt.search.amounts.sites import Sites
from discopt.search.budget import Budget
from discopt.search.situation import Situation

RANDOM = np.random.default_rng(0)
DISTANCE, RENT = RANDOM.integers(100, 9999, (30, 10)) / 100, RANDOM.integers(20, 90, 10)


def linked(x, to):
    return (DISTANCE * to).sum(), x, [to <= x]


def linked_at_once(x, to):
    return (DISTANCE * to).sum(), x, [30 * x >= to.sum(axis=0)]


def counted(x, to):
    return (DISTANCE * to).sum(), 1 * (to.sum(axis=0) > 0), []


def nearest(x, to):
    return where(x, DISTANCE, 1000).min(axis=1).sum(), x, []


def operator_for(spelling, rent, rule):
    cost, used, links = spelling(Binary("x", 10), OneHot("to", DISTANCE.shape))
    model = Model().minimize(cost + rent @ used).subject_to(*links, *rule(used))
    return Sites(Situation(lower(model).program))


@pytest.mark.parametrize("spelling", [linked, linked_at_once, counted, nearest])
@pytest.mark.parametrize(
    ("rent", "rule"),
    [(RENT, lambda x: []), (0 * RENT, lambda x: [x.sum() <= 3]), (0 * RENT, lambda x: [RENT @ x <= 200])],
)
def test_each_spelling_reaches_the_optimum(spelling, rent, rule):
    operator = operator_for(spelling, rent, rule)
    assert operator.suits()
    list(operator.run(Budget(0.03, lambda: False, reproducible=True)))
    plans = [x for x in map(np.array, itertools.product([0, 1], repeat=10)) if x.any() and all(rule(x))]
    best = min(DISTANCE[:, x == 1].min(axis=1).sum() + rent @ x for x in plans)
    assert operator.situation.ledger.best == pytest.approx(best)


def test_capacities_do_not_suit():
    def limited(x, to):
        return (DISTANCE * to).sum(), x, [to <= x, to.sum(axis=0) <= 8 * x]

    assert not operator_for(limited, RENT, lambda x: []).suits()
