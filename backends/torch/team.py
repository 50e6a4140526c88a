"""Running a team of agents as a job: in short slices, and in parts if memory runs out."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator

import numpy as np
import torch

from discopt.backends.contract import Run
from discopt.backends.jobs import Samples, Singles
from discopt.backends.torch.device import Device, is_out_of_memory
from discopt.backends.torch.resident import Evaluator, Records
from discopt.errors import BackendError
from discopt.program.program import Program
from discopt.program.structure import Structure

_SLICE_SECONDS = 0.02
# Improvements are reported after a count of steps, not by the clock, so that runs repeat exactly.
_REPORT_WORK = 20_000_000  # Entries times agents: about 50 ms on a processor.
_REPORT_STEPS = 32
_SMALLEST_UNIFORM = 2.0**-24  # A uniform number can be 0, whose logit is infinite.
# Entries times agents that keep a device busy, and the most agents worth having; a GPU's are estimates.
_PROCESSOR_TEAM, _ACCELERATOR_TEAM = (2**16, 32), (2**24, 256)
_SMALLEST_TEAM = 16
_PROCESSOR_FLOCK, _ACCELERATOR_FLOCK = (2**15, 64), (2**20, 2048)  # The same for items of a `MomentumJob`.
_MEMORY_SHARE = 0.5  # Leaves room for wrapped callables and for the allocator's fragments.

Part = Generator[Samples | None, None, Samples]
"""A `Run` of some of a job's agents, which returns their final samples."""


class Team(ABC):
    """Agents on the device. `step` never waits for the device nor copies to or from it."""

    def __init__(self, evaluator: Evaluator, seed: int, agents: slice, steps: int) -> None:
        self.evaluator, self.device, self.steps = evaluator, evaluator.device, steps
        self.agents = agents.stop - agents.start
        self.shape = evaluator.program.size, self.agents
        self.records = Records(evaluator, self.agents)
        self.generator = self.device.generator(seed, agents.start)

    @abstractmethod
    def step(self, index: int) -> None: ...

    def result(self) -> Samples:
        return self.records.samples()


class Noise:
    """Standard logistic noise [variables, agents] for each epoch; the tensor is the caller's to overwrite."""

    def __init__(self, team: Team, injected: Singles | None, agents: slice) -> None:
        self.generator, self.buffer = team.generator, team.device.full(team.shape, 0.0)
        self.words = None
        if team.device.where.type == "cpu":
            self.words = team.device.full((self.buffer.numel() // 4 + 1,), 0, torch.int64)
        self.injected = None if injected is None else team.device.tensor(injected[:, agents].swapaxes(1, 2))

    def draw(self, epoch: int) -> torch.Tensor:
        if self.injected is not None:
            return self.buffer.copy_(self.injected[epoch])
        if self.words is None:
            uniform = self.buffer.uniform_(generator=self.generator)
            return torch.logit(uniform, _SMALLEST_UNIFORM, out=uniform)  # mps has no `logit_`.
        # A processor's generator is serial and slow, so each word that it gives is cut into four numbers.
        quarters = self.words.random_(-(2**63), None, generator=self.generator).view(torch.int16)
        self.buffer.view(-1).copy_(quarters[: self.buffer.numel()])
        return self.buffer.add_(2**15 + 0.5).mul_(2.0**-16).logit_()


def bytes_needed(program: Program, device: Device) -> tuple[int, int]:
    """Roughly: for the program, and for each agent. What a wrapped callable takes is not known."""
    inner = 0 if program.network is None else program.network.nonzeros
    per_entry = 8 * (program.nonzeros if device.basic else 0) + 32 * inner
    return 64 * program.nonzeros, 80 * (program.size + program.row_count) + per_entry + 1


def team_size(program: Program, device: Device, threads: int) -> int:
    """Enough agents to hide the cost of starting an operation, if `threads` such teams fit in memory."""
    entries, most = _PROCESSOR_TEAM if device.where.type == "cpu" else _ACCELERATOR_TEAM
    wanted = min(max(entries // max(program.nonzeros, 1), _SMALLEST_TEAM), most)
    return _fitting(wanted, program, device, threads)


def momentum_size(program: Program, structure: Structure, device: Device, threads: int) -> int:
    """A multiple of sixteen, which suits vector units and products of bytes."""
    items, most = _PROCESSOR_FLOCK if device.where.type == "cpu" else _ACCELERATOR_FLOCK
    rows = program.row_count * (not structure.conflicts.all()) + structure.weighed_share * program.rows.nnz
    inner = 0 if program.network is None else program.network.nonzeros
    each = 1 + program.size + rows + inner + program.quadratic.nnz / 1024
    wanted = _SMALLEST_TEAM * max(round(min(items / each, most) / _SMALLEST_TEAM), 1)
    return _fitting(wanted, program, device, threads)


def _fitting(wanted: int, program: Program, device: Device, threads: int) -> int:
    free = device.free_bytes()
    if free is None:
        return wanted
    return max(1, min(wanted, int(_MEMORY_SHARE * free) // (threads * bytes_needed(program, device)[1])))


def out_of_memory(program: Program, device: Device) -> BackendError:
    return BackendError(
        f"device '{device.where}' is out of memory even for one agent. This model needs about "
        f"{-(-sum(bytes_needed(program, device)) // 2**20)} MiB there, plus what its torch functions take. "
        "Free some memory, or use another device."
    )


def run_team(make: Callable[[slice], Team], agents: int, evaluator: Evaluator, threads: int) -> Run:
    """Run the team that `make` builds for a range of the agents."""
    device = evaluator.device
    return in_parts(lambda share: _run(make, share, device, threads), agents, evaluator.program, device)


def in_parts(run: Callable[[slice], Part], agents: int, program: Program, device: Device) -> Run:
    """Run a range of the agents at a time, halving the range until it fits."""
    parts: list[Samples] = []
    done, width = 0, agents
    while done < agents:
        share = slice(done, min(done + width, agents))
        try:
            parts.append((yield from run(share)))
            done = share.stop
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            if width == 1:
                raise out_of_memory(program, device) from error
            width //= 2
    yield Samples.joined(parts)


def _run(make: Callable[[slice], Team], share: slice, device: Device, threads: int) -> Part:
    with device.computing(threads):
        team = make(share)
    work = team.agents * max(team.evaluator.program.nonzeros, 1)
    stride = min(max(_REPORT_WORK // work, 1), _REPORT_STEPS)
    index, reported = 0, (np.inf, np.inf)
    while index < team.steps:
        news, pause = None, time.perf_counter() + _SLICE_SECONDS
        with device.computing(threads):
            while index < team.steps and news is None and time.perf_counter() < pause:
                team.step(index)
                index += 1
                if (index == 1 or index % stride == 0) and (standing := team.records.standing()) < reported:
                    news, reported = team.records.samples(), standing
        yield news
    with device.computing(threads):
        return team.result()
