"""Reading a solution in any form that discopt writes, and the .sol files of other solvers."""

from __future__ import annotations

import html
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from discopt.formats import results
from discopt.formats.table import Table
from discopt.formats.table_numbers import parse_figure
from discopt.formats.text import Source, extension, quote
from discopt.formats.tokens import NUMBER
from discopt.report import files

_OBJECTIVE = re.compile(r"(?:=obj=|#?\s*objective value\s*[:=]?)\s*(\S+)", re.IGNORECASE)
_REMARK = re.compile(r"#|//|solution status:", re.IGNORECASE)
_NO_POINT = re.compile(r"=infeas=|no solution available", re.IGNORECASE)
_CBC_HEADER = re.compile(r"\s*+([A-Z][^\n]{0,80}?)\s[-\N{EN DASH}]\sobjective\svalue[^\S\n]+(\S+)[^\S\n]*")
_MOST_DIGITS = 300  # Python refuses to convert some thousands, and no variable has such a value.
_SCIP_COST = re.compile(r"\(obj:[^()]*\)$")
_HIGHS_COLUMNS = re.compile(
    r"^Objective (\S+)\n(?:\w+ \S+\n){0,9}# Columns (-?)\d+.*\n((?:[^#\n].*\n?)*)", re.MULTILINE
)


class Entry(NamedTuple):
    name: str
    value: float
    line: int | None = None
    may_be_remark: bool = False
    """A line such as "//a 1" is an entry only if the model has such a name."""


@dataclass(frozen=True)
class Stated:
    """What a solution file says."""

    entries: list[Entry]
    objective: float | None = None
    sparse: bool = False
    """Whether its form leaves out zeros as a rule."""

    @property
    def complete(self) -> bool:
        """Whether a solver wrote it, so that what it leaves out is 0 and not unknown."""
        return self.sparse and self.objective is not None


def read_solution(path: str) -> tuple[Source, Stated]:
    source = Source.open(path)
    if not source.text.strip():
        raise source.error("the file is empty", 1)
    # Editors and chats add code fences, and blanks at the ends of lines.
    lines = (line.rstrip() for line in source.text.split("\n"))
    source = replace(source, text="\n".join("" if re.fullmatch(r"```\w*", line) else line for line in lines))
    kind = extension(path)
    if kind == files.NATIVE:
        return source, _read_native(source)
    if kind == ".json" or source.text.lstrip().startswith("{"):
        return source, _read_json(source)
    if kind in (".csv", ".tsv"):
        return source, _read_table(source)
    if "<CPLEXSolution" in source.text:
        return source, _read_cplex(source)
    if cbc := _CBC_HEADER.match(source.text):
        return source, _read_cbc(source, cbc)
    return source, _read_sol(source)


def _read_native(source: Source) -> Stated:
    result = results.parse(source)
    if result.solution is None:
        raise source.error(f"there is no solution to check: the result is {result.status}")
    names, values = files.all_names(result.solution.variables.arrays)[0], files.all_values(result.solution)
    return Stated(list(map(Entry, names, values)), result.objective)


