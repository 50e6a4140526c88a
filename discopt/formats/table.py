"""Tables as people save them: any delimiter, a title above the header, local number formats."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from typing import NamedTuple

from discopt.errors import FormatError
from discopt.formats.table_numbers import MARKS, Figure, is_currency, parse_figure
from discopt.formats.text import Source, quote
from discopt.formats.units import canonical, is_known, is_money, stated_in

_DELIMITERS = "\t;|, "  # The first wins a tie: a comma or a blank is the likeliest to be part of a cell.
_SAMPLED = 200  # Rows that decide the delimiter, the header and which columns hold numbers.
_DECLARED = re.compile(r'"?sep=(.)"?[^\w\n]*\n', re.IGNORECASE)  # Excel's optional first line.
_RULE = re.compile(r"[-=:+_` ]+")  # A line drawn across the table.


class Row(NamedTuple):
    line: int
    cells: list[str]
    after_gap: bool
    """An empty row stands above it."""

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


class Numbers(NamedTuple):
    """A column of numbers."""

    values: list[Decimal]
    unit: str
    """As written in its cells."""
    mark: str | None
    """The decimal mark, where the table shows it."""
    guessed: Row | None
    """The first row whose point was taken as a decimal point, though nothing shows that it is one."""


@dataclass(frozen=True)
class Table:
    """The rows below a header. With no header, the columns are called "1", "2", ..."""

    source: Source
    delimiter: str
    header: list[str]
    rows: list[Row]
    above: list[Row]
    """The rows above the header."""
    repeats: list[Row]
    """The header again, as in files joined end to end."""

    @classmethod
    def parse(cls, source: Source, expected: Callable[[str], bool]) -> Table:
        """`expected` recognises the names of the caller's columns, and so tells the header from a title."""
        declared = _DECLARED.match(source.text)
        delimiter = declared[1] if declared else _delimiter(source, expected)
        rows = list(_rows(source, delimiter))[bool(declared) :]
        return cls.of(source, rows, expected, delimiter)

    @classmethod
    def of(
        cls, source: Source, rows: list[Row], expected: Callable[[str], bool], delimiter: str = ""
    ) -> Table:
        if not rows:
            raise source.error("the file is empty", 1)
        start = _header_position(rows[:_SAMPLED], expected)
        if start is None:
            width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
            return cls(source, delimiter, [str(column + 1) for column in range(width)], rows, [], [])
        header, body, repeats = [" ".join(cell.split()) for cell in rows[start].cells], [], []
        for row in rows[start + 1 :]:
            if row.cells != rows[start].cells and not _is_header(row, expected):
                body.append(row)
                continue
            titles = ((old, new) for old, new in zip(header, row.cells, strict=False) if old and new)
            if any((words(old), stated_in(old)) != (words(new), stated_in(new)) for old, new in titles):
                raise source.error(
                    f"this header differs from that on line {rows[start].line}; "
                    "give both parts the same columns in the same order",
                    row.line,
                )
            header += row.cells[len(header) :]
            repeats.append(row)
        return cls(source, delimiter, header, body, rows[:start], repeats)

    def title(self, column: int) -> str:
        return self.header[column] or f"column {column + 1}"

    def numeric_columns(self) -> list[int]:
        """The columns in which most of the filled cells are numbers."""
        sample = self.rows[:_SAMPLED]
        filled = ([row.cell(k) for row in sample if row.cell(k)] for k in range(len(self.header)))
        return [k for k, cells in enumerate(filled) if 2 * _count_numbers(cells) > len(cells)]

    def numbers(self, rows: Sequence[Row], columns: Sequence[int], mark: str | None = None) -> list[Numbers]:
        """Read columns exactly. Without a decimal `mark`, the cells must show which one is meant."""
        self._check_widths(rows)
        figures = [[self._figure(row, column) for row in rows] for column in columns]
        marks = [mark or self._shown_mark(rows, cells) for cells in figures]
        shown = set(marks) - {None}
        shared = shown.pop() if len(shown) == 1 else None
        read = []
        for column, cells, own in zip(columns, figures, marks, strict=True):
            values = [
                self._value(row, column, cell, own or shared) for row, cell in zip(rows, cells, strict=True)
            ]
            unsure = (row for row, cell in zip(rows, cells, strict=True) if cell.ambiguous)
            guessed = None if own or shared else next(unsure, None)
            read.append(Numbers(values, self._unit(rows, column, cells), own or shared, guessed))
        return read

    def _check_widths(self, rows: Sequence[Row]) -> None:
        """A delimiter inside a cell shifts the numbers after it into the wrong columns."""
        if not rows or not self.delimiter:
            return
        named = max(column for column, name in enumerate(self.header) if name) + 1
        width, filled = Counter((len(row.cells), row.filled) for row in rows).most_common(1)[0][0]
        for row in rows:
            longer = len(row.cells) > max(len(self.header), width) and row.filled > filled
            if (
                longer
                or any(row.cells[len(self.header) :])
                or (self.delimiter == " " and row.filled != named)
            ):
                raise self.source.error(
                    f"this row has {len(row.cells)} cells but the table has {named} columns; "
                    f'put double quotes round a name or number that holds {self.delimiter!r}, as in "1,5"',
                    row.line,
                )

    def _figure(self, row: Row, column: int) -> Figure:
        cell = row.cell(column)
        figure = parse_figure(cell)
        if figure is None:
            found = f"holds {quote(cell)}, which is not a number" if cell else "is empty"
            if not cell and not self.delimiter:  # A workbook's reader cannot tell these apart.
                found += ", an error, or a formula that no spreadsheet has calculated"
            raise self.source.error(
                f"{quote(self.title(column))} {found}; write a number there, or delete the row", row.line
            )
        return figure

    def _shown_mark(self, rows: Sequence[Row], figures: Sequence[Figure]) -> str | None:
        lines: dict[str, int] = {}
        for row, figure in zip(rows, figures, strict=True):
            if len(figure.readings) == 1:
                lines.setdefault(next(iter(figure.readings)), row.line)
        if len(lines) > 1:
            raise self.source.error(
                f"one column has a decimal point on line {lines['.']} and a decimal comma on line "
                f"{lines[',']}; write both the same way",
                max(lines.values()),
            )
        return next(iter(lines), None)

    def _value(self, row: Row, column: int, figure: Figure, mark: str | None) -> Decimal:
        cell = row.cell(column)
        if mark is None:
            # Where commas part the cells, a point is a decimal point; but money seldom has three decimals.
            if figure.ambiguous and (
                self.delimiter != ","
                or "." not in cell
                or any(map(is_currency, (figure.unit, *stated_in(self.header[column]))))
            ):
                point, comma = (figure.readings[mark].normalize() for mark in MARKS)
                raise self.source.error(
                    f"{quote(cell)} in {quote(self.title(column))} is {point:f} with a decimal point but "
                    f"{comma:f} with a decimal comma; say which with --decimal point or --decimal comma",
                    row.line,
                )
            mark = "."
        if mark not in figure.readings:
            raise self.source.error(f"{quote(cell)} is not a number with {mark!r} as decimal mark", row.line)
        return figure.readings[mark]

    def _unit(self, rows: Sequence[Row], column: int, figures: Sequence[Figure]) -> str:
        first: dict[str, Row] = {}
        units = {"": ""}
        for row, figure in zip(rows, figures, strict=True):
            if any(figure.readings.values()):  # Zero is the same in every unit.
                first.setdefault(canonical(figure.unit), row)
                units[canonical(figure.unit)] = figure.unit
        # A bare number is in the header's unit, or in the currency of the others.
        title = self.header[column]
        if any(is_money(unit) or unit in (*words(title), *stated_in(title)) for unit in first):
            first.pop("", None)
        if len(first) > 1:
            one, other = islice(first.values(), 2)
            raise self.source.error(
                f"{quote(self.title(column))} mixes units: {quote(other.cell(column))} here and "
                f"{quote(one.cell(column))} on line {one.line}; write them all in one unit",
                other.line,
            )
        return units[next(iter(first), "")]


