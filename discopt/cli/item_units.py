"""A table's units must agree wherever they stand: in a title, below it, in the cells or in a column."""

from __future__ import annotations

from collections.abc import Collection

from discopt.cli.item_rows import is_remark
from discopt.formats.table import Numbers, Row, Table, words
from discopt.formats.table_numbers import parse_figure
from discopt.formats.text import quote
from discopt.formats.units import canonical, is_known, is_money, stated_in

_UNIT_TITLES = frozenset({"unit", "units", "uom", "currency", "einheit", "währung", "unité", "unidad"})
_DOLLARS = ("cad", "aud")  # These are written with a plain $ too.


def column_unit(table: Table, rows: list[Row], column: int, numbers: Numbers, notes: list[str]) -> list[str]:
    """The units that a capacity for this column may be given in; none if the table does not say."""
    title, below = table.title(column), table.rows[0]
    if below is not rows[0] and is_remark(below, [column], "", True):
        title += f" {below.cell(column)}"
    if (row := numbers.guessed) is not None:
        cell = quote(row.cell(column))
        notes.append(
            f"line {row.line}: {cell} was read with a decimal point; if wrongly, pass --decimal comma"
        )
    stated, unit = stated_in(title), canonical(numbers.unit)
    if not unit:
        return stated
    fits = unit in stated or (unit == "$" and any(dollar in stated for dollar in _DOLLARS))
    if stated and not fits:
        row = next(row for row in rows if (figure := parse_figure(row.cell(column))) and figure.unit)
        raise table.source.error(
            f"{quote(row.cell(column))} is not in the unit of {quote(title)}; "
            "convert the numbers, or correct the title",
            row.line,
        )
    if not fits and not is_money(unit):
        notes.append(f"{quote(title)} is counted in {quote(numbers.unit)}, as are its total and any limit")
    return [unit]


def check_unit_columns(table: Table, rows: list[Row], used: Collection[int | None], notes: list[str]) -> None:
    for column in range(len(table.header)):
        if column in used:
            continue
        filled = [row for row in rows if row.cell(column)]
        first = {canonical(row.cell(column)): row for row in reversed(filled)}
        titled = not _UNIT_TITLES.isdisjoint(words(table.header[column]))
        # Sizes S, M and L look like units, but not under a title of their own.
        if not first or any(map(parse_figure, first)) or not (titled or not table.header[column]):
            continue
        known = sorted((row for unit, row in first.items() if is_known(unit)), key=lambda row: row.line)
        if len(known) > 1:
            raise table.source.error(
                f"{quote(table.title(column))} mixes units: {quote(known[1].cell(column))} here and "
                f"{quote(known[0].cell(column))} on line {known[0].line}; write all numbers in one unit",
                known[1].line,
            )
        if titled:
            notes.append(f"the units in {quote(table.title(column))} were not used")
