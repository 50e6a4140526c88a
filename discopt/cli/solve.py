"""``discopt solve``, and what the other solving commands share with it."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from discopt import reading
from discopt.cli.process import ANSWER, NO_ANSWER, complain, say, say_json, uninterrupted
from discopt.cli.start import read_start
from discopt.errors import DiscoptError, NoSolutionError, SettingsError
from discopt.formats.problem import Problem
from discopt.formats.text import Source, extension
from discopt.report import files, plot, summary
from discopt.search.settings import Conga

if TYPE_CHECKING:
    from discopt.model import Model
    from discopt.result import Result

_PASSED_ON = ("backend", "device", "time_limit", "target", "gap", "seed", "threads", "checkpoint", "cluster")
_STYLES = {
    "optimal": "bold green",
    "feasible": "bold green",
    "infeasible": "bold red",
    "unknown": "bold yellow",
}


def run(options: Namespace) -> int:
    check_outputs(options)
    source = Source.open(options.file)
    content = reading.content_of(source, options.format, options.index)
    model = reading.as_model(content, source)
    # Of a file's arrays, which may be large, only a start with helper variables has any use.
    problem = content if options.start and isinstance(content, Problem) and content.written else None
    del source, content
    return finish(solve(model, options, problem), options, _show)


def check_outputs(options: Namespace) -> None:
    """Refuse now what would otherwise fail, or destroy a file, after a long solve."""
    roles: dict[str, str] = {}
    for option in ("file", "output", "plot", "checkpoint"):
        if (path := getattr(options, option, None)) is not None:
            role = "the input" if option == "file" else f"--{option}"
            other = roles.setdefault(os.path.realpath(os.path.expanduser(path)), role)
            if other != role:
                raise SettingsError(f"{path}: {role} would overwrite {other}; choose another name")
    for option, needed in (("distance", "pool"), ("genes", "plot")):
        if getattr(options, option) and getattr(options, needed) is None:
            raise SettingsError(f"--{option} goes with --{needed}")
    if options.output is not None:
        files.check_path(options.output)
    if options.plot is not None:
        plot.check_path(options.plot)


def solve(model: Model, options: Namespace, problem: Problem | None = None) -> Result:
    several = {name: value for name in ("pool", "distance") if (value := getattr(options, name)) is not None}
    return model.solve(
        start=None if options.start is None else read_start(options.start, model, problem),
        method=Conga.paper() if options.paper else None,
        progress="auto" if options.progress is None else options.progress,
        **{name: getattr(options, name) for name in _PASSED_ON},
        **several,
    )


def finish(result: Result, options: Namespace, show: Callable[[Result], None]) -> int:
    """Save and print. The answer is printed even if a file can no longer be written."""
    failure, pool = None, options.pool is not None
    savers = (
        (options.output, partial(files.write, result, pool=pool)),
        (options.plot, partial(result.plot, genes=options.genes)),
    )
    with uninterrupted():
        for path, save in savers:
            try:
                if path is not None:
                    save(path)
            except NoSolutionError:
                complain(f"{path} was not written: there is no feasible point")
            except DiscoptError as error:
                failure = failure or error
    if pool and result.pool[1:] and options.output and extension(options.output) in (".csv", ".sol"):
        complain(f"note: {options.output} holds the best solution; a .json or .discopt file holds them all")
    for line in summary.effort_lines(result) if options.verbose else ():
        complain(f"effort: {line}")
    if options.json:
        say_json(files.summary(result, pool))
    else:
        show(result)
        if pool and result.pool and options.pool > 1:
            say("\n".join(summary.pool_lines(result)))
    if failure is not None:
        raise failure
    return ANSWER if result.pool else NO_ANSWER


def say_headline(result: Result) -> None:
    say(summary.headline(result), _STYLES[result.status])


def _show(result: Result) -> None:
    say_headline(result)
    say("\n".join(summary.details(result)))
