"""Each exact method alone against brute force; `python -m benchmarks proofs` does it on thousands."""

import math

import numpy as np
import pytest

from benchmarks.search.proofs.programs import KINDS, audit, brute_force, check, random_program
from discopt.program.presolve import presolve
from discopt.program.program import Program
from discopt.search.conflict import find_conflict
from discopt.search.finding import Finding
from discopt.search.serial import settle
from discopt.search.situation import Situation


@pytest.mark.parametrize("kind", KINDS)
def test_no_claim_is_false(kind):
    outcomes = [(seed, *each) for seed in range(KINDS.index(kind), 45, len(KINDS)) for each in check(seed)]
    assert not [(seed, name, faults) for seed, name, _, faults in outcomes if faults]
    assert sum(settled for _, name, settled, _ in outcomes if name == "the whole prover") >= 3


def test_the_audit_notices_false_claims():
    truth = brute_force(Program.build([-2, -3], [[1, 1]], upper=1))
    worse, broken = np.array([[1, 0], [1, 1]], dtype=np.uint8)
    claims = [Finding(worse, -3, optimal=True), Finding(broken), Finding(bound=-2), Finding(bound=math.inf)]
    faults = ["false optimal", "infeasible point", "bound on the wrong side", "false infeasible"]
    assert audit(iter(claims), truth) == (True, faults)


@pytest.mark.parametrize("calls", [0, 1, 3, 8, 30])
def test_work_that_is_cut_short_claims_nothing_false(calls):
    def stopper():
        answers = iter([False] * calls)
        return lambda: next(answers, True)

    for seed in range(18):
        program = random_program(seed)
        truth, presolved = brute_force(program), presolve(program, stopper())
        left = math.inf if presolved.infeasible else brute_force(presolved.program).optimum
        assert left == pytest.approx(truth.optimum, rel=1e-9, abs=100 * truth.slack)
        assert not audit(settle(Situation(program, seed), 0.02, stopper()), truth)[1]
        if truth.optimum == math.inf:
            assert truth.broken[:, [*find_conflict(program, stopper()), -1]].any(axis=1).all()
