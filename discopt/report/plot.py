"""A picture of a run, drawn from its history."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from discopt.errors import FormatError
from discopt.formats.text import PathLike, check_writable, write_atomically
from discopt.report.summary import headline
from discopt.runtime.optional import require

if TYPE_CHECKING:
    from discopt.formats.outcome import Outcome
    from discopt.search.history import Snapshot

_EXTENSIONS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
_TEMPERATURES = ("hot", "cold", "tau", "s")
_BLUE, _ORANGE, _GREEN, _GREY = "#0072b2", "#d55e00", "#009e73", "#666666"  # Safe for the colour-blind.
_COLUMNS = 3
_LOG_RANGE = 30  # Positive values that span this factor get a logarithmic axis.
_OUTLYING = 10  # Early values this many times further from the best than the median one are cut off.
_MARKED = 30  # More points than this are drawn without markers.
_TIGHT_LEGEND = {"fontsize": "small", "handlelength": 1, "columnspacing": 0.8, "handletextpad": 0.4}


def check_path(path: PathLike) -> None:
    """Raise now if `draw` could not save there."""
    if Path(path).suffix.lower() not in _EXTENSIONS:
        raise FormatError(f"{path}: the name of a plot must end in one of {', '.join(_EXTENSIONS)}")
    check_writable(path)
    require("matplotlib", "plotting")


def draw(result: Outcome, path: PathLike | None, genes: bool = False) -> Any:
    """A Matplotlib figure: saved to `path`, or else handed to pyplot so that it can be shown."""
    if path is None:
        figure = require("matplotlib.pyplot", "plotting").figure(layout="constrained")
    else:
        check_path(path)
        figure = require("matplotlib.figure", "plotting").Figure(layout="constrained")
    _fill(figure, result, genes)
    if path is not None:
        picture = io.BytesIO()
        figure.savefig(picture, format=Path(path).suffix.lower()[1:], dpi=120)
        write_atomically(path, picture.getvalue())
    return figure


def _fill(figure: Any, result: Outcome, genes: bool) -> None:
    generations = [snapshot for snapshot in result.history if genes and snapshot.violation is not None]
    names = list(dict.fromkeys(name for snapshot in generations for name in snapshot.settings))
    temperatures = [name for name in names if name in _TEMPERATURES]
    panels = [("temperatures", temperatures)] if temperatures else []
    panels += [(name.replace("_", " "), [name]) for name in names if name not in temperatures]
    count = len(panels) + 1 if generations else 0
    columns = 2 if count in (2, 4) else min(max(count, 1), _COLUMNS)
    rows = math.ceil(count / columns)

    inches = [3.4, *([0.8 + 0.25 * len(result.effort)] if result.effort else []), *[2] * rows]
    figure.set_size_inches(9, sum(inches))
    grid, first = figure.add_gridspec(len(inches), columns, height_ratios=inches), len(inches) - rows
    _draw_progress(figure.add_subplot(grid[0, :]), result)
    if result.effort:
        _draw_effort(figure.add_subplot(grid[1, :]), result)
    small = [figure.add_subplot(grid[first + k // columns, k % columns]) for k in range(count)]
    if generations:
        _draw_violation(small[0], generations)
    for axes, (title, settings) in zip(small[1:], panels, strict=True):
        _draw_settings(axes, title, settings, generations)
    for axes in small:
        axes.set_xlabel("generation")
        axes.set_xlim(generations[0].generation - 0.5, generations[-1].generation + 0.5)
        axes.locator_params(axis="x", integer=True, min_n_ticks=1, nbins=6)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)


def _draw_progress(axes: Any, result: Outcome) -> None:
    axes.set_title(headline(result), loc="left", fontweight="bold")
    axes.set(xlabel="seconds", ylabel="objective")
    axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 12))
    drawn = []
    for field, label, colour, line in (("objective", "best", _BLUE, "-"), ("bound", "bound", _ORANGE, "--")):
        times, values = _changes(result, field)
        if values:
            marks = {"marker": "o", "markersize": 4, "markevery": slice(len(values))}
            axes.step(
                [*times, max(result.seconds, times[-1])],
                [*values, values[-1]],
                where="post",
                label=label,
                color=colour,
                linestyle=line,
                **(marks if len(values) <= _MARKED else {}),
            )
            drawn.append((times, values))
    if not drawn:
        axes.text(0.5, 0.5, "no feasible point", ha="center", color=_GREY, transform=axes.transAxes)
        axes.set(xlim=(0, result.seconds or 1), yticks=[])
        return
    axes.legend(frameon=False)
    _zoom(axes, [values for _, values in drawn])
    low, high = axes.get_ylim()
    first = min(time for curve in drawn for time, value in zip(*curve, strict=True) if low <= value <= high)
    logarithmic = _spans_widely([result.seconds, first])
    axes.set_xscale("log" if logarithmic else "linear")
    axes.set_xlim(left=first / 2 if logarithmic else 0)


def _draw_effort(axes: Any, result: Outcome) -> None:
    efforts = sorted(result.effort, key=lambda effort: effort.seconds)
    several = len({effort.place for effort in efforts}) > 1
    bars = axes.barh(
        range(len(efforts)),
        [effort.seconds for effort in efforts],
        tick_label=[f"{effort.name} ({effort.place})" if several else effort.name for effort in efforts],
        color=[_BLUE if effort.gains else _GREY for effort in efforts],
    )
    axes.bar_label(
        bars, [f"{e.gains:,} gain{'s' * (e.gains != 1)}" for e in efforts], padding=3, fontsize="small"
    )
    axes.set_title("effort", loc="left")
    axes.set_xlabel("seconds, summed over threads")
    axes.margins(x=0.12)


def _changes(result: Outcome, field: str) -> tuple[list[float], list[float]]:
    times: list[float] = []
    values: list[float] = []
    moments: list[Snapshot | Outcome] = [*result.history, result]
    for moment in moments:
        value = getattr(moment, field)
        if value is not None and math.isfinite(value) and values[-1:] != [float(value)]:
            times.append(moment.seconds)
            values.append(float(value))
    return times, values


def _zoom(axes: Any, curves: Sequence[list[float]]) -> None:
    """Keep a poor first point, or a first bound, from flattening the rest. The first curve sets the scale."""
    last = curves[0][-1]
    scale = max(np.median(np.abs(np.array(curves[0]) - last)), abs(curves[-1][-1] - last))
    kept = [value for values in curves for value in values if abs(value - last) <= _OUTLYING * scale]
    low, high = min(kept), max(kept)
    if low < high:
        axes.set_ylim(low - 0.06 * (high - low), high + 0.06 * (high - low))


def _draw_violation(axes: Any, generations: Sequence[Snapshot]) -> None:
    values = [snapshot.violation or 0.0 for snapshot in generations]
    _draw_line(axes, [snapshot.generation for snapshot in generations], values, _GREEN)
    axes.set_title("violation", loc="left")
    top = max(filter(math.isfinite, values), default=0) or 1
    axes.set_ylim(-0.05 * top, 1.05 * top)


def _draw_settings(axes: Any, title: str, names: Sequence[str], generations: Sequence[Snapshot]) -> None:
    """The median among the agents, in a band from the lowest to the highest."""
    extremes: list[float] = []
    for name in names:
        having = [snapshot for snapshot in generations if name in snapshot.settings]
        steps = [snapshot.generation for snapshot in having]
        low, median, high = zip(*(snapshot.settings[name] for snapshot in having), strict=True)
        colour = _ORANGE if name in ("hot", "tau") else _BLUE
        _draw_line(axes, steps, median, colour, name)
        if len(steps) > 1:
            axes.fill_between(steps, low, high, color=colour, alpha=0.18, linewidth=0)
        else:
            axes.vlines(steps, low, high, color=colour, alpha=0.3, linewidth=6)
        extremes += [*low, *high]
    axes.set_title(title, loc="left")
    if _spans_widely(extremes):
        axes.set_yscale("log")
    if len(names) > 1:
        axes.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1.03, 0.95), **_TIGHT_LEGEND)


def _draw_line(
    axes: Any, steps: Sequence[int], values: Sequence[float], colour: str, label: str = ""
) -> None:
    marker = "o" if len(steps) <= _MARKED else None
    axes.plot(steps, values, color=colour, label=label, marker=marker, markersize=3)


def _spans_widely(values: Sequence[float]) -> bool:
    return 0 < _LOG_RANGE * min(values) < max(values)