def _read_json(source: Source) -> Stated:
    """Our summary, or a plain object of names and values."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        seen: dict[str, Any] = {}
        for key, value in pairs:
            if key in seen:
                raise source.error(f"{quote(key)} is given twice")
            seen[key] = value
        return seen

    def whole(digits: str) -> int | str:
        return int(digits) if len(digits) < _MOST_DIGITS else digits

    def flatten(name: str, path: tuple[str, ...], value: Any) -> Iterator[Entry]:
        if isinstance(value, dict | list):
            for key, part in value.items() if isinstance(value, dict) else enumerate(value):
                yield from flatten(name, (*path, str(key)), part)
        else:
            entry = f"{name}[{','.join(path)}]" if path else name
            yield Entry(entry, _number(source, entry, value))

    try:
        data, objective = json.loads(source.text, object_pairs_hook=unique, parse_int=whole), None
        if isinstance(data, dict) and "solution" in data and ("status" in data or "objective" in data):
            data, objective = data["solution"], data.get("objective")
            if data is None:
                raise source.error("there is no solution to check: the run found no feasible point")
        if not isinstance(data, dict):
            raise source.error('expected an object of names and values, such as {"x": 1}')
        entries = [entry for name, value in data.items() for entry in flatten(name, (), value)]
    except json.JSONDecodeError as error:
        raise source.error(f"this is not valid JSON: {error.msg}", error.lineno) from error
    except RecursionError as error:
        raise source.error("this is nested too deeply to be a solution") from error
    return Stated(entries, None if objective is None else _number(source, "the objective", objective))


def _read_table(source: Source) -> Stated:
    table = Table.parse(source, lambda cell: cell.casefold() in ("name", "variable", "value"))
    header = [cell.casefold() for cell in table.header]
    if header == ["1", "2"]:
        header = ["name", "value"]
    naming = "name" if "name" in header else "variable"
    if header.count(naming) != 1 or header.count("value") != 1:
        raise source.error("expected one column called 'name' and one called 'value'")
    (values,) = table.numbers(table.rows, [header.index("value")])
    names = (row.cell(header.index(naming)).removeprefix(files.TEXT_MARK) for row in table.rows)
    return Stated(list(map(Entry, names, map(float, values.values), (row.line for row in table.rows))))


def _read_cbc(source: Source, header: re.Match[str]) -> Stated:
    """A number, a name, a value and a reduced cost on each line. Rows, if they are printed, come first."""
    first = source.text.count("\n", 0, header.end()) + 1
    if re.search(r"(?i)infeasible|unbounded|no integer solution", header[1]):
        raise source.error(f"there is no solution to check: the file says {quote(header[1])}", first)
    entries: list[Entry] = []
    last = -1
    for at, line in enumerate(source.text[header.end() :].split("\n"), first):
        if words := line.strip().removeprefix("**").split():
            if len(words) not in (3, 4) or not re.fullmatch(r"[0-9]{1,12}", words[0]):
                raise source.error(f"expected a number, a name and a value, not {quote(line.strip())}", at)
            if int(words[0]) <= last:
                entries = []
            last = int(words[0])
            entries.append(Entry(words[1], _number(source, words[1], words[2], at), at))
    return Stated(entries, _number(source, "the objective", header[2], first), sparse=True)


def _read_cplex(source: Source) -> Stated:
    """The first solution of CPLEX's XML."""
    text, closed, _ = source.text.partition("</variables>")
    if not closed:
        raise source.error_at_end("the file ends without </variables>; it may be cut off")
    entries, line, seen = [], 1, 0
    for element in re.finditer(r'<variable\s((?:[^<>"]|"[^"<]*")*+)>', text):
        line, seen = line + text.count("\n", seen, element.start()), element.start()
        fields = dict(re.findall(r'\b(\w+)="([^"]*)"', element[1]))
        name = html.unescape(fields.get("name", ""))
        entries.append(Entry(name, _number(source, name, fields.get("value", ""), line), line))
    objective = re.search(r'objectiveValue="([^"]*)"', text)
    return Stated(entries, _number(source, "the objective", objective[1]) if objective else None, sparse=True)


def _read_sol(source: Source) -> Stated:
    """A name and a value on each line, as MIPLIB, Gurobi, SCIP and HiGHS write them."""
    body, first, objective = source.text, 1, None
    if highs := _HIGHS_COLUMNS.search(source.text):
        body, first = highs[3], source.text.count("\n", 0, highs.start(3)) + 1
        if highs[2]:  # A negative count marks the sparse style, whose lines end with the column's number.
            body = re.sub(r"(?m)^([ \t]*\S+[ \t]+\S+)[ \t]+\d+[ \t]*$", r"\1", body)
        objective = _number(source, "the objective", highs[1], first - 2)
    entries = []
    for at, raw in enumerate(body.split("\n"), first):
        line = _SCIP_COST.sub("", raw.strip()).rstrip()
        if _NO_POINT.match(line):
            raise source.error("there is no solution to check: the file says that none was found", at)
        if stated := _OBJECTIVE.fullmatch(line):
            objective = _number(source, "the objective", stated[1], at)
        elif _REMARK.match(line):
            if len(words := line.split()) == 2 and re.fullmatch(rf"[+-]?{NUMBER}", words[1]):
                entries.append(Entry(words[0], _number(source, words[0], words[1], at), at, True))
        elif line:
            name, *value = line.rsplit(None, 1)
            if not value:
                raise source.error(f"expected a name and a value, not {quote(line)}", at)
            entries.append(Entry(name, _number(source, name, value[0], at), at))
    if not entries and objective is None:
        raise source.error_at_end("the file holds no values")
    return Stated(entries, objective, sparse=True)


def _number(source: Source, name: str, value: Any, line: int | None = None) -> float:
    try:
        number = value if isinstance(value, int) else float(value)
    except (TypeError, ValueError):
        figure = parse_figure(value) if isinstance(value, str) else None
        clear = figure is not None and not figure.ambiguous and not figure.unit
        number = float(next(iter(figure.readings.values()))) if figure and clear else math.nan
    if not abs(number) < 1e300:
        raise source.error(f"{quote(name)} needs a number, not {quote(str(value))}", line)
    return number
