"""The progress line, drawn with Rich on a terminal, in a notebook or into a log."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Protocol

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from discopt.report.summary import number, percent
from discopt.search.tracker import relative_gap

if TYPE_CHECKING:
    from discopt.search.tracker import Tracker

_LOG_SECONDS = 1.0  # Between lines in a log, which cannot be redrawn.


class Display(Protocol):
    def say(self, message: str) -> None:
        """Show a message that stays."""

    def show(self, tracker: Tracker, last: bool) -> None:
        """Show where the run stands."""


@contextmanager
def open_display(notebook: bool) -> Iterator[Display]:
    if notebook:
        yield _Notebook()
        return
    console = Console(stderr=True, highlight=False, markup=False)
    if not console.is_interactive:
        yield _Log(console)
        return
    # What a callback prints goes above the line, unless it is bound for a pipe.
    with Live(
        console=console, auto_refresh=False, transient=True, redirect_stdout=sys.stdout.isatty()
    ) as live:
        yield _Terminal(live)


def progress_line(tracker: Tracker) -> Text:
    objective, bound = tracker.standing()
    limit = tracker.goal.time_limit
    line = Text(f"{tracker.seconds:.1f} s" if limit is None else f"{tracker.seconds:.1f} of {limit:g} s")
    line.no_wrap, line.overflow = True, "ellipsis"

    def add(label: str, value: str, style: str = "") -> None:
        line.append(f"   {label} ", "dim").append(value, style)

    if objective is None:
        line.append("   nothing feasible yet", "yellow")
    else:
        add("best", number(objective), "bold green")
    if bound is not None:
        add("bound", number(bound))
        if objective is not None:
            add("gap", percent(relative_gap(objective, bound)))
    add("generation", str(tracker.generation))
    return line


class _Terminal:
    def __init__(self, live: Live) -> None:
        self._live = live
        self._spinner = Spinner("dots" if live.console.encoding.startswith("utf") else "line", style="cyan")

    def say(self, message: str) -> None:
        self._live.console.print(message, style="dim")

    def show(self, tracker: Tracker, last: bool) -> None:
        self._spinner.update(text=progress_line(tracker))
        self._live.update(self._spinner, refresh=True)


class _Log:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._shown: object = None
        self._due = 0.0

    def say(self, message: str) -> None:
        self._console.print(message, soft_wrap=True)

    def show(self, tracker: Tracker, last: bool) -> None:
        standing = tracker.standing()
        if last or (standing != self._shown and tracker.seconds >= self._due):
            self._shown, self._due = standing, tracker.seconds + _LOG_SECONDS
            self._console.print(progress_line(tracker), soft_wrap=True)


class _Notebook:
    """Rich's `Live` needs ipywidgets in a notebook; a display handle does not."""

    def __init__(self) -> None:
        from IPython.display import display

        self._display = display
        self._handle: Any = display({"text/plain": ""}, raw=True, display_id=True)

    def say(self, message: str) -> None:
        self._display(Text(message, "dim"))

    def show(self, tracker: Tracker, last: bool) -> None:
        if last:
            self._handle.update({"text/plain": ""}, raw=True)
        else:
            self._handle.update(progress_line(tracker))
