"""Results in a .discopt file."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from discopt.errors import ModelError
from discopt.expressions.coefficients import EXACT_BELOW
from discopt.expressions.labels import Labels, MissingEntry
from discopt.expressions.solution import Solution, Violation
from discopt.expressions.variables import Variable
from discopt.formats.native import document
from discopt.formats.native.document import Field, plain_number
from discopt.formats.native.records import dump_variable, load_variables
from discopt.formats.outcome import Outcome, Status
from discopt.formats.text import PathLike, Source, write_atomically
from discopt.numerics.rows import Array
from discopt.search.history import Effort, Snapshot

_NUMBERS = ("objective", "bound", "seconds", "seconds_to_best", "seed")
_TEXTS = ("sense", "stop_reason", "backend")
_SNAPSHOT_NUMBERS = ("seconds", "generation", "objective", "bound", "violation")


class StoredSolution(Solution):
    """A solution from a file. It also answers for another variable of the same name, shape and labels."""

    def __init__(self, values: Mapping[Variable, Array], objective: float | None = None) -> None:
        super().__init__(values, objective)
        self._keys = {variable.key for variable in values}
        self._namesakes: dict[str, list[Variable]] = {}
        for variable in values:
            self._namesakes.setdefault(variable.name, []).append(variable)

    def entries(self, variable: Variable) -> Array:
        namesakes = self._namesakes.get(variable.name)
        if variable.key in self._keys or not namesakes:
            return super().entries(variable)
        matches = [(stored, order) for stored in namesakes if (order := _order(stored, variable)) is not None]
        if len(matches) != 1:
            problem = (
                "is one of several of that name" if matches else "differs in shape or labels from the one"
            )
            raise MissingEntry(f"the variable {variable.name} {problem} in the file; see solution.variables")
        values = super().entries(matches[0][0])[matches[0][1]]
        if not _allowed(variable, values):
            raise MissingEntry(f"the file's values for {variable.name} are not values of this variable")
        return values


def write(result: Outcome, path: PathLike) -> None:
    """Write a result, with its pool and history, atomically."""
    solutions = [*result.pool, *([] if result.closest is None else [result.closest])]
    variables = list(solutions[0].variables.arrays.values()) if solutions else []

    def point(solution: Solution) -> dict[str, Any]:
        values = [solution.entries(variable).tolist() for variable in variables]
        return {"objective": plain_number(solution.objective), "values": values}

    content = {
        "status": str(result.status),
        **{name: plain_number(getattr(result, name)) for name in (*_NUMBERS, *_TEXTS)},
        "variables": [
            dump_variable(v) | ({"id": v.key} if isinstance(v.key, str) else {}) for v in variables
        ],
        "pool": [point(solution) for solution in result.pool],
        "closest": None if result.closest is None else point(result.closest),
        "violations": [
            {"name": v.name, "amount": plain_number(v.amount), "soft": v.soft} for v in result.violations
        ],
        "conflict": list(result.conflict),
        "objectives": list(map(plain_number, result.objectives)),
        "effort": [{name: plain_number(value) for name, value in asdict(e).items()} for e in result.effort],
        "history": [
            {name: plain_number(getattr(snapshot, name)) for name in _SNAPSHOT_NUMBERS}
            | {
                "settings": {
                    name: list(map(plain_number, spread)) for name, spread in snapshot.settings.items()
                }
            }
            for snapshot in result.history
        ],
    }
    write_atomically(path, document.dump("result", content, version=2))


def read(path: PathLike) -> Outcome:
    """Read what `write` wrote."""
    return parse(Source.open(path))


def parse(source: Source) -> Outcome:
    """`read` for a file that is open already."""
    content = document.load(source, "result")
    records = content["variables"].each()
    try:
        variables = load_variables(records, "id")
    except ModelError as error:
        raise source.error(str(error)) from error
    for variable, record in zip(variables, records, strict=True):
        if key := record.get("id"):
            variable.key = key.typed(str)
    if len({variable.key for variable in variables}) < len(variables):
        raise content["variables"].error("must have different ids")
    closest, objectives, effort = map(content.get, ("closest", "objectives", "effort"))
    return Outcome(
        status=Status(content["status"].choice(tuple(Status))),
        pool=tuple(_solution(record, variables) for record in content["pool"].each()),
        closest=None if closest is None else _solution(closest, variables),
        violations=tuple(map(_violation, content["violations"].each())),
        conflict=tuple(content["conflict"].listed(None, str)),
        history=tuple(map(_snapshot, content["history"].each())),
        objectives=() if objectives is None else tuple(map(Field.number, objectives.each())),
        effort=() if effort is None else tuple(map(_effort, effort.each())),
        **_present(content, _NUMBERS, Field.number),
        **_present(content, _TEXTS, lambda field: field.typed(str)),
    )


def _present(record: Field, names: tuple[str, ...], load: Callable[[Field], Any]) -> dict[str, Any]:
    return {name: load(field) for name in names if (field := record.get(name))}


def _solution(record: Field, variables: list[Variable]) -> Solution:
    values = {}
    for variable, field in zip(variables, record["values"].each(len(variables)), strict=True):
        values[variable] = field.integers(-EXACT_BELOW, EXACT_BELOW, variable.size)
        if not _allowed(variable, values[variable]):
            raise field.error(f"are not values of {variable.name}")
    return StoredSolution(values, **_present(record, ("objective",), Field.number))


def _violation(record: Field) -> Violation:
    soft = record.get("soft")
    return Violation(
        record["name"].typed(str), record["amount"].number(), soft is not None and soft.typed(bool)
    )


def _effort(record: Field) -> Effort:
    name, place = (record[field].typed(str) for field in ("name", "place"))
    return Effort(
        name, place, record["seconds"].number(), record["turns"].integer(0), record["gains"].integer(0)
    )


def _snapshot(record: Field) -> Snapshot:
    settings = record["settings"]
    spreads: dict[str, Any] = {
        name: tuple(map(Field.number, settings[name].each(3))) for name in settings.typed(dict)
    }
    optional = {"objective": None, "bound": None} | _present(
        record, ("objective", "bound", "violation"), Field.number
    )
    return Snapshot(record["seconds"].number(), record["generation"].typed(int), settings=spreads, **optional)


def _allowed(variable: Variable, values: Array) -> bool:
    lower, upper = variable.bounds()
    return bool(((lower <= values) & (values <= upper) & ((values - lower) % variable.step == 0)).all())


def _order(stored: Variable, wanted: Variable) -> Array | None:
    """Where each entry of `wanted` is in `stored`, going by labels; None if they do not match."""
    if stored.shape != wanted.shape:
        return None
    positions = stored.grid
    unlabelled = (None,) * stored.ndim
    for axis, (have, want) in enumerate(
        zip(stored.axes or unlabelled, wanted.axes or unlabelled, strict=True)
    ):
        if have is None and want is None:
            continue
        if have is None or want is None:
            return None
        # Labels that the file could keep only as text are compared as text.
        found = [keys for keys in (want, Labels(want.texts)) if keys.places.keys() == have.places.keys()]
        if not found:
            return None
        positions = positions.take(
            np.array([have.places[key] for key in found[0].values], dtype=np.intp), axis
        )
    return positions.ravel()
