"""``discopt backends --time``: each backend on generated models, as a table for a bug report."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from discopt.backends import Backend, Program, registry
from discopt.backends.survey import Availability
from discopt.cli.speed_models import MODELS
from discopt.lowering.lower import lower
from discopt.model import Model
from discopt.runtime.compiling import compile_seconds, now
from discopt.testing import trials

DESCENT_SECONDS, SOLVE_SECONDS = 0.5, 2.0
_PLANNED_EPOCHS = 100  # Only a first guess: the job ends by the clock.

LEGEND = (
    "All models are maximised. Agents, epochs and updates (of one variable of one agent) are those of a job "
    "of the momentum descent, which on `cpu` has one core. The objective is that of a whole solve."
)
HEADER = (
    "Model",
    "Backend",
    "Compiling, s",
    "Agents",
    "Epochs/s",
    "Million updates/s",
    f"Objective at {SOLVE_SECONDS:g} s",
)


@dataclass(frozen=True)
class Timing:
    """One backend on one model. What was not measured is None."""

    model: str
    backend: str
    compile_seconds: float | None = None
    agents: int | None = None
    epochs_per_second: float | None = None
    updates_per_second: float | None = None
    objective: float | None = None
    error: str | None = None

    def cells(self) -> list[str]:
        millions = self.updates_per_second and self.updates_per_second / 1e6
        numbers = self.compile_seconds, self.agents, self.epochs_per_second, millions, self.objective
        shown = zip(numbers, (".1f", "d", ",.0f", ",.1f", ",.10g"), strict=True)
        cells = ["-" if number is None else format(number, form) for number, form in shown]
        if self.error:
            cells[-1] = "failed: " + " ".join(self.error.split()).replace("|", "/")
        return [self.model, self.backend, *cells]


def timings(usable: list[Availability]) -> Iterator[Timing]:
    """Whatever a backend raises becomes its row's `error`."""
    for name, (build, size) in MODELS.items():
        model = build(size)
        program = lower(model).program
        for row in usable:
            if not registry.needs(program, paper=False) <= set(row.capabilities):
                continue
            timing, compiled = Timing(f"{name}, {size:,}", f"{row.name} on {row.device}"), compile_seconds()
            try:
                backend = registry.create(row.name, row.device)
                timing = _with_descent(timing, backend, program)
                timing = _with_solve(timing, backend, model)
            except Exception as error:
                timing = replace(timing, error=f"{type(error).__name__}: {error}")
            yield replace(timing, compile_seconds=compile_seconds() - compiled)


def _with_descent(timing: Timing, backend: Backend, program: Program) -> Timing:
    engine = trials.load(backend, program)
    if not (agents := engine.momentum_team):
        return timing
    trials.finish(engine, trials.momentum_job(engine, agents, 1))  # Loads the program.
    job = replace(trials.momentum_job(engine, agents, _PLANNED_EPOCHS), seconds=DESCENT_SECONDS)
    began = now()
    rate = (trials.finish(engine, job).sweeps or job.epochs) / (now() - began)
    return replace(timing, agents=agents, epochs_per_second=rate, updates_per_second=rate * job.starts.size)


def _with_solve(timing: Timing, backend: Backend, model: Model) -> Timing:
    result = model.solve(backend=backend, time_limit=SOLVE_SECONDS, seed=0, progress=False)
    if result.stop_reason == "interrupted":  # `solve` has turned Ctrl-C into an answer.
        raise KeyboardInterrupt
    return replace(timing, objective=result.objective)
