"""The `torch` backend: batched tensors on any torch device."""

from __future__ import annotations

from functools import partial

from discopt.backends.contract import Backend, Engine, Run
from discopt.backends.jobs import DescentJob, PaperJob, SweepJob
from discopt.program.program import Program
from discopt.program.structure import Structure
from discopt.runtime.optional import require

require("torch", "backend 'torch'")

from discopt.backends.torch.descent import Descent, DescentTeam  # noqa: E402
from discopt.backends.torch.device import Device, is_out_of_memory  # noqa: E402
from discopt.backends.torch.evaluation import Evaluator  # noqa: E402
from discopt.backends.torch.paper import PaperTeam  # noqa: E402
from discopt.backends.torch.sweeps import MOST_TRIES, STEPS_PER_SWEEP, SweepTeam  # noqa: E402
from discopt.backends.torch.team import out_of_memory, run_team, team_size  # noqa: E402

_STEP_SECONDS = 2e-4  # The least that the hundred or so operations of one step take to start.
_SWEEP_TEAM = 8  # Each agent tries up to sixteen moves at once, so few agents already make a large batch.


class TorchEngine(Engine):
    """The search runs up to `threads` descents and sweeps at once, so each of those gets one thread."""

    def __init__(self, program: Program, structure: Structure, threads: int, device: Device) -> None:
        super().__init__(program, structure, threads)
        self._wraps_torch = program.network is not None and program.network.wraps_torch
        with device.computing(threads):
            self.evaluator = Evaluator(program, device)
            self.descent = Descent(self.evaluator, structure)
        self.team = team_size(program, device, threads)

    def descend(self, job: DescentJob) -> Run:
        return run_team(partial(DescentTeam, self.descent, job), len(job.rho), self.evaluator, 1)

    def sweep(self, job: SweepJob) -> Run:
        if not self._wraps_torch:
            return super().sweep(job)
        make = partial(SweepTeam, self.evaluator, self.structure, job)
        return run_team(make, len(job.starts), self.evaluator, 1)

    def team_for(self, style: str) -> int:
        if not self._wraps_torch:
            return super().team_for(style)
        return min(self.team, _SWEEP_TEAM) if style == "flip" else 0

    def overhead(self, kind: str, moves: float) -> float:
        if kind == "descent":
            return _STEP_SECONDS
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
        try:
            return TorchEngine(program, structure, threads, self._device)
        except Exception as error:
            if is_out_of_memory(error):
                raise out_of_memory(program, self._device) from error
            raise
