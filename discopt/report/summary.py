"""A result in words."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from discopt.expressions.solution import Solution, Violation
    from discopt.formats.outcome import Outcome

_LISTED = 12  # Entries, variables or constraints shown before "and 30 more".
_STOPS = {
    "optimal": "Proven optimal",
    "infeasible": "Proven infeasible",
    "target": "Reached the target",
    "gap": "Reached the requested gap",
    "time_limit": "Stopped at the time limit",
    "generations": "Ran all its generations",
    "stagnation": "Stopped improving",
    "callback": "Stopped by the callback",
    "interrupted": "Interrupted",
    "out_of_memory": "Ran out of memory",
    "cluster_lost": "Lost the cluster",
    None: "Still running",
}
# Controls, line breaks and the marks that reverse the direction of text.
_UNPRINTABLE = {
    code: ascii(chr(code))[1:-1]
    for code in (*range(0x20), *range(0x7F, 0xA0), *range(0x2028, 0x202F), *range(0x2066, 0x206A))
}


def number(value: float) -> str:
    """Integers in full; other numbers without the noise in their last digits."""
    return str(value) if isinstance(value, Integral) else f"{value + 0.0:.13g}"


def percent(share: float) -> str:
    """A gap; one that is not zero never reads as zero."""
    return f"{100 * share:.3g}%"


def printable(name: str) -> str:
    """A name from a user's file, made unable to steer a terminal."""
    return name.translate(_UNPRINTABLE)


def aligned(rows: Iterable[Sequence[str]], numbers_from: float = math.inf) -> list[str]:
    """One line for each row of a table, whose columns are flush right from `numbers_from` on."""
    table = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*table, strict=True)]

    def padded(column: int, cell: str) -> str:
        padding = " " * (widths[column] - _width(cell))
        return padding + cell if column >= numbers_from else cell + padding

    return ["   ".join(padded(*cell) for cell in enumerate(row)).rstrip() for row in table]


def headline(result: Outcome) -> str:
    if result.status == "infeasible":
        return "infeasible: the constraints cannot all hold"
    if result.objective is None or result.sense is None:
        return f"{result.status}: " + ("every constraint holds" if result.pool else "no feasible point found")
    line = f"{result.status}: objective {number(result.objective)}"
    line += "".join(f", then {number(value)}" for value in result.objectives[1:])
    if result.status != "optimal" and result.bound is not None and result.gap is not None:
        line += f", bound {number(result.bound)}, gap {percent(result.gap)}"
    return line


def how_it_went(result: Outcome) -> str:
    line = f"{_STOPS.get(result.stop_reason, result.stop_reason)} after {_seconds(result.seconds)}"
    if result.seconds_to_best is not None:
        line += f", best found at {_seconds(result.seconds_to_best)}"
    return f"{line} (backend {result.backend}, seed {result.seed})."


def details(result: Outcome) -> list[str]:
    """The lines below the headline."""
    title, rows = findings(result)
    return [how_it_went(result), *([title] if title else []), *(f"  {line}" for line in aligned(rows))]


def findings(result: Outcome) -> tuple[str, list[tuple[str, str]]]:
    """A title and a short table: the solution, else the conflict, else what the closest point breaks."""
    if result.solution is not None:
        broken = [f"{name} {amount}" for name, amount in violation_rows(result.violations[:_LISTED])]
        soft = [("soft, and broken:", _listing(broken, len(result.violations)))] if broken else []
        return "", _solution_rows(result.solution) + soft
    if result.conflict:
        title = "These constraints cannot hold together:" if result.conflict[1:] else "This cannot hold:"
        return title, _shortened([(name, "") for name in result.conflict[:_LISTED]], len(result.conflict))
    if result.violations:
        rows = violation_rows(result.violations[:_LISTED])
        return "The closest point breaks:", _shortened(rows, len(result.violations))
    return "", []


