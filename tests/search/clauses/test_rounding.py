"""Row weighting from the relaxation's point."""

import numpy as np
from scipy import sparse

from discopt.program.program import Digits, Program
from discopt.search.budget import Budget
from discopt.search.clauses.rounding import Rounding
from discopt.search.situation import Situation

STOPS, BITS = 60, 16


def timetable(last):
    """Times that each follow the one before by 500 to 503 minutes, and end at `last`."""
    owner, weight = np.repeat(np.arange(STOPS), BITS), np.tile(2 ** np.arange(BITS), STOPS)
    legs = (np.eye(STOPS, k=1) - np.eye(STOPS))[:-1]
    rows = sparse.csr_array(np.vstack([legs, np.eye(STOPS)[-1]])[:, owner] * weight)
    lower, upper = ([*[leg] * (STOPS - 1), last] for leg in (500, 503))
    program = Program.build(np.zeros(len(owner)), rows, lower, upper)
    return Program(**vars(program) | {"digits": Digits(owner, weight)})


def rounded(program):
    operator = Rounding(Situation(program))
    assert operator.suits() and operator.bid()
    list(operator.run(Budget(0.05, lambda: False, reproducible=True)))
    return operator


def test_a_chain_of_wide_integers_falls_into_place():
    point = rounded(timetable(60_000)).situation.ledger.point
    times = point.reshape(STOPS, BITS) @ 2 ** np.arange(BITS)
    assert times[-1] == 60_000 and set(np.diff(times)) <= {500, 501, 502, 503}


def test_it_withdraws_if_the_relaxation_has_no_point():
    operator = rounded(timetable(1000))
    assert operator.situation.ledger.point is None and operator.bid() is None
