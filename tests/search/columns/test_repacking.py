"""Repacking, against SciPy's integer programming and enumeration."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from discopt.program.program import Program
from discopt.search.budget import Budget
from discopt.search.columns.packing import Packing
from discopt.search.columns.repacking import Repack, _Bidding
from discopt.search.exact.whole import Relax
from discopt.search.situation import Situation

JOBS, AGENTS = 20, 4


def assignment(seed, unit=1, optional=False):
    rng = np.random.default_rng(seed)
    uses = rng.integers(1, 101, (AGENTS, JOBS))
    costs = 111 - uses + rng.integers(-10, 11, uses.shape)
    uses = uses * unit + (rng.integers(0, 50, uses.shape) * unit / 100 if unit != 1 else 0)
    rows = sparse.vstack([sparse.hstack([sparse.eye_array(JOBS)] * AGENTS), sparse.block_diag(uses[:, None])])
    lower = np.append(np.full(JOBS, 0 if optional else 1), np.full(AGENTS, -np.inf))
    upper = np.append(np.ones(JOBS), (0.3 if optional else 0.8) * uses.sum(axis=1) // AGENTS)
    return Program.build((costs - 130 * optional).ravel(), rows, lower, upper)


def budget(seconds):
    return Budget(seconds, lambda: False, reproducible=True)


def solved(program, integrality):
    rows = LinearConstraint(program.rows, program.lower, program.upper)
    options = {"mip_rel_gap": 0}
    return milp(
        program.linear, constraints=rows, bounds=Bounds(0, 1), integrality=integrality, options=options
    ).fun


def repacked(program):
    situation = Situation(program)
    for operator in Relax(situation), Repack(situation):
        assert operator.suits() and operator.bid()
        list(operator.run(budget(0.2)))
    return situation.ledger


@pytest.mark.parametrize("optional", [False, True])
def test_it_finds_the_optimum_and_a_better_bound_than_the_relaxation(optional):
    program = assignment(0, optional=optional)
    ledger = repacked(program)
    assert np.ceil(solved(program, 0)) < ledger.bound <= ledger.best == round(solved(program, 1))


@pytest.mark.parametrize("unit", [0.07, 1e6])
def test_rounded_weights_give_points_but_no_bound(unit):
    program = assignment(1, unit)
    ledger = repacked(program)
    assert ledger.bound <= np.ceil(solved(program, 0)) and ledger.best <= 1.05 * solved(program, 0)


def test_each_knapsack_is_solved_exactly_whatever_it_held():
    rng, size = np.random.default_rng(0), 9
    subsets = np.array(list(itertools.product([0, 1], repeat=size)))
    for _ in range(20):
        weights, capacity = rng.integers(0, 12, size), rng.integers(0, 40)
        numbers, zeros = np.arange(size), np.zeros(size, dtype=np.int64)
        packing = Packing(numbers, numbers, zeros, weights, np.zeros(size), np.array([capacity]))
        bidding = _Bidding(packing, np.zeros(size), seed=0)
        for _ in range(10):  # Many ties, and profits in proportion to weights.
            bidding.prices[:] = profits = weights * rng.integers(0, 3) + rng.integers(-2, 4, size)
            bidding.terms["bound"] = -np.inf
            bidding.sweep(budget(1))
            best = (subsets @ profits)[subsets @ weights <= capacity].max()
            assert bidding.terms["bound"] == profits.sum() - best
            assert bidding.taken.weight.sum() <= capacity


def test_a_second_resource_is_no_packing():
    program = assignment(0)
    rows = sparse.vstack([program.rows, np.arange(1.0, program.size + 1)[None]])
    wider = Program.build(program.linear, rows, [*program.lower, -np.inf], [*program.upper, 900])
    assert not Repack(Situation(wider)).suits()
