"""No point that `evaluate` accepts refutes a status, a bound or a conflict."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import discopt
from benchmarks.search.proofs.audit import OPENING, POOL, SOLVE, UNAIDED, audit
from benchmarks.search.proofs.drawing import FEATURES, draw
from benchmarks.search.proofs.verdicts import evaluate_all, false_claims
from discopt import Binary, Conga, Integer, Model
from discopt.lowering.lower import lower
from discopt.program.face import find_face
from discopt.program.program import Program
from discopt.search.clauses.scaling import Scaled
from discopt.search.ledger import Ledger
from discopt.search.situation import Situation

ONE = {"seed": 0, "threads": 1}
x = Binary("x", 2)
SEEDS = range(64)


def test_no_point_refutes_a_claim():
    ways = {seed: [SOLVE, OPENING, *[POOL] * (seed % 21 == 0), *[UNAIDED] * (seed == 1)] for seed in SEEDS}
    outcomes = [(seed, *outcome) for seed in SEEDS for outcome in audit(seed, ways[seed])]
    assert not [(seed, method, faults) for seed, method, _, faults in outcomes if faults]
    proofs = Counter(method for _, method, proven, _ in outcomes if proven)
    assert proofs[SOLVE] >= 0.8 * len(SEEDS)
    assert min(proofs[method] for method in ("relaxation", "tree", "highs", "clause learning")) >= 3


def test_every_operator_is_drawn():
    missing, seeds = set(FEATURES), iter(range(300))
    while missing and (seed := next(seeds, None)) is not None:
        missing -= draw(seed).features
    assert not missing


def test_the_audit_notices_a_prover_that_overstates_its_bound(monkeypatch):
    prove = Ledger.prove
    monkeypatch.setattr(Ledger, "offer", lambda *_, **__: iter(()))
    monkeypatch.setattr(
        Ledger, "prove", lambda ledger, bound, relaxed=False: prove(ledger, bound + 2, relaxed)
    )
    missed, seeds = {"relaxation", "tree", "highs", "clause learning"}, iter(range(0, 256, 8))
    while missed and (seed := next(seeds, None)) is not None:
        missed -= {method for method, _, faults in audit(seed, [OPENING]) if faults}
    assert not missed


def test_the_audit_notices_false_claims():
    model = Model().maximize([2, 3] @ x).subject_to(x.sum() <= 1, name="one")
    truth, result = evaluate_all(model), model.solve(**ONE)
    assert false_claims(result, truth) == []
    assert false_claims(replace(result, objective=2), truth) == ["false optimal"]
    assert false_claims(replace(result, status="feasible", bound=2), truth) == ["bound on the wrong side"]
    refuted = replace(result, status="infeasible", conflict=("one",))
    assert false_claims(refuted, truth) == ["false infeasible", "feasible conflict"]


def _penalised():
    a, b, w = Binary("a", 3), Binary("b", 3), [92493.1, 27689.12, -120182.22]
    return Model().maximize(a[0] + b[0] - 1e6 * (w @ a) ** 2 - 1e6 * (w @ b) ** 2)


def _rewarded():
    y = Binary("y", 8)
    sizes = [881234285, 727304375, 442067368, 713294607, 545519463, 495942831, 474777953, 577222878]
    return Model().maximize([6, 3, 3, 4, 5, 4, 3, 6] @ y + 10**9 * (sizes @ y >= 221033684))


def _both(constraint):
    return Model().maximize(x.sum()).subject_to(constraint)


off = [13756552.52, 51618861.52] @ x - 65375414.04


@pytest.mark.parametrize(
    ("model", "optimum"),
    [
        (_both([0.1, 0.2] @ (100000 * x >= 30000) <= 0.3), 2),
        (_rewarded(), 10**9 + 34),
        (Model().maximize(x.sum() + discopt.sqrt(0.3 - [0.1, 0.2] @ x)), 2),
        (_both(([946138.99, 820666.66] @ x - 1766805.65) ** 2 <= 0.0001), 2),
        (_penalised(), 2),
        (_both(abs(off) <= 0), 2),
        (_both(off**2 <= 0), 2),
        (_both(discopt.maximum(off, -off) <= 0), 2),
        (_both(x[0] * off == 0), 2),
    ],
)
def test_points_on_the_edge_count(model, optimum):
    result = model.solve(**ONE)
    assert (result.status, result.objective) == ("optimal", optimum)
    weaker = model.solve(method=Conga(exact=False, generations=1), **ONE)
    assert weaker.status != "infeasible" and weaker.bound >= optimum


def test_an_argument_that_is_not_selected_forgives_nothing():
    model = Model().subject_to(discopt.maximum(0.5 - 1e15 * x[0], 0.7 * x[1]) <= 0.6)
    assert not model.evaluate({x: [1, 1]}).feasible


def test_a_conflict_holds_the_domains_that_it_needs():
    model = Model().subject_to(discopt.log(x.sum()) <= 5, name="a").subject_to(x.sum() == 0, name="b")
    assert model.subject_to(x[0] <= x[1], name="spare").solve(**ONE).conflict == ("a", "b")
    model = Model().maximize(discopt.log(x.sum())).subject_to(x.sum() == 0, name="b")
    assert model.solve(**ONE).conflict == ("b", "objective")


def test_a_conflict_is_found_under_an_objective_of_squares():
    y = Binary("y", 8)
    model = Model().minimize((y.sum() - 3) ** 2).subject_to(y[:3].sum() <= 2, y[3] <= y[4], name="spare")
    model.subject_to(y[5] + y[6] >= 2, name="both").subject_to(y[5] + y[6] <= 1, name="one")
    assert model.solve(**ONE).conflict == ("both", "one")


def test_a_pool_is_distinct_in_values():
    k = Integer("k", 2, upper=4)
    pool = [tuple(s[k]) for s in Model().maximize([3, 2] @ k).subject_to([2, 3] @ k <= 7).solve(**ONE).pool]
    assert len(set(pool)) == len(pool) > 3


def test_a_long_sum_is_checked_without_drift():
    y = Binary("y", 300_000)
    assert Model().subject_to(np.full(y.size, 0.1) @ y == 30_000).evaluate({y: np.ones(y.size)}).feasible


def test_money_keeps_its_proofs_beyond_enumeration():
    rng, y = np.random.default_rng(0), Binary("y", 60)
    cents, gains = rng.integers(100, 10**4, (2, 60))
    results = [
        Model()
        .maximize(gains / unit @ y)
        .subject_to(cents / unit @ y <= 10**5 / unit, y.sum() <= 25)
        .solve(**ONE)
        for unit in (1, 100)
    ]
    assert [result.status for result in results] == ["optimal"] * 2
    assert results[1].objective == pytest.approx(results[0].objective / 100, rel=1e-12)


def test_sure_rows_give_a_bound_beside_doubtful_ones():
    program = Program.build([-1, -1], [[1, 1], [1, -1]], upper=[1, -1])
    situation = Situation(replace(program, doubtful=np.array([False, True])))
    findings = situation.price(situation.relaxations[0], np.array([1.0, 5.0]))
    assert [finding.bound for finding in findings] == [-1]


def test_a_ledger_without_a_referee_overlooks_no_whole_step():
    """As on a cluster's worker. A non-linear objective has no unit that the program could show."""
    program = lower(Model().minimize(10**12 * abs(2 * x[0] + 2 * x[1] - 3) + x[0])).program
    ledger = Ledger(program)
    list(ledger.offer(np.ones(2)))
    assert ledger.best - 1 <= ledger.cutoff < ledger.best


def test_a_bound_that_cp_sat_reports_a_hair_too_high_is_not_rounded_up():
    scaled = Scaled(find_face(Program.build([-1000000, -22], [[1, 1]], upper=2)))
    assert scaled.bound(-500010.99999999994) == -1000022
