"""`Outcome`: the plain record of a solve, as the formats and reports see a `Result`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import TYPE_CHECKING, TypeVar

from discopt.search.tracker import relative_gap

if TYPE_CHECKING:
    from discopt.expressions.presumed import Presumed
    from discopt.expressions.solution import Solution, Violation
    from discopt.search.history import Effort, Snapshot

Known = TypeVar("Known", bound="Outcome")


class Status(StrEnum):
    """How much is known. Members are strings: ``result.status == "optimal"``."""

    OPTIMAL = "optimal"
    """Proven: no feasible point is better."""
    FEASIBLE = "feasible"
    """Every constraint holds; a better point may exist."""
    INFEASIBLE = "infeasible"
    """Proven: no point meets every constraint."""
    UNKNOWN = "unknown"
    """No feasible point was found; one may exist."""

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Outcome:
    """The answer, and how the run went."""

    status: Status
    sense: str | None = None
    """The model's: "minimize", "maximize", or `None` if it has no objective."""
    objective: float | None = None
    """The value of the best feasible point, recomputed on the model as written."""
    objectives: tuple[float, ...] = ()
    """The value of each ranked goal at that point, the first being `objective`."""
    bound: float | None = None
    """No feasible point has a better objective than this."""
    pool: tuple[Solution, ...] = ()
    """Distinct feasible solutions, best first."""
    closest: Solution | None = None
    """With nothing feasible: the least violating point."""
    violations: tuple[Violation, ...] = ()
    """The soft constraints that the solution breaks; with nothing feasible, all that `closest` does."""
    conflict: tuple[str, ...] = ()
    """For a model proven infeasible: constraints that cannot hold together."""
    seconds: float = 0.0
    seconds_to_best: float | None = None
    stop_reason: str | None = None
    """Why the run ended; `None` in a callback, while it goes on."""
    history: tuple[Snapshot, ...] = ()
    effort: tuple[Effort, ...] = ()
    """For each operator that ran: where, for how long, and how often it gained."""
    backend: str = ""
    seed: int | None = None
    """Pass it to `solve` to repeat the run."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "status", Status(self.status))
        if not self.objectives and self.objective is not None and self.sense is not None:
            object.__setattr__(self, "objectives", (self.objective,))

    @property
    def solution(self) -> Solution | None:
        """The best feasible solution, if there is one."""
        return self.pool[0] if self.pool else None

    @property
    def gap(self) -> float | None:
        """|objective - bound| over the larger of their magnitudes; 0.01 is one percent."""
        if self.objective is None or self.bound is None:
            return None
        return relative_gap(self.objective, self.bound)


def within_presumed_bounds(result: Known, presumed: Presumed | None, pool: int | None) -> Known:
    """Take back the claims that rest on bounds which the user did not give, and which may not hold."""
    if presumed is None:
        return result
    if presumed.stands:
        # The best is among the points that were kept, but the next best need not be.
        if (pool or 1) == 1 or not len(presumed.narrowed) or not result.pool:
            return result
    else:
        history = tuple(replace(snapshot, bound=None) for snapshot in result.history)
        result = replace(result, bound=None, conflict=(), history=history)
    proven = result.stop_reason in ("optimal", "infeasible", "gap")
    return replace(
        result,
        status=Status.FEASIBLE if result.pool else Status.UNKNOWN,
        stop_reason="stagnation" if proven else result.stop_reason,
    )
