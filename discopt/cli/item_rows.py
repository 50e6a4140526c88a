"""Which rows of a table are items, and which are titles, remarks or totals."""

from __future__ import annotations

import re
from collections.abc import Sequence
from decimal import Decimal

from discopt.formats.table import Row, Table, words
from discopt.formats.table_numbers import parse_figure
from discopt.formats.text import quote

_SUMMARY = re.compile(
    r"(grand |sub ?)?totals?|sum|summe|gesamt\w*|zwischensumme|insgesamt|totale|totaal|totaux|somme|suma|"
    r"tot|ttl|all items|celkem|razem|toplam|summa|\N{GREEK SMALL LETTER SIGMA}|"
    r"итого|всего|合计|合計|average|mean"
)
_STATISTIC = re.compile(r"max(imum)?|min(imum)?|median|avg|count|overall|all|capacity|limit|budget")
_QUALIFIER = re.compile(
    r"of|the|all|for|in|net|gross|items?|selected|selection|chosen|packed|picked|taken|used|values?|weights?|"
    r"costs?|price|profit|running|grand|sub|kg|auswahl|\d+"
)


def item_rows(
    table: Table, columns: Sequence[int], name_column: int | None, mark: str | None, notes: list[str]
) -> list[Row]:
    """The rows without totals and remarks. A row is never left out without a note."""

    def has_numbers(row: Row) -> bool:
        return any(parse_figure(row.cell(k)) for k in columns)

    for row in table.above:
        if all(parse_figure(row.cell(k)) for k in columns):
            raise table.source.error(
                "this looks like an item, but stands above the header; move or delete it", row.line
            )
    for rows, what in ((table.above, "above the header"), (table.repeats, "the header again")):
        if rows:
            lines = ", ".join(str(row.line) for row in rows)
            notes.append(f"line{'s' * (len(rows) > 1)} {lines} left out: {what}")

    last = next((row.line for row in reversed(table.rows) if has_numbers(row)), 0)
    items: list[Row] = []
    group_start, in_footer = 0, False
    for row in table.rows:
        name = "" if name_column is None else row.cell(name_column)
        label = name or next((cell for cell in row.cells if cell and not parse_figure(cell)), "")
        said = words(label)
        summary = bool(_SUMMARY.fullmatch(" ".join(said)))
        suspect = summary or (name_column is not None and not name) or any(map(_SUMMARY.fullmatch, said))
        in_footer = in_footer or (row.line > last and row.after_gap)
        if not has_numbers(row) and (in_footer or summary or is_remark(row, columns, name, not items)):
            notes.append(f"line {row.line} left out: {quote(label)} is not an item")
        elif suspect and any(
            _sums_up(table, row, part, columns, mark) for part in (items, items[group_start:])
        ):
            notes.append(f"line {row.line} left out: it sums up the rows above")
            group_start = len(items)
        elif summary or _is_some_total(row, label, items, columns, row.line == last):
            raise table.source.error(
                f"{quote(label)} does not add up the rows above it; "
                "rename it if it is an item, and delete it otherwise",
                row.line,
            )
        else:
            struck_out = is_remark(row, columns, name, False)
            if struck_out or any(map(_SUMMARY.fullmatch, said)) or _STATISTIC.fullmatch(" ".join(said)):
                notes.append(f"line {row.line}: {quote(label)} was taken as an item")
            elif suspect and row.line == last:
                notes.append(f"line {row.line} has no name, and was taken as an item")
            if any(_holds_rows(cell, table) for cell in row.cells):
                notes.append(f"line {row.line}: a quoted cell runs on over further rows; is a quote stray?")
            items.append(row)
    if not items:
        raise table.source.error_at_end("there are no items below the header")
    return items


def _holds_rows(cell: str, table: Table) -> bool:
    if "\n" not in cell or not table.delimiter.strip(" "):
        return False
    return (
        sum(
            parse_figure(part.strip()) is not None
            for part in re.split(rf"[\n{re.escape(table.delimiter)}]", cell)
        )
        > 1
    )


def _is_some_total(row: Row, label: str, above: list[Row], columns: Sequence[int], last: bool) -> bool:
    """As "Total (selected)" is, and "Total station" or "Dim sum" need not be."""
    said = words(re.split(r"[(\[:]| - ", label)[0])
    if label.startswith("=") or not any(map(_SUMMARY.fullmatch, said)):
        return False
    if all(_SUMMARY.fullmatch(word) or _QUALIFIER.fullmatch(word) for word in said):
        return True

    def size(of: Row, column: int) -> Decimal:
        figure = parse_figure(of.cell(column))
        return min(figure.readings.values()) if figure else Decimal(0)

    # At the foot, it may be the sum of any two items or more.
    return (
        last
        and len(above) > 1
        and (said[-1] != "sum" or row.after_gap)
        and all(size(row, k) >= sum(sorted(size(item, k) for item in above)[:2]) for k in columns)
    )


def is_remark(row: Row, columns: Sequence[int], name: str, first: bool) -> bool:
    """A comment, or a second line of the header that gives units."""
    units = first and not name and all(row.cell(k) and not re.search(r"\d", row.cell(k)) for k in columns)
    return units or bool(re.match(r"#(?!\w)|//", row.cells[0]))


def _sums_up(table: Table, row: Row, above: list[Row], columns: Sequence[int], mark: str | None) -> bool:
    """Whether each number in `row` is its column's sum or mean, as far as the shown digits tell."""
    if not above:
        return False
    averages = not {"average", "mean"}.isdisjoint(words(" ".join(row.cells)))
    for column, numbers in zip(columns, table.numbers(above, columns, mark), strict=True):
        figure = parse_figure(row.cell(column))
        if figure is None:
            continue
        expected = sum(numbers.values, Decimal(0)) / (len(above) if averages else 1)
        # Fractions are shown rounded but summed in full; whole numbers are taken as exact.
        rounding = sum(_half_digit(value) for value in numbers.values if value != value.to_integral_value())
        shown = figure.readings.values()
        if all(abs(value - expected) > rounding + averages * _half_digit(value) for value in shown):
            return False
    return True


def _half_digit(value: Decimal) -> Decimal:
    return Decimal("0.5").scaleb(int(value.as_tuple().exponent))
