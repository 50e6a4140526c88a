"""The `cupy` backend: fused CUDA kernels, compiled on first use."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np

from discopt.backends.contract import Backend, Engine, Run
from discopt.backends.cupy.device import Device
from discopt.backends.cupy.formulas import print_formulas
from discopt.backends.cupy.geometry import arrange
from discopt.backends.cupy.plans import Plan, Planner
from discopt.backends.cupy.source import kernel_source
from discopt.backends.cupy.structs import Struct, footprint, for_agents
from discopt.backends.cupy.tables import Tables
from discopt.backends.cupy.team import Team
from discopt.backends.hosted import HostedEngine
from discopt.backends.jobs import DescentJob, PaperJob, Samples, SweepJob
from discopt.errors import BackendError
from discopt.program.program import Program
from discopt.program.structure import Structure

if TYPE_CHECKING:
    from discopt.program.formula import Formula

_FEWEST_AGENTS = 16  # Selection needs a population, however well one agent fills the device.
_MOST_AGENTS = 4096  # Beyond this the host's breeding and rechecking would hold the device up.
_STEP_SECONDS = 1e-5  # A guess at a step's barriers; the search corrects it from the jobs that it times.
_MEMORY_SHARE = 0.5  # Of what is free: the pool fragments, and other programs may want some.


class CupyEngine(HostedEngine):
    def __init__(self, program: Program, structure: Structure, threads: int, device: Device) -> None:
        super().__init__(program, structure, threads)
        self._device = device
        tables = Tables(program)
        self._planner, self._point = Planner(tables, structure), tables.point()
        self._formulas = print_formulas([cast("Formula", layer.template) for layer in tables.network.layers])
        self._program_bytes, _ = footprint("Program", tables.fields)
        try:
            with device.current():
                self._loaded = Struct(device.cupy, "Program", tables.fields)
        except MemoryError:
            raise self._out_of_memory(self._program_bytes, "the model alone") from None
        self._memory = _MEMORY_SHARE * device.free_bytes() / threads
        self._most_agents = _MOST_AGENTS
        one = np.ones(1)
        self._agent_bytes = self._bytes(self._planner.descent(DescentJob(0, one, one, one, one)))[1]
        self.team = self._team_size(self._planner.epoch_workers)

    def descend(self, job: DescentJob) -> Run:
        return self._run(self._planner.descent(job))

    def paper(self, job: PaperJob) -> Run:
        return self._run(self._planner.paper(job))

    def sweep(self, job: SweepJob) -> Run:
        # A tabu search makes one move after another, which a processor core does best.
        return super().sweep(job) if job.style == "focus" else self._run(self._planner.sweep(job))

    def team_for(self, style: str) -> int:
        on_host = super().team_for(style)
        if style == "focus" or not on_host:
            return on_host
        return self._team_size(self._planner.sweep_workers(self.program.size))

    def overhead(self, kind: str, moves: float) -> float:
        if kind == "descent":
            return _STEP_SECONDS
        windows = moves / max(1, self._planner.sweep_workers(self.program.size))
        return 0.0 if kind == "focus" else _STEP_SECONDS * windows

    def _team_size(self, useful_workers: int) -> int:
        """Enough agents to fill the device, if they fit. A sweep's agent is about as large as a descent's."""
        filling = max(_FEWEST_AGENTS, self._device.capacity.threads // max(useful_workers, 1))
        agents = max(1, min(filling, self._most_agents, int(self._memory // self._agent_bytes)))
        return 1 << (agents.bit_length() - 1)

    def _bytes(self, plan: Plan) -> tuple[int, int]:
        once, each = footprint(plan.kernel.title(), plan.fields)
        return once, each + footprint("Point", self._point)[1]

    def _run(self, plan: Plan) -> Run:
        """All agents at once if they fit, else in turns."""
        source = kernel_source(plan.kernel, self._formulas)
        ends: list[Samples] = []
        first, width = 0, plan.agents
        while first < plan.agents:
            count = min(width, plan.agents - first)
            team = self._allocate(plan, first, count)
            if team is None:
                width = self._shrink(plan, count)
                continue
            ends.append((yield from team.run(source)))
            first, team = first + count, None
            if first < plan.agents:
                yield ends[-1]
        yield Samples.joined(ends)

    def _allocate(self, plan: Plan, first: int, count: int) -> Team | None:
        share = for_agents(plan.kernel.title(), plan.fields, slice(first, first + count))
        geometry = arrange(self._device.capacity, count, plan.useful_workers)
        try:
            return Team(self._device, self._loaded, self._point, plan._replace(fields=share), geometry)
        except MemoryError:
            return None

    def _shrink(self, plan: Plan, failed: int) -> int:
        """Halve this job's turns, and the teams that the search is offered from now on."""
        if failed == 1:
            raise self._out_of_memory(sum(self._bytes(plan)), "one more agent")
        self._most_agents = min(self._most_agents, 1 << ((failed - 1).bit_length() - 1))
        self.team = min(self.team, self._most_agents)
        return self._most_agents

    def _out_of_memory(self, needed: int, what: str) -> BackendError:
        return BackendError(
            f"cuda:{self._device.index} is out of memory: {what} needs {needed / 2**20:,.2f} MiB, and "
            f"{self._device.free_bytes() / 2**20:,.2f} MiB are free. Free some, or use backend='cpu'."
        )


class CupyBackend(Backend):
    """Runs on `device`: "cuda" (the default) or "cuda:1"."""

    name = "cupy"
    capabilities = frozenset({"paper", "formulas"})

    def __init__(self, device: str | None = None) -> None:
        self._device = Device(str(device or "cuda"))
        super().__init__(f"cuda:{self._device.index}")

    def load(self, program: Program, structure: Structure, threads: int) -> Engine:
        if program.network is not None and program.network.wraps_torch:
            raise BackendError("backend 'cupy' cannot run a wrapped torch callable; backend='torch' can")
        return CupyEngine(program, structure, threads, self._device)
