"""``discopt knapsack``."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable
from decimal import Decimal
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from discopt.cli.items import Column, Items, read_items
from discopt.cli.process import complain, say
from discopt.cli.solve import check_outputs, finish, say_headline, solve
from discopt.errors import SettingsError
from discopt.expressions.variables import columns as named_entries
from discopt.formats.text import Source, read_bytes
from discopt.formats.workbook import MAGIC, Sheet, read_sheet
from discopt.model import Model
from discopt.report import files, summary

if TYPE_CHECKING:
    from discopt.result import Result

_MARKS = {"point": ".", "comma": ","}


def run(options: Namespace) -> int:
    check_outputs(options)
    source, sheet = open_table(*read_bytes(options.file), options.encoding, options.sheet)
    mark = _MARKS.get(options.decimal)
    items = read_items(source, options.capacity, options.value, options.weight, options.name, mark, sheet)
    for note in items.notes:
        complain(f"note: {source.name}: {note}")
    return finish(solve(build_model(items), options), options, partial(show, items))


def open_table(
    name: str, data: bytes, encoding: str | None, sheet: str | None
) -> tuple[Source, Sheet | None]:
    if data.startswith(MAGIC):
        return Source(name, ""), read_sheet(name, data, sheet)
    if sheet is not None:
        raise SettingsError(f"{name}: --sheet is for a workbook, and this is text")
    return Source.from_bytes(name, data, encoding), None


def build_model(items: Items) -> Model:
    x = named_entries(items.names)
    model = Model().maximize(_array(items.value.numbers.values) @ x)
    for weight, capacity in zip(items.weights, items.capacities, strict=True):
        model.subject_to(_array(weight.numbers.values) @ x <= _plain(capacity), name=weight.title)
    return model


def show(items: Items, result: Result) -> None:
    """The chosen rows and their totals."""
    if result.solution is None:
        say_headline(result)
        say("\n".join(summary.details(result)))
        return
    taken = files.entry_values(result.solution)
    columns = [items.value, *items.weights]
    chosen = [list(compress(column.numbers.values, taken)) for column in columns]
    header, *rows, totals, capacities = summary.aligned(
        [
            (items.heading, *map(_title, columns)),
            *zip(compress(items.names, taken), *map(_cells, chosen), strict=True),
            (f"total ({sum(taken):,} of {len(taken):,} items)", *_cells(sum(c, Decimal(0)) for c in chosen)),
            ("capacity", "", *_cells(items.capacities)),
        ],
        numbers_from=1,
    )
    say(header, "bold underline")
    if rows:
        say("\n".join(rows))
    say(totals, "bold")
    say(capacities, "dim")
    say()
    say_headline(result)
    say(summary.how_it_went(result))


def _plain(value: Decimal) -> float:
    return int(value) if value == value.to_integral_value() else float(value)


def _array(values: Iterable[Decimal]) -> np.ndarray:
    return np.array([_plain(value) for value in values])


def _cells(values: Iterable[Decimal]) -> list[str]:
    return [f"{value:f}" for value in values]


def _title(column: Column) -> str:
    unit = column.numbers.unit
    return f"{column.title} ({unit})" if unit and not column.title.endswith(")") else column.title
