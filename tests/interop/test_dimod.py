"""The sampler and the conversions, against dimod's own tests, energies and exact solvers."""

import itertools
import unittest

import numpy as np
import pytest

import discopt
from discopt import Binary, Integer, Model, ModelError, OneHot, Spin

dimod = pytest.importorskip("dimod")
testing = pytest.importorskip("dimod.testing")

from discopt.interop.dimod import CongaSampler, from_dimod, to_bqm, to_cqm  # noqa: E402


@testing.load_sampler_bqm_tests(CongaSampler)
class TestWithDimodsSuite(unittest.TestCase):
    def test_api(self):
        testing.assert_sampler_api(CongaSampler())


def random_cqm(seed, soft=False):
    random = np.random.default_rng(seed)
    variables = [
        dimod.Spin(("s", 0)),
        dimod.Binary(1),
        dimod.Integer("k", lower_bound=-1, upper_bound=2),
        dimod.Binary("1"),
        dimod.Spin(0),
    ]

    def polynomial():
        pairs = itertools.combinations_with_replacement(variables, 2)
        products = sum(int(random.integers(-3, 4)) * u * v for u, v in pairs if random.random() < 0.3)
        return products + sum(int(random.integers(-5, 6)) * v for v in variables) + int(random.integers(3))

    cqm = dimod.CQM()
    cqm.set_objective(polynomial() / 2)
    cqm.add_constraint(polynomial() <= 2, label="upper")
    cqm.add_constraint(polynomial() >= -3, label=("lower", 1))
    cqm.add_constraint(variables[1] + variables[3] == 1, label=7)
    if soft:
        cqm.add_constraint(polynomial() >= 3, weight=1.5)
        cqm.add_constraint(polynomial() == 1, weight=0.5)
        cqm.add_constraint(2 * variables[1] + variables[0] <= 0, weight=2, penalty="quadratic")
        cqm.add_constraint(2 * variables[3] + variables[4] == 0, weight=3, penalty="quadratic")
    return cqm


def every_point(cqm):
    return dimod.ExactCQMSolver().sample_cqm(cqm).data(["sample", "energy", "is_feasible"])


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_bqm_optimum_and_round_trip(vartype):
    bqm = dimod.generators.gnp_random_bqm([5, "a", (1, 2), 0, 3, "x", 1, 2], 0.6, vartype, random_state=1)
    found = CongaSampler().sample(bqm, seed=1, start={"a": 1})
    assert found.first.energy == pytest.approx(dimod.ExactSolver().sample(bqm).first.energy)
    assert found.info["seed"] == 1
    testing.assert_bqm_almost_equal(to_bqm(from_dimod(bqm)), bqm)