def words(name: str) -> list[str]:
    """The lower-case words of a column's name: "itemWeight (kg)" has item, weight and kg."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def _rows(source: Source, delimiter: str) -> Iterator[Row]:
    """The rows that hold anything."""
    # Blanks after a closing quote are common in typed files, and the strict reader refuses them.
    text = (
        source.text if delimiter == " " else re.sub(rf'" +(?={re.escape(delimiter)}|\n|\Z)', '"', source.text)
    )
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line, after_gap = 1, False
    try:
        for raw in reader:
            cells = [cell.strip().strip("\ufeff\u200b") for cell in raw]
            content = "".join(cells)
            empty = not content or bool(_RULE.fullmatch(content))
            if not empty:
                yield Row(line, cells, after_gap)
            line, after_gap = reader.line_num + 1, empty
    except csv.Error as error:
        raise source.error(f"a quoted cell does not end properly ({error})", line) from error


def _delimiter(source: Source, expected: Callable[[str], bool]) -> str:
    def merit(delimiter: str) -> tuple[bool, bool, bool]:
        rows: list[Row] = []
        with suppress(FormatError):  # The rows before a bad quote still tell.
            rows.extend(islice(_rows(source, delimiter), _SAMPLED))
        start = _header_position(rows, expected)
        named = start is not None and sum(map(expected, rows[start].cells)) > 1
        body = rows if start is None else rows[start + 1 :]
        return named, 2 * sum(map(_is_data, body)) > len(body), start is not None

    present = [delimiter for delimiter in _DELIMITERS if delimiter in source.text]
    return max(present, key=merit, default=",")


def _header_position(rows: Sequence[Row], expected: Callable[[str], bool]) -> int | None:
    """The row with most expected names; failing that, the fullest line of text above the first numbers."""
    texts = [k for k, row in enumerate(rows) if row.filled - _count_numbers(row.cells) > 1]
    named = max(texts, key=lambda k: (sum(map(expected, rows[k].cells)), rows[k].filled), default=None)
    if named is not None and sum(map(expected, rows[named].cells)) > 1:
        # Joined files have several headers, and a later one may be the fuller.
        earlier = (k for k in texts if k < named and _is_header(rows[k], expected))
        return next((k for k in earlier if _count_numbers(rows[k + 1].cells) > 1), named)
    texts = [k for k in texts if not _is_data(rows[k])]
    if not texts:
        return None
    end = next((k for k in range(texts[0], len(rows)) if _is_data(rows[k])), None)
    if end is None or sum(map(_is_data, rows[: texts[0]])) > sum(map(_is_data, rows[end:])):
        return None
    return max((k for k in reversed(texts) if k < end), key=lambda k: rows[k].filled)


def _is_header(row: Row, expected: Callable[[str], bool]) -> bool:
    """Names of columns, and no number. A line of units, such as ",points,kg", has fewer."""
    if (not row.cells[0] and row.filled < 3) or any(map(parse_figure, row.cells)):
        return False
    return sum(expected(cell) and not is_known(cell.strip("()[]")) for cell in row.cells) > 1


def _is_data(row: Row) -> bool:
    return row.filled > 1 and _count_numbers(row.cells) > 0


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(parse_figure(cell) is not None for cell in cells)
