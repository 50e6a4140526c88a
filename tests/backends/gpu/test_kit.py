"""The conformance kit passes our three backends, and fails wrong ones."""

from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

from discopt.backends.cpu.engine import CpuBackend, CpuEngine
from discopt.backends.registry import create
from discopt.testing import CHECK_NAMES, benchmark, check_backend, run_checks
from tests.backends.gpu.support import need


@pytest.mark.parametrize("check", CHECK_NAMES)
@pytest.mark.parametrize("name", ["cpu", "torch", "cupy"])
def test_built_in_backend(name, check, shim):
    if name == "cupy":
        shim(processors=2)
    if name == "torch":
        need(find_spec("torch"), "torch")
    (outcome,) = run_checks(create(name), [check])
    wraps_torch = check == "callables are followed"
    assert outcome.status == ("skipped" if wraps_torch and name != "torch" else "passed"), outcome.detail


def tampered(before=lambda job: job, after=lambda run: run, **declared):
    """The cpu backend, with each job changed on its way in or each run on its way out."""

    class Engine(CpuEngine):
        def descend(self, job):
            return after(super().descend(before(job)))

        def sweep(self, job):
            return after(super().sweep(before(job)))

    return type("Wrong", (CpuBackend,), {"load": lambda self, *args: Engine(*args), **declared})()


def each_sample(**changes):
    def after(run):
        for samples in run:
            yield samples and replace(samples, **{name: change(samples) for name, change in changes.items()})

    return after


def each_job(name, change):
    return lambda job: replace(job, **{name: change(job)}) if hasattr(job, name) else job


SEEDS = iter(range(10**6))
WRONG = {
    "another step size": (tampered(each_job("mu", lambda job: 1.05 * job.mu)), "descent follows the rule"),
    "flattering values": (
        tampered(after=each_sample(values=lambda s: s.values - 1)),
        "edge cases are handled",
    ),
    "all called feasible": (
        tampered(after=each_sample(violations=lambda s: 0 * s.violations)),
        "edge cases are handled",
    ),
    "no last samples": (tampered(after=lambda run: (None for _ in run)), "small optima are reached"),
    "an ignored seed": (tampered(each_job("seed", lambda job: 0)), "noise is fair"),
    "its own seeds": (tampered(each_job("seed", lambda job: next(SEEDS))), "runs repeat exactly"),
    "everything free": (
        tampered(each_job("free", lambda job: np.arange(len(job.shift)))),
        "sweeps keep fixed variables",
    ),
    "an ignored shift": (
        tampered(each_job("shift", lambda job: 0 * job.shift)),
        "sweeps follow their energy",
    ),
    "a single sweep": (tampered(each_job("sweeps", lambda job: 1)), "small optima are reached"),
    "no yielding": (tampered(after=lambda run: iter(list(run)[-1:])), "long jobs yield"),
    "a hidden capability": (tampered(capabilities=frozenset()), "capabilities are declared"),
    "a misspelt capability": (
        tampered(capabilities=frozenset({"paper", "formula"})),
        "capabilities are declared",
    ),
}


@pytest.mark.parametrize("fault", WRONG)
def test_a_wrong_backend_fails(fault):
    backend, check = WRONG[fault]
    check_backend(tampered(), [check])
    with pytest.raises(AssertionError, match=check):
        check_backend(backend, [check])


def test_a_crash_is_one_failed_outcome():
    outcomes = list(run_checks(tampered(lambda job: 1 / 0), ["noise is fair", "paper follows the rule"]))
    assert [outcome.status for outcome in outcomes] == ["failed", "passed"]
    assert "ZeroDivisionError" in outcomes[0].detail


def test_the_benchmark_times_each_kind_of_job():
    rates = benchmark(CpuBackend(), seconds=0.01, size=100)
    assert {rate.job.split()[0].rstrip(",") for rate in rates} == {"descent", "momentum", "flip", "paper"}
    assert all(0 < rate.updates_per_second < np.inf for rate in rates)
