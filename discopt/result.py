"""What a solve returns."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Any

from discopt.report import files, html, plot, summary
from discopt.search.tracker import relative_gap

if TYPE_CHECKING:
    from discopt.expressions.solution import Solution, Violation
    from discopt.formats.text import PathLike
    from discopt.search.history import Effort, Snapshot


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
class Result:
    """The answer, and how the run went. ``result[x]`` gives the values of a variable or an expression."""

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
    """The constraints that `closest` breaks."""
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

    # Without this, Python would iterate by asking for result[0], result[1], ...
    __iter__ = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "status", Status(self.status))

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

    def __getitem__(self, key: Any) -> Any:
        return files.best(self)[key]

    def to_frame(self) -> Any:
        """A pandas frame with a row for each entry, and the columns `variable`, `label` and `value`."""
        return files.to_frame(files.best(self))

    def plot(self, path: PathLike | None = None) -> Any:
        """Draw the run and return the Matplotlib figure; with a `path`, save it there."""
        return plot.draw(self, path)

    def write(self, path: PathLike) -> None:
        """Write atomically, as the extension says: .json, .csv, .sol, or .discopt for the whole result."""
        files.write(self, path)

    @staticmethod
    def read(path: PathLike) -> Result:
        """Read a .discopt file that `write` made."""
        return files.read(path)

    def __str__(self) -> str:
        return "\n".join([summary.headline(self), *summary.details(self)])

    def __repr__(self) -> str:
        return summary.one_line(self)

    def _repr_html_(self) -> str:
        return html.render(self)
