"""The checks. Each takes a backend, and raises `AssertionError` with what it found wrong."""

from __future__ import annotations

import pickle
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from discopt.backends import Backend, MomentumJob, Program, Samples, SweepJob
from discopt.backends.contract import Engine
from discopt.backends.jobs import PULL, TEMPERATURE
from discopt.backends.registry import CAPABILITIES
from discopt.errors import BackendError
from discopt.testing import programs, reference, trials
from discopt.testing.claims import CLOSE, expect, expect_close, honest_run, kind_of
from discopt.testing.trials import (
    Job,
    descent_job,
    finish,
    load,
    momentum_job,
    paper_job,
    styles_of,
    sweep_job,
)

_LONG_SECONDS = 0.25  # A job this long should have yielded about a dozen times; one is demanded.


_SMALL = (
    programs.knapsack,
    programs.quadratic,
    programs.separate_rows,
    programs.cover,
    programs.assignment,
    programs.permutation,
)


def descent_follows_the_rule(backend: Backend) -> None:
    for build in (programs.knapsack, programs.quadratic, programs.separate_rows, programs.assignment):
        descent_agrees(backend, build(), build.__name__)
    _momentum_follows_its_rule(backend)


def _momentum_follows_its_rule(backend: Backend) -> None:
    for build in (*_SMALL, programs.uneven_groups, programs.conflicts):
        _momentum_agrees(backend, build(), build.__name__)
    for largest in (1, 100, 5000):
        _momentum_agrees(backend, programs.dense(largest), f"dense products up to {largest}", (4,))
    _momentum_agrees(backend, programs.conflicts(), "weights that stay", adapts=False)


def paper_follows_the_rule(backend: Backend) -> None:
    quadratic_knapsack = replace(programs.knapsack(), quadratic=programs.quadratic().quadratic)
    _paper_agrees(backend, programs.knapsack(), "knapsack")
    _paper_agrees(backend, programs.quadratic(), "quadratic")
    _paper_agrees(backend, quadratic_knapsack, "quadratic knapsack")


def small_optima_are_reached(backend: Backend) -> None:
    for build in _SMALL:
        _reaches_optimum(backend, build(), build.__name__)


def large_programs_stay_exact(backend: Backend) -> None:
    """Large enough that a device shares one agent among blocks of threads, where races would show."""
    knapsack = load(backend, programs.knapsack(3000))
    job = replace(descent_job(2, 3), noise=trials.noise(3, 2, 3000))
    expected = reference.descend(knapsack.program, knapsack.structure, job)
    _agree(honest_run(knapsack, job, "a long row"), expected, "a long row")
    for engine in (knapsack, load(backend, programs.sparse_graph(3000))):
        honest_run(engine, sweep_job(engine, "flip", agents=2, sweeps=2), "3000 variables")


def formulas_are_followed(backend: Backend) -> None:
    descent_agrees(backend, programs.nested_formulas(), "nested formulas")
    _momentum_agrees(backend, programs.nested_formulas(), "nested formulas")
    _momentum_agrees(backend, programs.nested_formulas(nonlinear_row=True), "a non-linear row")
    if "paper" in backend.capabilities:
        _paper_agrees(backend, programs.nested_formulas(nonlinear_row=True), "a non-linear row")
    _reaches_optimum(backend, programs.nested_formulas(nonlinear_row=True), "a non-linear row")
    _reaches_optimum(backend, programs.undefined_points(), "undefined points")


def callables_are_followed(backend: Backend) -> None:
    descent_agrees(backend, programs.wrapped_callable(), "a wrapped callable")
    _momentum_agrees(backend, programs.wrapped_callable(), "a wrapped callable")
    _reaches_optimum(backend, programs.wrapped_callable(), "a wrapped callable")


def edge_cases_are_handled(backend: Backend) -> None:
    for name, program in programs.edge_cases().items():
        engine = load(backend, program)
        for job in _jobs(backend, engine, agents=3, steps=5):
            honest_run(engine, job, name)
    engine = load(backend, programs.knapsack())
    for agents in (1, 17, 37):
        for job in _jobs(backend, engine, agents, steps=2):
            honest_run(engine, job, f"{agents} agents")


