"""What the commands accept."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from typing import NoReturn

from discopt import __version__

_EPILOG = """\
examples:
  discopt demo
  discopt solve model.mps --time-limit 10 --output answer.sol
  discopt knapsack items.csv --capacity 15
  discopt check model.mps answer.sol

exit code: 0 with a feasible answer, 1 with none, 2 for bad input"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"discopt: error: {message} (see '{self.prog} --help')\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="discopt",
        description="Solve binary optimisation problems, and get a checked answer in seconds.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"discopt {__version__}")
    parser.set_defaults(verbose=False)
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")

    solve = command("solve", "solve the model in a file")
    _add_model(solve, "FILE")
    _add_search(solve)

    knapsack = command("knapsack", "choose the best rows of a table within a capacity")
    _add_table(knapsack)
    _add_search(knapsack)

    check = command("check", "recompute a solution's objective and list the constraints it breaks")
    _add_model(check, "MODEL")
    check.add_argument("solution", metavar="SOLUTION", help="a .sol, .json, .csv or .discopt file")
    _add_json(check)

    _add_search(command("demo", "pack a rucksack: a small example that needs no file"))

    backends = command("backends", "show which backends can run here")
    backends.add_argument("--check", action="store_true", help="test each usable one, and time it")
    backends.add_argument("--time", action="store_true", help="time each usable one on generated models")
    _add_json(backends)

    command("compile", "build every kernel now, so that no solve has to: for images and CI")
    return parser


def _add_model(parser: argparse.ArgumentParser, metavar: str) -> None:
    add = parser.add_argument
    add("file", metavar=metavar, help="MPS, LP, OPB, QPLIB, CNF, WCNF or .discopt; plain or compressed")
    add("--format", metavar="F", help="a format or a benchmark layout (default: from the extension)")
    add("--index", metavar="K", type=_whole(0), default=0, help="the instance in a file of several, from 0")


def _add_table(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a CSV or .xlsx table with one row per item")
    add(
        "--capacity",
        metavar="C",
        action="append",
        required=True,
        help="the most that the weights may add up to; for several limits, repeat it as COLUMN=C",
    )
    add("--value", metavar="COLUMN", help="the column to maximise, by name or number (default: recognised)")
    add("--weight", metavar="COLUMN", action="append", default=[], help="the column that a capacity limits")
    add("--name", metavar="COLUMN", help="the column that names the items")
    add("--sheet", metavar="NAME", help="of a workbook, by name or number (default: the first)")
    add("--decimal", choices=("point", "comma"), help="the decimal mark, where the table does not show it")
    add("--encoding", metavar="NAME", help="of a file that is not Unicode, such as cp1251 (default: cp1252)")


def _add_search(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("when to stop (default: on proof or stagnation)").add_argument
    add("--time-limit", metavar="S", type=_real(0), help="after this many seconds")
    add("--target", metavar="V", type=_real(-math.inf), help="at an objective at least this good")
    add("--gap", metavar="G", type=_share, help="at a proven gap of at most this: 0.01 or 1%%")

    add = parser.add_argument_group("how to search").add_argument
    add("--seed", metavar="N", type=_whole(0), help="to repeat a run (default: drawn, and reported)")
    add("--threads", metavar="N", type=_whole(1), help="default: all cores")
    add("--backend", metavar="B", default="auto", help="auto, cpu, torch, cupy or a plug-in")
    add("--device", metavar="D", help="such as cuda:0")
    add("--start", metavar="FILE", help="begin at this solution, which may be partial or infeasible")
    add("--pool", metavar="K", type=_whole(1), help="find the K best solutions")
    add("--distance", metavar="D", type=_whole(1), help="with --pool: any two differ in at least D entries")
    add("--paper", action="store_true", help="the published algorithm alone; takes one inequality")
    add("--checkpoint", metavar="FILE", help="save the search here, and resume from it")
    add("--cluster", metavar="ADDRESS", help="run on the workers of a Dask scheduler")

    group = parser.add_argument_group("output")
    _add_json(group)
    add = group.add_argument
    add("-o", "--output", metavar="FILE", help="write the answer: .json, .csv, .sol or .discopt")
    add("--plot", metavar="FILE", help="draw the run: .png, .svg or .pdf")
    add("--genes", action="store_true", help="with --plot: also the agents' settings by generation")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show progress on standard error (default: on a terminal, after a second)",
    )
    add(
        "-v",
        "--verbose",
        action="store_true",
        help="log the run, and each operator's effort, to standard error",
    )


def _add_json(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON and nothing else")


def _whole(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"expected a whole number of at least {least}, not {text!r}")
        return int(text)

    return parse


def _real(least: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            # A float would round a target beyond 2**53.
            value = int(text) if text.lstrip("-").isdecimal() and len(text) < 300 else float(text)
        except ValueError:
            value = math.nan
        if not (math.isfinite(value) and value >= least):
            floor = f" of at least {least}" if math.isfinite(least) else ""
            raise argparse.ArgumentTypeError(f"expected a number{floor}, such as 2.5, not {text!r}")
        return value

    return parse


def _share(text: str) -> float:
    return _real(0)(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
