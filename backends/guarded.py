"""A GPU as "auto" uses it: on top of all that `cpu` does, and only for as long as it works."""

from __future__ import annotations

import threading
import warnings

from discopt.backends.contract import Backend, Engine, Run
from discopt.backends.hosted import HostedEngine
from discopt.backends.jobs import DescentJob, MomentumJob, PaperJob
from discopt.program.program import Program
from discopt.program.structure import Structure


class Guarded(Backend):
    """Wraps `backend`. Its first failure of any kind gives a warning, and it is not used again."""

    def __init__(self, backend: Backend) -> None:
        super().__init__(backend.device)
        self.backend, self.is_lost, self._lock = backend, False, threading.Lock()
        vars(self).update(name=backend.name, capabilities=backend.capabilities - {"torch_functions"})

    def load(self, program: Program, structure: Structure, threads: int) -> Engine:
        engine = None
        try:
            engine = None if self.is_lost else self.backend.load(program, structure, threads)
        except Exception as error:
            self.lose(error)
        return GuardedEngine(program, structure, threads, self, engine)

    def lose(self, error: Exception) -> None:
        with self._lock:
            is_news, self.is_lost = not self.is_lost, True
        if is_news:
            warnings.warn(
                f"{self.name} failed on {self.device!r} ({type(error).__name__}: {error}); going on with "
                "backend 'cpu'. Pass backend='cpu' to leave the GPU alone.",
                RuntimeWarning,
                stacklevel=1,
            )
            vars(self).update(name="cpu", device="cpu")


class GuardedEngine(HostedEngine):
    """The device gets the jobs that are wide. Multipliers come from few agents, so the host finds those."""

    def __init__(
        self, program: Program, structure: Structure, threads: int, guard: Guarded, engine: Engine | None
    ) -> None:
        super().__init__(program, structure, threads)
        self._guard, self._engine = guard, engine
        self.momentum_team = 0 if engine is None else engine.momentum_team

    @property
    def rival(self) -> Engine:
        return self._host

    def on_device(self, kind: str) -> bool:
        return kind == "momentum" and not self._guard.is_lost

    def overhead(self, kind: str, moves: float) -> float:
        engine = self._engine
        return engine.overhead(kind, moves) if engine is not None and self.on_device(kind) else 0.0

    def load_beside(self, program: Program, structure: Structure) -> Engine | None:
        if self._engine is None or self._guard.is_lost:
            return None
        try:
            engine = self._engine.load_beside(program, structure)
        except Exception as error:
            self._lose(error)
            return None
        return engine and GuardedEngine(program, structure, self.threads, self._guard, engine)

    def descend(self, job: DescentJob) -> Run:
        return self._host.descend(job)

    def momentum(self, job: MomentumJob) -> Run:
        """If the device is lost, the run ends without its final samples: `rival` has its own under way."""
        try:
            if self._engine is not None and not self._guard.is_lost:
                yield from self._engine.momentum(job)
        except Exception as error:
            self._lose(error)

    def paper(self, job: PaperJob) -> Run:
        try:
            if self._engine is not None and not self._guard.is_lost:
                yield from self._engine.paper(job)
                return
        except Exception as error:
            self._lose(error)
        yield from self._host.paper(job)

    def _lose(self, error: Exception) -> None:
        self._engine = None  # Frees its memory on the device.
        self._guard.lose(error)
