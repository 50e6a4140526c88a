"""Integers as labels: the program of tables against the model as written."""

import numpy as np
import pytest

from discopt import Integer, Model, implies, maximum, take, where
from discopt.lowering.lower import lower

LOW = np.array([0, 0, 1, -2, 3, 0, 0, 2, 0, 1, 0, 0, 0, 1])
HIGH = LOW + np.array([4, 4, 5, 6, 0, 1, 4, 3, 4, 4, 7, 2, 4, 4])
A, B = np.nonzero(np.triu(np.random.default_rng(0).random((14, 14)) < 0.3, 1))
WEIGHTS = np.random.default_rng(1).integers(-5, 9, len(A))


def labels(k):
    return Model().maximize(WEIGHTS @ (k[A] == k[B]) + 3 * k[2] + 7).subject_to((k >= 2).sum() <= 9)


def channels(k):
    nearness = maximum(0, 3 - abs(k[B] - k[A] + 1))
    model = Model().minimize(0.1 * WEIGHTS @ nearness + take([3, 1, 4, 1, 5], k[0]))
    return model.subject_to(abs(k[3] - k[1]) >= 2, k[5] != k[6], k[4] != k[7], k.sum() <= 36)


def cases(k):
    model = Model().minimize(where(k[B] < k[A], k[A], -2 * k[B]).sum())
    model.subject_to(k[A] != k[B], weight=2)
    return model.subject_to(implies(k[2] > 3, k[0] != 1), abs(k[8] - k[10]) * (k[8] > 0) == k[8] * (k[8] > 3))


@pytest.mark.parametrize("write", [labels, channels, cases])
def test_the_program_has_no_network_and_agrees_with_the_model(write):
    k, verdicts = Integer("k", 14, lower=LOW, upper=HIGH), set()
    lowered = lower(model := write(k))
    assert lowered.program.network is None and lowered.program.quadratic.nnz
    for values in np.random.default_rng(2).integers(LOW, HIGH + 1, (60, 14)):
        bits = lowered.encode({k: values}).astype(np.uint8)
        found, written = lowered.program.evaluate(bits[None]), model.evaluate({k: values})
        assert abs(lowered.sign * found.values[0] - written.objective) <= lowered.program.error
        assert (found.violations[0] == 0) == written.feasible
        assert lowered.solution(bits)[k].tolist() == values.tolist()
        verdicts.add(written.feasible)
    assert verdicts == {False, True}


def test_a_convex_distance_or_a_function_of_three_keeps_its_integers():
    k = Integer("k", 14, upper=7)
    for objective in (abs(k[A] - k[B] - 1).sum(), (k[A] + k[0] == k[B]).sum()):
        assert lower(Model().minimize(objective)).program.size == 3 * 14
