"""Finding the items of a knapsack in a table: which columns, which rows, which capacities."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import NamedTuple

from discopt.cli.item_rows import item_rows
from discopt.cli.item_units import check_unit_columns, column_unit
from discopt.errors import SettingsError
from discopt.formats.table import Numbers, Row, Table, words
from discopt.formats.table_numbers import parse_figure
from discopt.formats.text import Source, quote
from discopt.formats.units import canonical
from discopt.formats.workbook import Sheet

# What each column may be called. A later set is tried only if no column has a name from an earlier one.
_NAMES = {
    "value": (
        "value values profit profits benefit utility worth wert nutzen valeur valor valore waarde ценность",
        "score points gain revenue return npv val price preis prix precio prezzo цена стоимость v p",
    ),
    "weight": (
        "weight weights mass gewicht masse poids peso вес масса",
        "cost costs size volume kosten wt kg w",
    ),
    "name": ("name item items product article artikel nom nombre nome название предмет", "label title"),
}
_KNOWN = frozenset(" ".join(names for sets in _NAMES.values() for names in sets).split())
_CODES = frozenset(
    f"{' '.join(_NAMES['name'])} id sku code no nr number part ref ean upc isbn barcode artikelnummer".split()
)
_FEWEST_TO_SUSPECT = 3  # With fewer items above it, a row is too often their sum by chance.


class Column(NamedTuple):
    title: str
    numbers: Numbers


@dataclass(frozen=True)
class Items:
    """The rows of a table that are items."""

    heading: str
    names: list[str]
    """Distinct, so that they can label variables."""
    value: Column
    weights: list[Column]
    capacities: list[Decimal]
    notes: list[str]
    """What was left out or assumed."""


def read_items(
    source: Source,
    capacities: Sequence[str],
    value: str | None = None,
    weights: Sequence[str] = (),
    name: str | None = None,
    mark: str | None = None,
    sheet: Sheet | None = None,
) -> Items:
    """Each capacity is "AMOUNT", for the next of `weights`, or "COLUMN=AMOUNT".

    The rows are those of the `sheet`, if there is one, and else those of the source's text.
    """
    limits = _pair(capacities, weights)
    asked = [words(column) for column in (value, name, *(column for column, _ in limits)) if column]
    expected = partial(_is_expected, asked=asked)
    table = Table.parse(source, expected) if sheet is None else Table.of(source, sheet.rows, expected)
    if not table.rows:
        raise source.error_at_end("there are no items below the header")
    weight_columns = [_lookup(table, "--weight", column) for column, _ in limits if column]
    value_column = _lookup(table, "--value", value) if value else _recognise(table, "value", weight_columns)
    weight_columns = weight_columns or [_recognise(table, "weight", [value_column])]
    columns = [value_column, *weight_columns]
    name_column = _lookup(table, "--name", name) if name else _name_column(table, columns)

    notes = [] if sheet is None else list(sheet.notes)
    if source.guessed_encoding:
        notes.append("read as Windows-1252; if the names look wrong, pass --encoding, as in cp1251")
    rows = item_rows(table, columns, name_column, mark, notes)
    numbers = table.numbers(rows, columns, mark)
    if len(rows) > _FEWEST_TO_SUSPECT and all(2 * n.values[-1] == sum(n.values) != 0 for n in numbers):
        notes.append(f"line {rows[-1].line} is the sum of the others, but was taken as an item")
    units = [column_unit(table, rows, k, read, notes) for k, read in zip(columns, numbers, strict=True)]
    check_unit_columns(table, rows, (*columns, name_column), notes)
    if re.search(
        r"(?i)(/|\bper\b|\bpro\b)\W*(kg|g|lb|l|kilo\w*|gram|pound|weight)\b", table.title(value_column)
    ):
        notes.append(f"{quote(table.title(value_column))} was taken as the whole item's value, not as a rate")
    unused = [k for k in table.numeric_columns() if k not in (*columns, name_column) and table.header[k]]
    if unused:
        notes.append("columns not used: " + ", ".join(quote(table.title(k)) for k in unused))
    values, *loads = (Column(table.title(k), read) for k, read in zip(columns, numbers, strict=True))
    return Items(
        "item" if name_column is None else table.header[name_column] or "item",
        _distinct_names(rows, name_column),
        values,
        loads,
        [
            _capacity(amount, load, unit, mark)
            for (_, amount), load, unit in zip(limits, loads, units[1:], strict=True)
        ],
        notes,
    )


def _pair(capacities: Sequence[str], weights: Sequence[str]) -> list[tuple[str | None, str]]:
    """(column, amount) for each limit; the column is `None` where it has to be recognised."""
    parts = [capacity.rpartition("=") for capacity in capacities]
    named = [(column.strip(), amount) for column, _, amount in parts if column]
    amounts = [amount for column, _, amount in parts if not column]
    waiting = [weight for weight in weights if words(weight) not in [words(column) for column, _ in named]]
    if len(capacities) == len(amounts) == 1 and not weights:
        return [(None, amounts[0])]
    if len(amounts) != len(waiting):
        raise SettingsError(
            "each weight needs one capacity, and each capacity its column; "
            "write them as --capacity weight=15 --capacity volume=40"
        )
    return [*zip(waiting, amounts, strict=True), *named]


def _is_expected(cell: str, asked: Sequence[list[str]]) -> bool:
    own = words(cell)
    return parse_figure(cell) is None and (own in asked or not _KNOWN.isdisjoint(own))


def _matches(table: Table, columns: Sequence[int], names: Sequence[list[str]]) -> list[int]:
    """The columns called one of `names`, units aside; failing that, those whose title holds one."""
    titles = {k: words(table.header[k]) for k in columns}
    bare = {k: words(re.sub(r"[(\[].*", "", table.header[k])) for k in columns}
    return [k for k in columns if titles[k] in names or bare[k] in names] or [
        k for k in columns if any(name and set(name) <= set(titles[k]) for name in names)
    ]


def _lookup(table: Table, flag: str, name: str) -> int:
    """The column that the user named, by its title, part of its title or its number."""
    every = range(len(table.header))
    found = [k for k in every if table.header[k].casefold() == name.strip().casefold()]
    if not found and name.isdecimal():
        found = [k for k in every if str(k + 1) == name]
    found = found or _matches(table, every, [words(name)])
    if len(found) == 1:
        return found[0]
    problem = "fits several columns" if found else "is not a column"
    raise table.source.error(f"{flag} {quote(name)} {problem}; choose from {_choices(table, found or every)}")


def _recognised(table: Table, role: str, columns: Sequence[int]) -> list[int]:
    matches = (_matches(table, columns, [[name] for name in names.split()]) for names in _NAMES[role])
    return next(filter(None, matches), [])


def _recognise(table: Table, role: str, taken: Sequence[int]) -> int:
    free = [k for k in range(len(table.header)) if k not in taken]
    found = _recognised(table, role, free)
    if len(found) > 1:
        found = [k for k in found if k in table.numeric_columns()] or found
    if len(found) == 1:
        return found[0]
    problem = f"several columns could be the {role}" if found else f"no column is called {role!r}"
    advice = "; or name the file's code page with --encoding" if table.source.guessed_encoding else ""
    raise table.source.error(
        f"{problem}; choose one with --{role}, from {_choices(table, found or free)}{advice}"
    )


def _name_column(table: Table, used: Sequence[int]) -> int | None:
    numeric = table.numeric_columns()
    free = [k for k in range(len(table.header)) if k not in used and any(row.cell(k) for row in table.rows)]
    texts = [k for k in free if k not in numeric]
    called = [k for k in free if (title := words(table.header[k])) and _CODES.issuperset(title)]
    padded = [k for k in free if any(re.fullmatch(r"0\d+", row.cell(k)) for row in table.rows)]
    # A column of categories tells the items apart less well than their numbers do.
    telling = [k for k in texts if 2 * len({row.cell(k) for row in table.rows} - {""}) > len(table.rows)]
    return next(iter(_recognised(table, "name", texts) or telling or called or padded or texts), None)


def _choices(table: Table, columns: Sequence[int]) -> str:
    return ", ".join(f"{k + 1} {quote(table.header[k])}" for k in columns) or "a table with more columns"


def _distinct_names(rows: Sequence[Row], column: int | None) -> list[str]:
    names = ["" if column is None else " ".join(row.cell(column).split()) for row in rows]
    names = [unicodedata.normalize("NFC", name) for name in names]  # macOS keeps accents apart.
    while True:
        counts = Counter(names)
        if len(counts) == len(names) and "" not in counts:
            return names
        names = [
            (name if counts[name] == 1 else f"{name} (line {row.line})") if name else f"line {row.line}"
            for name, row in zip(names, rows, strict=True)
        ]


def _capacity(amount: str, weight: Column, units: list[str], mark: str | None) -> Decimal:
    figure = parse_figure(amount.strip())
    if figure is None:
        raise SettingsError(f"--capacity must be a number or COLUMN=NUMBER, not {quote(amount)}")
    unit = figure.unit.casefold()
    known = canonical(unit) in units if units else unit in words(weight.title)
    if unit and not known:
        raise SettingsError(
            f"--capacity is in {quote(figure.unit)}, but nothing says that {quote(weight.title)} is; "
            "give a plain number in the column's unit"
        )
    if figure.ambiguous and mark is None and ("," in amount or weight.numbers.mark == ","):
        point, comma = (f"{value.normalize():f}" for value in figure.readings.values())
        raise SettingsError(
            f"--capacity {amount} could mean {point} or {comma}; leave out the thousands separator, "
            "or pass --decimal point or --decimal comma"
        )
    return figure.readings.get(mark or ".", next(iter(figure.readings.values())))
