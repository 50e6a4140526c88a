"""A result for other programs: JSON, CSV, a MIPLIB solution, a data frame."""

from __future__ import annotations

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping
from itertools import product
from typing import TYPE_CHECKING, Any

from discopt.errors import FormatError, NoSolutionError
from discopt.expressions.labels import distinct
from discopt.formats.names import element_names, single_words
from discopt.formats.text import PathLike, check_writable, extension, write_atomically
from discopt.report.summary import why_no_solution
from discopt.runtime.optional import require

if TYPE_CHECKING:
    from discopt.expressions.solution import Solution, Violation
    from discopt.expressions.variables import Variable
    from discopt.formats.outcome import Outcome

NATIVE = ".discopt"
TEXT_MARK = "'"
"""Put before a CSV cell that a spreadsheet would otherwise run as a formula."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", TEXT_MARK)


def check_path(path: PathLike) -> None:
    """Raise now if `write` could not write there."""
    if extension(path) not in (*_WRITERS, NATIVE):
        raise FormatError(f"{path}: the name of a result must end in {', '.join(_WRITERS)} or {NATIVE}")
    check_writable(path)


def write(result: Outcome, path: PathLike, pool: bool = False) -> None:
    """`pool` is as for `summary`."""
    check_path(path)
    if extension(path) == NATIVE:
        from discopt.formats import results

        results.write(result, path)
    elif extension(path) == ".json":
        write_atomically(path, _json(result, pool))
    else:
        write_atomically(path, _WRITERS[extension(path)](result))


def read(path: PathLike) -> Outcome:
    if extension(path) in _WRITERS:
        raise FormatError(
            f"{path}: only a {NATIVE} file holds a whole result; `discopt check` reads this one"
        )
    from discopt.formats import results

    return results.read(path)


def summary(result: Outcome, pool: bool = False) -> dict[str, Any]:
    """What ``--json`` prints; with `pool`, every solution and not only the best."""
    fields: dict[str, Any] = {
        "status": result.status.value,
        "objective": finite(result.objective),
        "bound": finite(result.bound),
        "gap": finite(result.gap),
        "seconds": result.seconds,
        "seconds_to_best": result.seconds_to_best,
        "stop_reason": result.stop_reason,
        "backend": result.backend,
        "seed": finite(result.seed),
        "solution": None if result.solution is None else result.solution.to_dict(),
        "violations": violation_records(result.violations),
        "conflict": list(result.conflict),
    }
    if len(result.objectives) > 1:
        fields["objectives"] = list(map(finite, result.objectives))
    if pool:
        fields["pool"] = [{"objective": finite(s.objective), "solution": s.to_dict()} for s in result.pool]
    return fields


def violation_records(violations: Iterable[Violation]) -> list[dict[str, Any]]:
    return [
        {"name": v.name, "amount": finite(v.amount)} | ({"soft": True} if v.soft else {}) for v in violations
    ]


def finite(value: Any) -> float | None:
    """A Python number, or `None` for what JSON cannot hold."""
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def entry_names(variables: Mapping[str, Variable]) -> list[str]:
    """One distinct name for each entry: "y", "x[0,1]", "take[tent]", or a file's own."""
    return distinct([v.entry_name(at, name) for name, v in variables.items() for at in range(v.size)])


def entry_values(solution: Solution) -> list[int]:
    return [
        value
        for variable in solution.variables.arrays.values()
        for value in solution.entries(variable).tolist()
    ]


def all_names(variables: Mapping[str, Variable]) -> tuple[list[str], list[str]]:
    """The entries and then a file's helper variables, by their own names and as single words."""
    helpers = [name for v in variables.values() if v.derived for name in v.derived.labels.texts]
    words = element_names(variables.values())
    return entry_names(variables) + helpers, single_words(words + helpers) if helpers else words


def all_values(solution: Solution) -> list[float]:
    return [*entry_values(solution), *solution.derived.values()]


def to_frame(solution: Solution) -> Any:
    pandas = require("pandas", "to_frame()")
    owners, labels = [], []
    for name, variable in solution.variables.arrays.items():
        axes = zip(variable.shape, variable.axes or (None,) * len(variable.shape), strict=True)
        places = product(*(range(length) if axis is None else axis.values for length, axis in axes))
        labels += [place[0] if len(place) == 1 else place or None for place in places]
        owners += [name] * variable.size
    owners += solution.derived
    labels += [None] * len(solution.derived)
    index = pandas.Index(entry_names(solution.variables.arrays) + list(solution.derived), name="name")
    values = all_values(solution)
    kind = "int64" if all(isinstance(value, int) for value in solution.derived.values()) else "float64"
    return pandas.DataFrame(
        {
            "variable": owners,
            "label": pandas.Series(labels, index, dtype=object),
            "value": pandas.Series(values, index, dtype=kind),
        },
        index,
    )


def best(result: Outcome) -> Solution:
    if result.solution is None:
        raise NoSolutionError(why_no_solution(result))
    return result.solution


def _json(result: Outcome, pool: bool = False) -> str:
    return json.dumps(summary(result, pool), allow_nan=False, indent=1) + "\n"


def _csv(result: Outcome) -> str:
    solution, table = best(result), io.StringIO()
    names = (
        TEXT_MARK * name.startswith(_FORMULA_STARTS) + name
        for name in all_names(solution.variables.arrays)[0]
    )
    csv.writer(table).writerows([("name", "value"), *zip(names, all_values(solution), strict=True)])
    text = table.getvalue()
    return text if text.isascii() else "\ufeff" + text  # Excel takes a file without the mark for a code page.


def _sol(result: Outcome) -> str:
    if result.status == "infeasible":
        return "=infeas=\n"
    solution = best(result)
    entries = zip(all_names(solution.variables.arrays)[1], all_values(solution), strict=True)
    return f"=obj= {result.objective or 0}\n" + "".join(f"{name} {value}\n" for name, value in entries)


_WRITERS = {".json": _json, ".csv": _csv, ".sol": _sol}
