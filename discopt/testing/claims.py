"""Recomputing what a run claims."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from discopt.backends import DescentJob, MomentumJob, PaperJob, Samples, SweepJob
from discopt.backends.contract import Engine
from discopt.testing import trials
from discopt.testing.trials import Job

CLOSE = 1e-3  # What float32 may lose over a few epochs, relative to the largest number compared.


def honest_run(engine: Engine, job: Job, name: str) -> Samples:
    """Run the job, and recompute all that it claims on the way."""
    where, last = f"{name}, {kind_of(job)}", None
    for last in trials.start(engine, job):
        if last is not None:
            _check_claims(engine, last, where)
    if last is None:
        raise AssertionError(f"{where}: a run must end by yielding its Samples")
    program, agents = engine.program, trials.agents_of(job)
    expect(len(last.points) == agents, f"{where}: {len(last.points)} final points for {agents} agents")
    if isinstance(job, DescentJob | PaperJob) or getattr(job, "logistic", None) is not None:
        _expect_finite(last.logits, (agents, program.size), f"{where}: logits")
    if isinstance(job, DescentJob):
        _expect_finite(last.multipliers, (agents, program.row_count), f"{where}: multipliers")
        ones = (program.rows[engine.structure.group_rows] != 0) @ last.points.T.astype(int)
        expect((ones == 1).all(), f"{where}: a sample breaks a one-hot group")
    return last


def _check_claims(engine: Engine, samples: Samples, where: str) -> None:
    points = samples.points
    shaped = (
        isinstance(points, np.ndarray)
        and points.dtype == np.uint8
        and points.shape[1:] == (engine.program.size,)
    )
    expect(
        shaped and (points <= 1).all(), f"{where}: points must be a uint8 array [agents, variables] of bits"
    )
    values, violations = engine.program.evaluate(points)
    expect((samples.violations >= 0).all(), f"{where}: a violation is negative or NaN")
    expect(np.array_equal(samples.violations == 0, violations == 0), f"{where}: feasibility is misreported")
    expect_close(samples.values[violations == 0], values[violations == 0], f"{where}: the reported values")


def kind_of(job: Job) -> str:
    if isinstance(job, SweepJob):
        return f"{job.style} sweep"
    return {PaperJob: "paper job", MomentumJob: "momentum descent", DescentJob: "descent"}[type(job)]


def expect(holds: object, otherwise: str) -> None:
    """Unlike `assert`, it survives ``python -O``."""
    if not holds:
        raise AssertionError(otherwise)


def _expect_finite(found: ArrayLike | None, shape: tuple[int, ...], what: str) -> None:
    holds = found is not None and np.shape(found) == shape and np.isfinite(found).all()
    expect(holds, f"{what} must be finite and of shape {shape}")


def expect_close(found: np.ndarray, expected: np.ndarray, what: str) -> None:
    error = np.abs(found - expected).max(initial=0.0)
    expect(error <= CLOSE * np.abs(expected).max(initial=1.0), f"{what} are off by {error:.3g}")
