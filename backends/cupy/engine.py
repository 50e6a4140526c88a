"""The `cupy` backend: fused CUDA kernels, compiled on first use. The host does the sweeps."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from threading import Lock

from discopt.backends.contract import Backend, Engine, Run
from discopt.backends.cupy.device import Device
from discopt.backends.cupy.geometry import WARP, arrange
from discopt.backends.cupy.plans import Plan, Planner
from discopt.backends.cupy.source import kernel_source
from discopt.backends.cupy.structs import Fields, Struct, footprint
from discopt.backends.cupy.team import Team
from discopt.backends.cupy.workload import agents_per_launch, workload
from discopt.backends.cupy.workspace import Channel, Workspace
from discopt.backends.hosted import HostedEngine
from discopt.backends.jobs import DescentJob, MomentumJob, PaperJob, Samples
from discopt.errors import BackendError
from discopt.program.program import Program
from discopt.program.structure import Structure

_FEWEST_AGENTS = 16  # Selection needs a population, however well one agent fills the device.
_MOST_AGENTS = 512  # Beyond this the host's breeding and rechecking would hold the device up.
_EPOCH_SECONDS = 1e-5  # A guess at an epoch's barriers; the search corrects it from the jobs that it times.
_MEMORY_SHARE = 0.25  # Of what is free: two jobs may run at once, and the model has yet to be loaded.
_MOST_ENTRIES = 2**31 - 2**20  # Indices are 32-bit, and a loop may step a little past its end.


class CupyEngine(HostedEngine):
    """Each form of the program goes to the device when a job first needs it."""

    def __init__(self, program: Program, structure: Structure, threads: int, workspace: Workspace) -> None:
        super().__init__(program, structure, threads)
        self._workspace, self._device = workspace, workspace.device
        self._planner, self._work = Planner(program, structure), workload(program, structure)
        self._lock, self._loaded = Lock(), dict[tuple[str, bool], Struct]()
        filling = max(_FEWEST_AGENTS, self._device.capacity.threads // self._work.useful_workers)
        fitting = int(_MEMORY_SHARE * workspace.free_bytes() / self._work.agent_bytes)
        agents = 1 << (max(1, min(filling, fitting, _MOST_AGENTS)).bit_length() - 1)
        self.momentum_team = agents_per_launch(self._device.capacity, self._work, agents)
        self.team = min(self.momentum_team, WARP)  # More agents would give no better multipliers.

    def descend(self, job: DescentJob) -> Run:
        return self._run(partial(self._planner.descent, job))

    def momentum(self, job: MomentumJob) -> Run:
        return self._run(partial(self._planner.momentum, job))

    def paper(self, job: PaperJob) -> Run:
        return self._run(partial(self._planner.paper, job))

    def load_beside(self, program: Program, structure: Structure) -> Engine:
        return CupyEngine(program, structure, self.threads, self._workspace)

    def overhead(self, kind: str, moves: float) -> float:
        return _EPOCH_SECONDS * self.on_device(kind)

    def _run(self, planned: Callable[[], Plan]) -> Run:
        """All agents at once if they fit, else in turns."""
        with self._lock:
            plan = planned()
        source = kernel_source(plan.kernel, self._planner.formulas)
        ends: list[Samples] = []
        first, width = 0, agents_per_launch(self._device.capacity, self._work, plan.agents)
        with self._workspace.channel() as channel:
            model = [self._resident(channel, name, fields) for name, fields in plan.model.items()]
            while first < plan.agents:
                count = min(width, plan.agents - first)
                team = self._allocate(channel, plan.for_agents(first, count))
                if team is None:
                    width = self._shrink(plan, count)
                    continue
                ends.append((yield from team.run(source, model)))
                first, team = first + count, None
                if first < plan.agents:
                    yield ends[-1]
        yield Samples.joined(ends)

    def _resident(self, channel: Channel, name: str, fields: Fields | None) -> Struct:
        key = name, fields is None
        with self._lock:
            if key not in self._loaded:
                try:
                    with channel.active():
                        struct = Struct(channel, name, fields)
                        channel.wait()  # Other jobs will read it from their own streams.
                except MemoryError:
                    raise self._out_of_memory(footprint(name, fields)[0], "the model alone") from None
                self._loaded[key] = struct
            return self._loaded[key]

    def _allocate(self, channel: Channel, plan: Plan) -> Team | None:
        try:
            return Team(channel, plan, arrange(self._device.capacity, plan.agents, self._work.useful_workers))
        except MemoryError:
            return None

    def _shrink(self, plan: Plan, failed: int) -> int:
        """Halve this job's turns, and the teams that the search is offered from now on."""
        if failed == 1:
            needed = *footprint(plan.kernel.title(), plan.fields), *footprint("Point", plan.point)
            raise self._out_of_memory(sum(needed), "one more agent")
        width = 1 << ((failed - 1).bit_length() - 1)
        self.team, self.momentum_team = min(self.team, width), min(self.momentum_team, width)
        return width

    def _out_of_memory(self, needed: int, what: str) -> BackendError:
        return BackendError(
            f"cuda:{self._device.index} is out of memory: {what} needs {needed / 2**20:,.2f} MiB, and "
            f"{self._workspace.free_bytes() / 2**20:,.2f} MiB are free. Free some, or use backend='cpu'."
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
        # A row with two bounds is stored once for each.
        if program.nonzeros + program.rows.nnz + 2 * program.row_count > _MOST_ENTRIES:
            raise BackendError("backend 'cupy' takes up to 2**30 coefficients; backend='cpu' takes more")
        return CupyEngine(program, structure, threads, Workspace(self._device))
