"""Statuses, bounds and conflicts as a user meets them."""

import highspy
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from benchmarks import generators
from discopt import Binary, Conga, Model, OneHot, models
from discopt.lowering.lower import lower


def highs_optimum(model):
    lowered = lower(model)
    program = lowered.program
    rows = LinearConstraint(program.rows, program.lower, program.upper)
    found = milp(
        program.linear, constraints=rows, integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": 0}
    )
    return lowered.sign * round(found.fun + program.offset)


@pytest.mark.parametrize(
    "model",
    [
        generators.knapsack(80),
        generators.mkp(40, rows=3),
        generators.setcover(600),
        generators.gap(14, agents=3),
    ],
    ids=["knapsack", "mkp", "setcover", "gap"],
)
def test_proven_optima_are_highs(model):
    result = model.solve(seed=0, gap=0)
    assert (result.status, result.objective, result.gap) == ("optimal", highs_optimum(model), 0)


def test_huge_coefficients_are_proven_in_integers():
    rng = np.random.default_rng(0)
    weights, extra = 10**10 + rng.integers(0, 40, 60), rng.integers(0, 40, 60)
    result = models.knapsack(10**10 + extra, weights, 20 * 10**10 + 200).solve(seed=0)
    best = np.full((21, 201), -np.inf)  # By count and by weight beyond the multiples of 1e10.
    best[0] = 0
    for weight, value in zip(weights - 10**10, extra, strict=True):
        best[1:, weight:] = np.maximum(best[1:, weight:], best[:-1, : 201 - weight] + value)
    assert (result.status, result.objective) == ("optimal", 20 * 10**10 + best[20, 200])


def test_a_gap_stops_early_with_a_valid_bound():
    model = generators.mkp(250)
    result = model.solve(gap=0.02, seed=0)
    assert (result.stop_reason, result.status) == ("gap", "feasible") and result.gap <= 0.02
    assert result.bound >= result.objective
    assert result.bound >= model.solve(method=Conga(generations=2), seed=1).objective


def test_a_conflict_names_only_what_clashes():
    shift = OneHot("shift", (["ann", "bob", "cy"], ["day", "night"]))
    spare = Binary("spare", 30)
    model = Model().maximize(spare.sum()).subject_to(spare[:-1] + spare[1:] <= 1, name="idle")
    model.subject_to(shift.sum(axis=0) >= 1, name="cover").subject_to(shift[:, "night"] == 0, name="rest")
    result = model.solve()
    assert result.status == "infeasible" and result.objective is None
    assert set(result.conflict) == {"cover[night]", "rest[ann]", "rest[bob]", "rest[cy]"}
    assert "cover[night]" in str(result)


def test_a_failure_inside_highs_loses_nothing(monkeypatch):
    calls = []

    def fail(solver):
        calls.append(solver)
        raise RuntimeError("HiGHS broke")

    monkeypatch.setattr(highspy.Highs, "run", fail)
    model = generators.mkp(100)
    result = model.solve(method=Conga(generations=10), seed=0)
    assert calls and result.status == "feasible"
    assert model.evaluate(result).objective == result.objective <= result.bound
