"""The bound of the face's relaxation, against known values and enumeration."""

import math

import numpy as np
import pytest

from discopt import Integer, Model, OneHot, maximum
from discopt.lowering.lower import lower
from discopt.program.face import find_face
from discopt.search.amounts.relaxing import FaceBound, priced
from discopt.search.budget import Budget
from discopt.search.situation import Situation


def bound_of(model):
    situation = Situation(lower(model).program)
    operator = FaceBound(situation)
    with situation.cleanup:
        assert operator.suits()
        list(operator.run(Budget(1, lambda: False, reproducible=True)))
    assert operator.bid() is None
    return situation.ledger.bound


def test_bins_in_use():
    x = OneHot("x", (12, 6))
    model = Model().minimize((x.sum(axis=0) > 0).sum()).subject_to(np.full(12, 5) @ x <= 15)
    assert 4 - 1e-9 < bound_of(model) <= 4


def test_squared_loads():
    x = OneHot("x", (12, 4))
    assert 4 * 9 - 1e-9 < bound_of(Model().minimize((x.sum(axis=0) ** 2).sum())) <= 4 * 9


def test_rows_that_no_real_point_meets():
    k = Integer("k", 2, upper=50)
    assert bound_of(Model().minimize(k.max()).subject_to(k.sum() >= 60, [2, 3] @ k <= 125)) == math.inf


@pytest.mark.parametrize("cent", [1, 0.01, 1e7 / 3])
def test_no_multipliers_give_a_false_bound(cent):
    k, random = Integer("k", 2, upper=20), np.random.default_rng(0)
    model = Model().minimize(cent * maximum(3 * k[0] - 7, 11 - k[1]) - cent * k[0]).subject_to(k.sum() <= 9)
    face = find_face(lower(model).program)
    best = cent * min(max(3 * a - 7, 11 - b) - a for a, b in np.ndindex(21, 21) if a + b <= 9)
    assert max(priced(face, cent * y) for y in random.normal(0.4, 0.5, (300, len(face.upper)))) <= best
