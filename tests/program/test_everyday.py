"""Each everyday model, small: its natural spelling against the rows that an expert would write."""

import numpy as np
import pytest

from benchmarks.everyday.catalogue import MODELS
from benchmarks.everyday.rows import Port
from discopt.lowering.lower import lower
from discopt.program.face import find_face
from tests.program.test_face import relaxed, solve


@pytest.mark.parametrize("name", MODELS)
def test_the_natural_spelling_has_the_same_optimum_and_no_weaker_relaxation(name):
    problem = MODELS[name](tiny=True)
    problem.linear(port := Port())
    lowered = lower(problem.ours())
    natural, explicit = (find_face(each.program, linear=True) for each in (lowered, lower(port.m)))
    assert natural.exact and relaxed(natural) >= relaxed(explicit) - 1e-6
    value, z = solve(natural, natural.low, natural.high, natural.integral)
    assert problem.check(np.asarray(lowered.solution(natural.bits(z))["x"])) == (True, pytest.approx(value))
    assert solve(explicit, explicit.low, explicit.high, explicit.integral)[0] == pytest.approx(value)
