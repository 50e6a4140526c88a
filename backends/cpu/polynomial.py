"""The `cpu` engine. Each kind of job loads, and compiles, only when it is first asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from threading import Lock
from typing import Any

import numpy as np

from discopt.backends.contract import Engine, Run
from discopt.backends.jobs import DescentJob, MomentumJob, PaperJob, Samples, SweepJob
from discopt.backends.stream import agent_keys
from discopt.program.program import Program
from discopt.program.structure import Structure

# For each kind of job: the class that runs it, and how many agents it moves at once.
_KINDS = {
    "descent": ("Descent", 16),
    "momentum": ("Momentum", 16),
    "flip": ("FlipSweeps", 16),
    "exchange": ("ExchangeSweeps", 1),
}


def in_turns(run: Callable[[Any, Any, slice], Run], job: Any, agents: int, width: int) -> Run:
    """Run a job's agents `width` at a time, and join what they end with."""
    keys, ends, reported = agent_keys(job.seed, agents), list[Any](), (np.inf, np.inf)
    if getattr(job, "seconds", None):
        job = replace(job, seconds=job.seconds / -(-agents // width))
    for first in range(0, agents, width):
        for samples in run(job, keys, slice(first, first + width)):
            standing = reported if samples is None else samples.standing
            yield samples if standing < reported else None
            reported = min(standing, reported)
        ends.append(samples)
    yield Samples.joined(ends)


class CpuEngine(Engine):
    """Linear rows and a quadratic objective."""

    momentum_team = _KINDS["momentum"][1]

    def __init__(self, program: Program, structure: Structure, threads: int) -> None:
        super().__init__(program, structure, threads)
        self._loaded: dict[str, Any] = {}
        self._locks = {kind: Lock() for kind in _KINDS}

    def _run(self, kind: str, job: DescentJob | MomentumJob | SweepJob, agents: int) -> Run:
        name, width = _KINDS[kind]
        with self._locks[kind]:
            if kind not in self._loaded:
                runner = getattr(import_module(f"discopt.backends.cpu.{kind}"), name)
                self._loaded[kind] = runner(self.program, self.structure)
        yield from in_turns(self._loaded[kind].run, job, agents, width)

    def descend(self, job: DescentJob) -> Run:
        return self._run("descent", job, len(job.rho))

    def momentum(self, job: MomentumJob) -> Run:
        return self._run("momentum", job, len(job.starts))

    def load_beside(self, program: Program, structure: Structure) -> Engine:
        return CpuEngine(program, structure, self.threads)

    def sweep(self, job: SweepJob) -> Run:
        return self._run(job.style, job, len(job.starts))

    def team_for(self, style: str) -> int:
        suits = {"flip": not self.structure.permutations, "exchange": self.structure.group_count > 0}
        return _KINDS[style][1] if suits.get(style) else 0

    def paper(self, job: PaperJob) -> Run:
        from discopt.backends.cpu.paper import run_paper

        return run_paper(self.program, job, self.threads)
