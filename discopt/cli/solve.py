"""``discopt solve``, and what the other solving commands share with it."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING

from discopt import reading
from discopt.cli.process import ANSWER, NO_ANSWER, complain, say, say_json, uninterrupted
from discopt.errors import DiscoptError, NoSolutionError, SettingsError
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
    model = reading.read(options.file, options.format, options.index)
    return finish(solve(model, options), options, _show)


def check_outputs(options: Namespace) -> None:
    """Refuse now what would otherwise fail, or destroy a file, after a long solve."""
    roles: dict[str, str] = {}
    for option in ("file", "output", "plot", "checkpoint"):
        if (path := getattr(options, option, None)) is not None:
            role = "the input" if option == "file" else f"--{option}"
            other = roles.setdefault(os.path.realpath(os.path.expanduser(path)), role)
            if other != role:
                raise SettingsError(f"{path}: {role} would overwrite {other}; choose another name")
    if options.output is not None:
        files.check_path(options.output)
    if options.plot is not None:
        plot.check_path(options.plot)


def solve(model: Model, options: Namespace) -> Result:
    return model.solve(
        method=Conga.paper() if options.paper else None,
        progress="auto" if options.progress is None else options.progress,
        **{name: getattr(options, name) for name in _PASSED_ON},
    )


def finish(result: Result, options: Namespace, show: Callable[[Result], None]) -> int:
    """Save and print. The answer is printed even if a file can no longer be written."""
    failure = None
    with uninterrupted():
        for path, save in ((options.output, result.write), (options.plot, result.plot)):
            try:
                if path is not None:
                    save(path)
            except NoSolutionError:
                complain(f"{path} was not written: there is no feasible point")
            except DiscoptError as error:
                failure = failure or error
    if options.json:
        say_json(files.summary(result))
    else:
        show(result)
    if failure is not None:
        raise failure
    return ANSWER if result.pool else NO_ANSWER


def say_headline(result: Result) -> None:
    say(summary.headline(result), _STYLES[result.status])


def _show(result: Result) -> None:
    say_headline(result)
    say("\n".join(summary.details(result)))