def pool_lines(result: Outcome) -> list[str]:
    """Each further solution, by how it differs from the best."""
    rows = []
    for rank, solution in enumerate(result.pool[1:], 2):
        changes, count = [], 0
        for name, variable in solution.variables.arrays.items():
            values = solution.entries(variable)
            places = (values != result.pool[0].entries(variable)).nonzero()[0]
            changes += [f"{variable.entry_name(at, name)} = {values[at]}" for at in places[:_LISTED].tolist()]
            count += len(places)
        value = "" if solution.objective is None or result.sense is None else number(solution.objective)
        rows.append((f"{rank}.", value, _listing(changes, count)))
    title = "The next solutions, and how they differ:" if rows else "No other solution was found."
    return [title, *(f"  {line}" for line in aligned(rows))]


def effort_lines(result: Outcome) -> list[str]:
    efforts = sorted(result.effort, key=lambda effort: -effort.seconds)
    rows = [(e.name, e.place, f"{e.seconds:.3f}", f"{e.turns:,}", f"{e.gains:,}") for e in efforts]
    return aligned([("operator", "on", "seconds", "turns", "gains"), *rows], numbers_from=2) if rows else []


def violation_rows(violations: Iterable[Violation]) -> list[tuple[str, str]]:
    return [
        (v.name, f"by {number(v.amount)}" if math.isfinite(v.amount) else "undefined") for v in violations
    ]


def one_line(result: Outcome) -> str:
    fields = [f"status={result.status!r}"]
    for name in ("objective", "bound"):
        if (value := getattr(result, name)) is not None:
            fields.append(f"{name}={number(value)}")
    if result.conflict:
        fields.append(f"conflict=[{_listing(result.conflict)}]")
    elif result.violations:
        fields.append(f"violations=[{_listing([violation.name for violation in result.violations])}]")
    return f"Result({', '.join(fields)}, seconds={result.seconds:.3g}, stop_reason={result.stop_reason!r})"


def why_no_solution(result: Outcome) -> str:
    if result.status == "infeasible":
        conflict = f"; the conflict is {_listing(result.conflict)}" if result.conflict else ""
        return f"there are no values, because the model is infeasible{conflict}"
    names = [violation.name for violation in result.violations]
    closest = f" result.closest is the nearest miss, and breaks {_listing(names)}." if names else ""
    return f"no feasible point was found.{closest} Try a longer time_limit, or check the constraints"


def _solution_rows(solution: Solution) -> list[tuple[str, str]]:
    """For each variable, the entries that are not zero."""
    rows, variables = [], solution.variables.arrays
    for name, variable in list(variables.items())[:_LISTED]:
        values = solution.entries(variable)
        if not variable.shape:
            rows.append((name, f"= {values[0]}"))
            continue
        if not variable.size and variable.derived:
            continue
        places = values.nonzero()[0]
        entries = [
            variable.entry_name(at, name) + ("" if variable.boolean else f" = {values[at]}")
            for at in places[:_LISTED].tolist()
        ]
        count = f"{len(places):,} of {len(values):,} {'set' if variable.boolean else 'not zero'}"
        rows.append(
            (count, _listing(entries, len(places)) or ("" if variable.bare else f"all of {name} is 0"))
        )
    helpers = [f"{name} = {number(value)}" for name, value in solution.derived.items()]
    return _shortened(rows, len(variables) if rows else 0) + (
        [("which gives", _listing(helpers))] if helpers else []
    )


def _shortened(rows: list[tuple[str, str]], total: int) -> list[tuple[str, str]]:
    return [*rows, (f"and {total - len(rows):,} more", "")] if total > len(rows) else rows


def _listing(names: Sequence[str], total: int | None = None) -> str:
    more = (total or len(names)) - _LISTED
    return printable(", ".join(names[:_LISTED])) + (f" and {more:,} more" if more > 0 else "")


def _seconds(seconds: float) -> str:
    return f"{seconds:.3f} s" if seconds < 0.1 else f"{seconds:.2f} s"


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum((unicodedata.east_asian_width(c) in "WF") + (not unicodedata.combining(c)) for c in text)
