"""Schedules written with start times, against enumeration and HiGHS."""

import itertools

import numpy as np
import pytest

from benchmarks.everyday.catalogue import MODELS
from benchmarks.everyday.rows import Port
from discopt import Integer, Model, maximum
from discopt.lowering.lower import lower
from discopt.search.orders.schedules import Schedules
from discopt.search.situation import Situation
from tests.search.orders.helpers import alone

LENGTH, WEIGHT, RELEASE, DUE = np.random.default_rng(0).integers(
    1, [[[30]], [[9]], [[40]], [[70]]], (4, 1, 6)
)[:, 0]
A, B = np.triu_indices(6, 1)


def one_machine():
    start = Integer("start", 6, lower=RELEASE, upper=250)
    end = start + LENGTH
    return end, Model().subject_to((end[A] <= start[B]) | (end[B] <= start[A]))


@pytest.mark.parametrize("explicit", [False, True])
def test_a_job_shop_reaches_the_optimum(explicit):
    problem = MODELS["jobshop"](tiny=True)
    problem.linear(port := Port())
    found = alone(Schedules, port.m if explicit else problem.ours(), 0.005)
    assert found == problem.check(problem.highs(10, 0).x)[1]


@pytest.mark.parametrize("deadline", [200, RELEASE[3] + LENGTH[3] + 5])
def test_tardiness_with_releases_and_a_deadline(deadline):
    costs = []
    for order in itertools.permutations(range(6)):
        ends, now = np.zeros(6), 0
        for job in order:
            ends[job] = now = max(now, RELEASE[job]) + LENGTH[job]
        costs += [WEIGHT @ (ends - DUE).clip(0)] * bool(ends[3] <= deadline)
    end, model = one_machine()
    model.minimize(WEIGHT @ maximum(0, end - DUE)).subject_to(end[3] <= deadline)
    assert alone(Schedules, model, 0.02, presolved=False) == min(costs)


def test_a_cost_for_being_early_or_a_circle_of_arcs_does_not_suit():
    end, model = one_machine()
    early = model.copy().minimize(abs(end - DUE - 50).sum())
    tied = model.minimize(end.sum()).subject_to(end[0] == end[1] + 40)
    assert not any(Schedules(Situation(lower(each).program)).suits() for each in (early, tied))
