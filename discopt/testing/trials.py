"""Jobs with settings that suit the kit's programs, and running one to its end."""

from __future__ import annotations

import numpy as np

from discopt.backends import Backend, DescentJob, MomentumJob, PaperJob, Program, Run, Samples, SweepJob
from discopt.backends.contract import Engine
from discopt.backends.jobs import Singles, Stages
from discopt.program.structure import find_structure

Job = DescentJob | MomentumJob | PaperJob | SweepJob
STYLES = ("flip", "exchange", "focus")


def load(backend: Backend, program: Program, threads: int = 1) -> Engine:
    return backend.load(program, find_structure(program), threads)


def start(engine: Engine, job: Job) -> Run:
    if isinstance(job, DescentJob):
        return engine.descend(job)
    if isinstance(job, MomentumJob):
        return engine.momentum(job)
    return engine.paper(job) if isinstance(job, PaperJob) else engine.sweep(job)


def finish(engine: Engine, job: Job) -> Samples:
    last = None
    for last in start(engine, job):  # noqa: B007
        pass
    if not isinstance(last, Samples):
        raise AssertionError(f"a run must end by yielding its Samples, not {last!r}")
    return last


def agents_of(job: Job) -> int:
    return len(job.starts if isinstance(job, SweepJob | MomentumJob) else job.mu)


def noise(epochs: int, agents: int, size: int) -> Singles:
    return np.random.default_rng(0).logistic(size=(epochs, agents, size)).astype(np.float32)


def descent_job(agents: int, epochs: int, seed: int = 0) -> DescentJob:
    spread = np.linspace(0.7, 1.3, agents)
    return DescentJob(seed, np.geomspace(0.1, 2.0, epochs), 0.15 * spread, 0.6 * spread[::-1], 1.0 * spread)


def momentum_job(engine: Engine, agents: int, epochs: int, seed: int = 0) -> MomentumJob:
    """Every setting counts, and differs between agents and between stages."""
    program, random, stages = engine.program, np.random.default_rng(3), 4
    spread = np.linspace(1.2, 0.7, stages)[:, None] * np.linspace(0.8, 1.2, agents)
    typical = Stages(0.3, 0.5, 0.2, 0.02, 0.01, 0.5, 1.0, 0.2, 0.1)  # type: ignore[arg-type]
    return MomentumJob(
        seed,
        random.integers(-1, 2, (agents, program.size), np.int8),
        epochs,
        Stages(*(setting * spread for setting in typical)),
        random.normal(size=program.size),
        10 / program.row_scale,
        np.where(engine.structure.group_of < 0, random.uniform(0.8, 1.2, program.size), 1.0),
    )


def paper_job(program: Program, agents: int, epochs: int, seed: int = 0) -> PaperJob:
    logits = -np.abs(np.random.default_rng(1).standard_normal((agents, program.size), np.float32))
    tau, s = np.linspace(3.0, 1.0, epochs), np.linspace(1.0, 0.8, epochs)
    return PaperJob(seed, logits, np.linspace(0.02, 0.2, agents), tau, s, 0.1, 1.0, 0.5, 0.25, 1e-6)


def sweep_job(engine: Engine, style: str, agents: int, sweeps: int, seed: int = 0) -> SweepJob:
    """From random starts that satisfy the groups and permutations."""
    program, structure, random = engine.program, engine.structure, np.random.default_rng(2)
    starts = random.integers(2, size=(agents, program.size), dtype=np.uint8)
    starts[:, structure.members] = 0
    chosen = random.integers(
        structure.group_starts[:-1], structure.group_starts[1:], (agents, structure.group_count)
    )
    np.put_along_axis(starts, structure.members[chosen], 1, axis=1)
    for square in structure.permutations:
        starts[:, square] = [random.permutation(np.eye(len(square))) for _ in range(agents)]
    stages = 8
    schedule = np.empty((stages, 4, agents), np.float32)
    schedule[:] = np.array([np.geomspace(8, 0.3, stages), *np.outer([0.0, 0.3, 0.1], np.ones(stages))]).T[
        ..., None
    ]
    everything, weights = np.arange(program.size), 10 / program.row_scale
    return SweepJob(style, seed, starts, everything, sweeps, 1.0, np.zeros(program.size), weights, schedule)


def styles_of(engine: Engine) -> list[str]:
    return [style for style in STYLES if engine.team_for(style) > 0]
