"""The `torch` backend: batched tensors on any torch device."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from threading import RLock
from typing import Any, TypeVar

from discopt.backends.contract import Backend, Engine, Run
from discopt.backends.hosted import HostedEngine
from discopt.backends.jobs import DescentJob, MomentumJob, PaperJob, SweepJob
from discopt.program.program import Program
from discopt.program.structure import Structure
from discopt.runtime.optional import require

require("torch", "backend 'torch'")

from discopt.backends.torch.descent import Descent, DescentTeam  # noqa: E402
from discopt.backends.torch.device import Device, is_out_of_memory  # noqa: E402
from discopt.backends.torch.landscape import Landscape  # noqa: E402
from discopt.backends.torch.momentum import run_momentum  # noqa: E402
from discopt.backends.torch.paper import PaperTeam  # noqa: E402
from discopt.backends.torch.resident import Evaluator  # noqa: E402
from discopt.backends.torch.sweeps import MOST_TRIES, STEPS_PER_SWEEP, SweepTeam  # noqa: E402
from discopt.backends.torch.team import in_parts, momentum_size, out_of_memory, run_team, team_size  # noqa: E402

_STEP_SECONDS = 2e-4  # The least that the hundred or so operations of one step take to start.
_SWEEP_TEAM = 8  # Each agent tries up to sixteen moves at once, so few agents already make a large batch.

_Part = TypeVar("_Part")


class TorchEngine(HostedEngine):
    """The search runs up to `threads` descents and sweeps at once, so each of those gets one thread."""

    def __init__(self, program: Program, structure: Structure, threads: int, device: Device) -> None:
        super().__init__(program, structure, threads)
        self._wraps_torch = program.network is not None and program.network.wraps_torch
        self.device, self._lock, self._loaded = device, RLock(), dict[str, Any]()
        self.team = team_size(program, device, threads)
        self.momentum_team = momentum_size(program, structure, device, threads)

    def _load(self, name: str, build: Callable[[], _Part]) -> _Part:
        """Each part goes to the device when a job first needs it."""
        with self._lock:
            if name not in self._loaded:
                try:
                    with self.device.computing(1):
                        self._loaded[name] = build()
                except Exception as error:
                    if is_out_of_memory(error):
                        raise out_of_memory(self.program, self.device) from error
                    raise
            return self._loaded[name]

    @property
    def evaluator(self) -> Evaluator:
        return self._load("evaluator", partial(Evaluator, self.program, self.device))

    @property
    def descent(self) -> Descent:
        return self._load("descent", partial(Descent, self.evaluator, self.structure))

    @property
    def landscape(self) -> Landscape:
        evaluator = None if self.program.network is None else self.evaluator
        return self._load(
            "landscape", partial(Landscape, self.program, self.structure, self.device, evaluator)
        )

    def descend(self, job: DescentJob) -> Run:
        yield from run_team(partial(DescentTeam, self.descent, job), len(job.rho), self.evaluator, 1)

    def momentum(self, job: MomentumJob) -> Run:
        run = partial(run_momentum, self.landscape, job)
        yield from in_parts(run, len(job.starts), self.program, self.device)

    def load_beside(self, program: Program, structure: Structure) -> Engine:
        return TorchEngine(program, structure, self.threads, self.device)

    def sweep(self, job: SweepJob) -> Run:
        if not self._wraps_torch:
            return super().sweep(job)
        make = partial(SweepTeam, self.evaluator, self.structure, job)
        return run_team(make, len(job.starts), self.evaluator, 1)

    def team_for(self, style: str) -> int:
        if not self._wraps_torch:
            return super().team_for(style)
        return min(self.team, _SWEEP_TEAM) if style == "flip" else 0

    def on_device(self, kind: str) -> bool:
        return kind in ("descent", "momentum") or self._wraps_torch

    def overhead(self, kind: str, moves: float) -> float:
        if kind in ("descent", "momentum"):
            return _STEP_SECONDS / (4 if kind == "momentum" and self.program.network is None else 1)
        return _STEP_SECONDS * max(STEPS_PER_SWEEP, moves / MOST_TRIES) * self._wraps_torch

    def paper(self, job: PaperJob) -> Run:
        return run_team(partial(PaperTeam, self.evaluator, job), len(job.mu), self.evaluator, self.threads)


class TorchBackend(Backend):
    """Runs on `device`: "cpu" (the default), "cuda", "cuda:1", "mps" or another that torch can use."""

    name = "torch"
    capabilities = frozenset({"paper", "formulas", "torch_functions"})

    def __init__(self, device: str | None = None) -> None:
        super().__init__(None if device is None else str(device))
        self._device = Device.open(self.device)

    def load(self, program: Program, structure: Structure, threads: int) -> Engine:
        return TorchEngine(program, structure, threads, self._device)
