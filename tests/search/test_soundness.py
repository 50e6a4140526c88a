"""No point that `evaluate` accepts refutes a status, a bound or a conflict."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import discopt
from benchmarks.search.proofs.audit import SOLVE, audit
from benchmarks.search.proofs.drawing import FEATURES, draw
from benchmarks.search.proofs.verdicts import evaluate_all, false_claims
from discopt import Binary, Conga, Integer, Model
from discopt.search.ledger import Ledger

ONE = {"seed": 0, "threads": 1}
x = Binary("x", 2)


SEEDS = range(128)


def test_no_point_refutes_a_claim():
    outcomes = [(seed, *outcome) for seed in SEEDS for outcome in audit(seed, unaided=seed % 50 == 1)]
    assert not [(seed, method, faults) for seed, method, _, faults in outcomes if faults]
    proofs = Counter(method for _, method, proven, _ in outcomes if proven)
    assert proofs[SOLVE] >= 0.8 * len(SEEDS)
    assert min(proofs[method] for method in ("relaxation", "tree", "highs", "clause learning")) >= 5
    assert set().union(*(draw(seed).features for seed in SEEDS)) == FEATURES


def test_the_audit_notices_a_prover_that_overstates_its_bound(monkeypatch):
    prove = Ledger.prove
    monkeypatch.setattr(Ledger, "offer", lambda *_, **__: iter(()))
    monkeypatch.setattr(
        Ledger, "prove", lambda ledger, bound, relaxed=False: prove(ledger, bound + 2, relaxed)
    )
    caught = {method for seed in range(0, 128, 8) for method, _, faults in audit(seed, False) if faults}
    assert caught >= {"relaxation", "tree", "highs", "clause learning"}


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
