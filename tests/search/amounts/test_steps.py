"""Steps of many integers at once, against greedy allocation and enumeration."""

import numpy as np
import pytest

import discopt
from discopt import Integer, Model
from discopt.lowering.lower import lower
from discopt.search.amounts.steps import Steps
from discopt.search.budget import Budget
from discopt.search.situation import Situation


def stepped(model, start):
    lowered = lower(model)
    situation = Situation(lowered.program)
    operator = Steps(situation)
    list(situation.ledger.offer(lowered.encode(start)))
    with situation.cleanup:
        assert operator.suits()
        list(operator.run(Budget(60, lambda: False, reproducible=True)))
    assert operator.bid() is None
    return lowered.sign * situation.ledger.best


def test_amounts_shift_along_an_equality():
    worth, k = np.random.default_rng(0).uniform(1, 9, 8), Integer("k", 8, upper=5000)
    model = Model().maximize(worth @ discopt.log(1 + k)).subject_to(k.sum() == 4000)
    margins = np.outer(worth, np.diff(np.log(np.arange(1, 4002))))
    assert stepped(model, {k: [4000] + [0] * 7}) == pytest.approx(np.sort(margins, axis=None)[-4000:].sum())


def test_amounts_go_round_a_table_with_fixed_sums():
    x, weights = Integer("x", (2, 2), upper=900), np.array([[1, 5], [3, 2]])
    model = Model().minimize((weights * x**1.5).sum())
    model.subject_to(x.sum(axis=0) == [700, 500], x.sum(axis=1) == [600, 600])
    best = min((weights * np.array([[a, 600 - a], [700 - a, a - 100]]) ** 1.5).sum() for a in range(100, 601))
    assert stepped(model, {x: [[100, 500], [600, 0]]}) == pytest.approx(best)


def test_a_step_stops_short_of_a_pole_and_of_a_curved_row():
    k = Integer("k", upper=3000)
    model = Model().minimize(1e6 / k + k).subject_to(discopt.sqrt(k) <= 25.01)
    assert stepped(model, {k: 3}) == pytest.approx(1e6 / 625 + 625)


def test_wide_squares_reach_their_centres():
    k = Integer("k", 3, lower=-(10**6), upper=10**6)
    assert stepped(Model().minimize(((k - [5, 70_000, -31_234]) ** 2).sum()), {k: [0, 0, 0]}) == 0
