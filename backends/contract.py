"""What a backend must do. The jobs and their rules are in `jobs.py`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar

from discopt.backends.jobs import DescentJob, MomentumJob, PaperJob, Samples, SweepJob
from discopt.errors import BackendError
from discopt.program.program import Program
from discopt.program.structure import Structure

Run = Iterator[Samples | None]
"""A job in progress. It yields about every 20 ms, so that the search can stop it: `None`, or the best
points so far if they have improved. It ends by yielding its final `Samples`."""


class Engine(ABC):
    """One `Program`, loaded on a device. Plug-ins derive from `HostedEngine`, which adds the sweeps."""

    team = 16
    """Agents in one job that fill the device."""
    momentum_team = 0
    """The same for a `MomentumJob`; 0 if the engine does not write `momentum`."""

    def __init__(self, program: Program, structure: Structure, threads: int) -> None:
        self.program, self.structure, self.threads = program, structure, threads

    @abstractmethod
    def descend(self, job: DescentJob) -> Run:
        """CONGA with a multiplier per row. Up to `threads` jobs run at once, each on its own thread."""

    def momentum(self, job: MomentumJob) -> Run:
        """The descent that is a solver in its own right. Only called if `momentum_team` is positive."""
        raise BackendError("this backend does not run a MomentumJob")

    def load_beside(self, program: Program, structure: Structure) -> Engine | None:
        """An engine for a part of the program, if loading one takes milliseconds."""
        return None

    @property
    def rival(self) -> Engine | None:
        """An engine on the host that is to take `MomentumJob`s too, and is timed against this one."""
        return None

    def sweep(self, job: SweepJob) -> Run:
        """One move at a time, on exact gains."""
        raise BackendError("this backend does not run sweeps")

    def team_for(self, style: str) -> int:
        """Agents in one sweep job of this style, or 0 if the style does not suit the program."""
        return 0

    def on_device(self, kind: str) -> bool:
        """Whether "descent", "momentum" or a style of sweep is its own work and not the host's."""
        return True

    def overhead(self, kind: str, moves: float) -> float:
        """Rough seconds that an epoch, or a sweep of that many moves, takes beyond the `cpu` kernels'."""
        return 0.0

    def paper(self, job: PaperJob) -> Run:
        """Algorithm 1 of the paper, for backends with the capability "paper". It may use all `threads`."""
        raise BackendError("this backend does not run Conga.paper(); backend='cpu' does")


class Backend(ABC):
    """A place to run. The constructor raises `BackendError` if the device cannot be used."""

    name: ClassVar[str]
    capabilities: ClassVar[frozenset[str]] = frozenset()
    """Beyond linear rows and a quadratic objective: any of "paper", "formulas", "torch_functions"."""

    def __init__(self, device: str | None = None) -> None:
        self.device = device or "cpu"

    @abstractmethod
    def load(self, program: Program, structure: Structure, threads: int) -> Engine:
        """Put the program on the device."""
