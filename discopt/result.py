"""What a solve returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from discopt.formats.outcome import Outcome, Status
from discopt.report import files, html, plot, summary

if TYPE_CHECKING:
    from discopt.formats.text import PathLike

__all__ = ["Result", "Status"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Outcome):
    """The answer, and how the run went. ``result[x]`` gives the values of a variable or an expression."""

    # Without this, Python would iterate by asking for result[0], result[1], ...
    __iter__ = None

    def __getitem__(self, key: Any) -> Any:
        return files.best(self)[key]

    def to_frame(self) -> Any:
        """A pandas frame with a row for each entry, and the columns `variable`, `label` and `value`."""
        return files.to_frame(files.best(self))

    def plot(self, path: PathLike | None = None, genes: bool = False) -> Any:
        """Draw the run and return the Matplotlib figure; with a `path`, save it there.

        `genes` adds the agents' violation and settings by generation.
        """
        return plot.draw(self, path, genes)

    def write(self, path: PathLike) -> None:
        """Write atomically, as the extension says: .json, .csv, .sol, or .discopt for the whole result."""
        files.write(self, path)

    @staticmethod
    def read(path: PathLike) -> Result:
        """Read a .discopt file that `write` made."""
        return Result(**vars(files.read(path)))

    def __str__(self) -> str:
        return "\n".join([summary.headline(self), *summary.details(self)])

    def __repr__(self) -> str:
        return summary.one_line(self)

    def _repr_html_(self) -> str:
        return html.render(self)