@pytest.mark.parametrize("soft", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_cqm_optimum(seed, soft):
    cqm = random_cqm(seed, soft)
    found = CongaSampler().sample_cqm(cqm, seed=0)
    assert found.record.is_feasible.all()
    assert found.first.energy == min(energy for _, energy, feasible in every_point(cqm) if feasible)


@pytest.mark.parametrize("seed", range(3))
def test_cqm_round_trip_agrees_at_every_point(seed):
    cqm = random_cqm(seed)
    again = to_cqm(from_dimod(cqm))
    for sample, energy, feasible in every_point(cqm):
        assert (again.objective.energy(sample), again.check_feasible(sample)) == (energy, feasible)


def test_exported_model_agrees_at_every_point():
    k, s, a, y = Integer("k", lower=1, upper=3), Spin("s", 2), OneHot("a", ["p", "q"]), Binary("y")
    model = Model().maximize(k * k * 0.5 + s[0] * s[1] - 3 * s[1] * a["q"] + k * s[0] + 4)
    model.subject_to(k + s.sum() <= 3, y | a["p"], y * k <= 2)
    points = list(every_point(to_cqm(model)))
    assert len(points) == 3 * 2**5
    for sample, energy, feasible in points:
        verdict = model.evaluate(dict(sample))
        assert (verdict.objective, verdict.feasible) == (-energy, feasible)


def test_infeasible_cqm_gives_no_feasible_sample():
    cqm = dimod.CQM()
    cqm.add_constraint(dimod.Binary("a") + dimod.Binary("b") >= 3, label="three")
    found = CongaSampler().sample_cqm(cqm)
    assert not found.record.is_feasible.any()
    assert (found.info["status"], found.info["conflict"]) == ("infeasible", ("three",))


def test_empty_cqm():
    assert CongaSampler().sample_cqm(dimod.CQM()).first.energy == 0


def test_unknown_parameters_warn_as_in_dimod():
    with pytest.warns(dimod.exceptions.SamplerUnknownArgWarning, match="num_reads"):
        CongaSampler().sample_ising({"a": 1}, {}, num_reads=10)


@pytest.mark.parametrize("soft", [False, True])
def test_helper_variables(soft):
    s, b, k, span, load = (
        dimod.Spin("s"),
        dimod.Binary(0),
        dimod.Integer("k"),
        dimod.Real("T"),
        dimod.Real(("l", 1)),
    )
    cqm = dimod.CQM()
    cqm.set_objective(span - 2 * k + s)
    cqm.add_constraint(2 * k + b + s <= 5)
    cqm.add_constraint(load - 1.5 * k - b == 0.25)
    cqm.add_constraint(span - load >= 0)
    cqm.add_constraint(span + 4 * b >= 6)
    if soft:
        cqm.add_constraint(load + s <= 1, weight=3, label="light")
    points = (
        {"s": s, 0: b, "k": k, ("l", 1): 1.5 * k + b + 0.25, "T": max(1.5 * k + b + 0.25, 6 - 4 * b)}
        for s, b, k in itertools.product((-1, 1), (0, 1), range(9))
    )
    truth = dimod.SampleSet.from_samples_cqm(list(points), cqm).filter(lambda row: row.is_feasible).first
    found = CongaSampler().sample_cqm(cqm, seed=0, start={"s": 1, "T": 2}).first
    assert (found.energy, found.is_feasible, found.sample.keys()) == (truth.energy, True, truth.sample.keys())


def test_a_broken_soft_constraint_is_reported_by_its_label():
    cqm = dimod.CQM()
    cqm.set_objective(-5 * dimod.Binary("a"))
    cqm.add_constraint(2 * dimod.Binary("a") <= 0, weight=1.5, label="wish")
    result = from_dimod(cqm).solve()
    assert (result.objective, [(v.name, v.amount) for v in result.violations]) == (-2, [("wish", 2)])


def test_refusals_name_the_cause():
    oil, gas, flows = dimod.Real("oil"), dimod.Real("gas"), dimod.CQM()
    flows.set_objective(-oil - gas)
    flows.add_constraint(oil + 2 * gas <= 3)
    x = Binary("x", 3)
    for convert, source, message in [
        (from_dimod, flows, "'oil' is continuous.*HiGHS.*'gas'"),
        (from_dimod, -dimod.Integer("k"), "'k' is unbounded above"),
        (from_dimod, {}, "not dict"),
        (to_bqm, Model().subject_to(x.sum() <= 1), "to_cqm"),
        (to_bqm, Model().minimize(x.sum() + Spin("s")), "either binaries or spins"),
        (to_cqm, Model().minimize(x[0] * x[1] * x[2]), "more than two"),
        (to_cqm, Model().minimize(discopt.sqrt(x.sum())), "a root"),
        (CongaSampler().sample, dimod.CQM(), "sample_cqm"),
        (lambda bqm: CongaSampler().sample(bqm, start={"b": 1}), dimod.Binary("a"), "'b'"),
    ]:
        with pytest.raises(ModelError, match=message):
            convert(source)


def test_soft_constraints_are_exported_as_soft():
    k, s, a = Integer("k", upper=3), Spin("s"), OneHot("a", 2)
    model = Model().maximize(3 * k + s).subject_to(k + s <= 1, k * a[0] == 2, name="wish", weight=[1.5, 4])
    model.subject_to(abs(k - s) <= 2).subject_to(a >= 1, name="both", weight=[0, 2])
    cqm = to_cqm(model)
    assert cqm.num_soft_constraints() == 3
    points = itertools.product(range(4), (-1, 1), (0, 1), (0, 1))
    samples = [dict(zip(("k", "s", "a[0]", "a[1]"), point, strict=True)) for point in points]
    for row in dimod.SampleSet.from_samples_cqm(samples, cqm).data():
        verdict = model.evaluate(dict(row.sample))
        assert (verdict.objective, verdict.feasible) == (-row.energy, row.is_feasible)
