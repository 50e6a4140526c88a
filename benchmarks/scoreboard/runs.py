"""What is asked of a solver, what came of it, and the store that keeps the two."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal

from benchmarks.publish import ROOT
from benchmarks.scoreboard.instances import Instance

STORE = ROOT / "benchmarks" / ".cache" / "scoreboard"
GRACE = 0.05
"""Seconds past the limit within which an answer still counts: solvers hand over their last as they stop."""

Ending = Literal["match", "full", "target", "proof"]
"""How a run may end early: by the harness at the best known value; only by the solver's own proof; by
discopt's `target`; or as "full", but discopt is given no time limit."""


@dataclass(frozen=True)
class Job:
    solver: str
    instance: Instance
    seconds: float
    seed: int = 0
    ending: Ending = "match"


@dataclass
class Run:
    trace: list[tuple[float, float]] = field(default_factory=list)
    """Seconds and checked value of each improvement within the limit."""
    seconds: float = 0.0
    bound: float | None = None
    proven: bool = False
    rejected: int = 0
    """Answers that the checker found infeasible or, for discopt, worth other than it said."""
    failure: str = ""

    @property
    def value(self) -> float | None:
        return self.trace[-1][1] if self.trace else None

    def seconds_to(self, instance: Instance, value: float) -> float:
        """When the run first had `value` or better; infinite if never."""
        return next((when for when, found in self.trace if instance.shortfall(found, value) <= 0), math.inf)


def improvements(job: Job, answers: list[tuple[float, float]]) -> list[tuple[float, float]]:
    trace: list[tuple[float, float]] = []
    for when, value in sorted(answers):
        if when <= job.seconds + GRACE and (not trace or job.instance.shortfall(value, trace[-1][1]) < 0):
            trace.append((when, value))
    return trace


class Store:
    """One file per finished run, so that an interrupted scoreboard loses only the run in progress."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def get(self, job: Job) -> Run | None:
        path = self._path(job)
        if not path.exists():
            return None
        fields = json.loads(path.read_text())
        return Run(**fields | {"trace": [tuple(point) for point in fields["trace"]]})

    def put(self, job: Job, run: Run) -> None:
        path = self._path(job)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".draft")
        draft.write_text(json.dumps(asdict(run)))
        draft.replace(path)

    def forget(self, job: Job) -> None:
        self._path(job).unlink(missing_ok=True)

    def _path(self, job: Job) -> Path:
        name = f"{job.instance.name}-{job.seed}.json"
        return self.folder / job.solver / f"{job.ending}-{job.seconds:g}s" / job.instance.family / name