def sweeps_keep_fixed_variables(backend: Backend) -> None:
    for program in (programs.knapsack(), programs.assignment(), programs.permutation()):
        engine = load(backend, program)
        for style in styles_of(engine):
            job = sweep_job(engine, style, agents=3, sweeps=10)
            job = replace(job, starts=job.starts[[0, 0, 0]])
            # All ones stay free, as the contract asks of a group; so do the zeros of the later half.
            free = np.flatnonzero(job.starts[0] | (np.arange(program.size) >= program.size // 2))
            points = honest_run(engine, replace(job, free=free), "some variables fixed").points
            moved = np.flatnonzero((points != job.starts).any(axis=0))
            expect(np.isin(moved, free).all(), f"a {style} sweep changed a variable that is not free")


def sweeps_follow_their_energy(backend: Backend) -> None:
    """A cold sweep from 0, where each variable gains 1 by becoming 1 unless the shift holds it back."""
    engine = load(backend, Program.build(-np.ones(6), [np.ones(6)], upper=6))
    job = sweep_job(engine, "flip", agents=2, sweeps=3)
    job.schedule[:, TEMPERATURE], job.schedule[:, PULL] = 1e-3, [0, 1]
    job = replace(job, starts=0 * job.starts, swaps=0.0, shift=np.array([2.0, 0, 2, 0, 0, 0]))
    points = finish(engine, job).points.tolist()
    expect(points == [[1] * 6, [0, 1, 0, 1, 1, 1]], f"with and without a pull, cold sweeps ended at {points}")


def noise_is_fair(backend: Backend) -> None:
    engine = load(backend, Program.build(np.zeros(200)))
    first, second = (finish(engine, descent_job(8, 1, seed)).points for seed in (1, 2))
    shares = {"ones": first, "agents": first[1:] != first[:-1], "seeds": first != second}
    for name, bits in shares.items():
        # Seven standard deviations.
        expect(
            abs(bits.mean() - 0.5) < 0.1, f"{name}: half of the bits should differ, but {bits.mean():.0%} do"
        )


def runs_repeat_exactly(backend: Backend) -> None:
    for program in (programs.knapsack(), programs.assignment()):
        engine, threaded = load(backend, program), load(backend, program, threads=2)
        jobs = list(_jobs(backend, engine, agents=5, steps=8))
        before = pickle.dumps(jobs)
        alone = [finish(engine, job) for job in jobs]
        with ThreadPoolExecutor(2) as pool:
            together = list(pool.map(partial(finish, threaded), [job for job in jobs for _ in range(2)]))
        expect(pickle.dumps(jobs) == before, "running a job changed its arrays")
        for k, again in enumerate(together):
            same = all(np.array_equal(part, vars(again)[name]) for name, part in vars(alone[k // 2]).items())
            expect(same, f"the same {kind_of(jobs[k // 2])} gave other samples when two ran at once")


def long_jobs_yield(backend: Backend) -> None:
    engine = load(backend, programs.knapsack(300))
    for short in _jobs(backend, engine, agents=2, steps=1):
        finish(engine, short)  # Compiling is allowed to take long.
    for kind in range(len(list(_jobs(backend, engine, agents=2, steps=1)))):
        for steps in 4 ** np.arange(2, 11):
            job = list(_jobs(backend, engine, agents=2, steps=int(steps)))[kind]
            began, run = time.process_time(), trials.start(engine, job)
            next(run)
            seconds = time.process_time() - began
            if next(run, "ended") != "ended":
                break
            expect(
                seconds < _LONG_SECONDS, f"a {kind_of(job)} ran {seconds:.2f} s to its end without yielding"
            )


def capabilities_are_declared(backend: Backend) -> None:
    unknown = set(backend.capabilities) - set(CAPABILITIES)
    expect(not unknown, f"unknown capabilities {sorted(unknown)}; there are {sorted(CAPABILITIES)}")
    expect(isinstance(getattr(backend, "name", None), str), "the backend has no name")
    engine = load(backend, programs.knapsack())
    expect(engine.team >= 1, "an engine's team must be at least 1")
    if "paper" not in backend.capabilities:
        try:
            finish(engine, paper_job(engine.program, 1, 1))
        except BackendError:
            return
        raise AssertionError("the engine runs a PaperJob, but the backend does not declare 'paper'")


def descent_agrees(backend: Backend, program: Program, name: str) -> None:
    engine = load(backend, program)
    for epochs in (1, 2, 9):
        job = replace(descent_job(3, epochs), noise=trials.noise(epochs, 3, program.size))
        expected = reference.descend(program, engine.structure, job)
        _agree(honest_run(engine, job, name), expected, f"{name}, descent after {epochs} epochs")


def _momentum_agrees(
    backend: Backend, program: Program, name: str, lengths: tuple[int, ...] = (1, 9), adapts: bool = True
) -> None:
    engine = load(backend, program)
    for epochs in lengths if engine.momentum_team else ():
        job = replace(momentum_job(engine, 3, epochs), logistic=trials.noise(epochs, 3, program.size))
        at, gentler = job.stages, 1 + np.abs(program.quadratic.data).sum() / (50 * program.size)
        at = at._replace(drive=at.drive / gentler, rise=at.rise * adapts, decay=at.decay * adapts)
        job, where = replace(job, stages=at), f"{name}, momentum after {epochs} epochs"
        found, expected = honest_run(engine, job, name), reference.momentum(program, engine.structure, job)
        assert found.logits is not None and expected.logits is not None
        expect_close(found.logits, expected.logits, f"{where}: logits")
        feasible = expected.violations == 0
        kept = (found.violations == 0) & (
            found.values <= expected.values + CLOSE * (1 + abs(expected.values))
        )
        expect(kept[feasible].all(), f"{where}: an agent lost its best sample")


def _paper_agrees(backend: Backend, program: Program, name: str) -> None:
    engine = load(backend, program)
    for epochs, nu in ((1, 1.0), (9, 1.0), (9, 2.0)):
        job = replace(paper_job(program, 3, epochs), nu=nu, noise=trials.noise(epochs, 3, program.size))
        where = f"{name}, paper with nu = {nu} after {epochs} epochs"
        _agree(honest_run(engine, job, name), reference.paper(program, job), where)


def _agree(found: Samples, expected: Samples, where: str) -> None:
    for part in ("logits", "multipliers"):
        if getattr(expected, part) is not None:
            expect_close(getattr(found, part), getattr(expected, part), f"{where}: {part}")
    # Backends may measure violation in their own way, and so differ on the least violating point.
    feasible = expected.violations == 0
    expect(np.array_equal(found.violations == 0, feasible), f"{where}: other agents are feasible")
    expect_close(found.values[feasible], expected.values[feasible], f"{where}: the best values")


def _reaches_optimum(backend: Backend, program: Program, name: str) -> None:
    """Each style of sweep has to; a descent only has to be honest, except on one linear row."""
    engine, best = load(backend, program), reference.optimum(program)
    sweeps: list[Job] = [sweep_job(engine, style, agents=8, sweeps=40) for style in styles_of(engine)]
    gliding = [momentum_job(engine, 8, 80)] if engine.momentum_team else []
    for job in [descent_job(8, 80), *gliding, *sweeps]:
        samples = honest_run(engine, job, name)
        if isinstance(job, SweepJob) or (
            program.is_linear and program.row_count == 1 and not isinstance(job, MomentumJob)
        ):
            found = samples.values[samples.violations == 0].min(initial=np.inf)
            expect(
                found <= best + CLOSE, f"{name}: a {kind_of(job)} reached {found:g}, not the optimum {best:g}"
            )


def _jobs(backend: Backend, engine: Engine, agents: int, steps: int) -> Iterator[Job]:
    """One of each kind that the engine runs on its program."""
    program = engine.program
    yield descent_job(agents, steps)
    if engine.momentum_team:
        yield momentum_job(engine, agents, steps)
    one_bound = program.row_count <= 1 and np.isfinite(program.upper).all() and np.isinf(program.lower).all()
    if one_bound and "paper" in backend.capabilities:
        yield paper_job(program, agents, steps)
    for style in styles_of(engine):
        yield sweep_job(engine, style, agents, steps)
