"""The rows of a sheet in an Excel workbook, read with python-calamine."""

from __future__ import annotations

import io
import math
import re
import zipfile
from typing import Any, NamedTuple

from discopt.errors import DiscoptError, FormatError
from discopt.formats.table import Row
from discopt.formats.table_numbers import StoredNumber, parse_figure
from discopt.formats.text import check_size, quote
from discopt.runtime.optional import require

MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""How a zip archive starts, and how an old or an encrypted workbook does."""

_MOST_CELLS = 20_000_000  # The library keeps the whole rectangle, at 32 bytes a cell, or aborts the process.
_PLACE = re.compile(rb"""\br\s*=\s*["']([^"']*)""")
_STRINGS = re.compile(rb"""uniqueCount\s*=\s*["']\+?0*(\d{1,20})""")
_HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row\b[^<>]*\bhidden\s*=\s*["'](?:1|true)""")
_UNCALCULATED = re.compile(rb"</f>\s*(?:<v\s*/>|<v></v>)?\s*</c>")
_SHOWN_UNIT = re.compile(r"""formatCode="[^"]*?[0#][^"]*?&quot;\s*([^\W\d_]+)\s*&quot;""")


class Sheet(NamedTuple):
    rows: list[Row]
    notes: list[str]


def read_sheet(name: str, data: bytes, wanted: str | None = None) -> Sheet:
    """The sheet with that name or number, or else the first visible one with two numbers in a row."""
    try:
        notes = _inspect(name, data)
        calamine = require("python_calamine", "reading a workbook", "python-calamine")
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
        titles = [sheet.name for sheet in sheets]
        if wanted is None:
            chosen = [sheet.name for sheet in sheets if sheet.visible == calamine.SheetVisibleEnum.Visible]
        else:
            chosen = [title for title in titles if title.casefold() == wanted.casefold()]
            chosen = chosen or [title for number, title in enumerate(titles, 1) if str(number) == wanted]
            if not chosen:
                raise FormatError(f"{name}: no sheet is {quote(wanted)}; there are {_listed(titles)}")
        found = None
        for title in chosen:
            rows = _rows(book.get_sheet_by_name(title))
            numeric = any(sum(parse_figure(cell) is not None for cell in row.cells) > 1 for row in rows)
            if rows and (numeric or found is None):
                found = title, rows
            if numeric:
                break
        if found is not None:
            if wanted is None and (others := [other for other in titles if other != found[0]]):
                notes.append(f"read the sheet {quote(found[0])}; --sheet chooses {_listed(others)}")
            return Sheet(found[1], notes)
    except (DiscoptError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # A panic in the library's Rust is no `Exception`.
        raise FormatError(f"{name}: the workbook is damaged or cut off ({str(error)[:80]!r})") from error
    raise FormatError(f"{name}:1: the sheet is empty")


def _inspect(name: str, data: bytes) -> list[str]:
    """Refuse what is too large before the library sees it. Returns notes on what it will not see."""
    archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(MAGIC[0]) else None
    if archive is None or not any(part.lower().endswith("workbook.xml") for part in archive.namelist()):
        raise FormatError(f"{name}: this is no .xlsx workbook, or it has a password; save it as .xlsx or CSV")
    check_size(name, sum(part.file_size for part in archive.infolist()))
    notes = []
    for part in archive.infolist():
        content = archive.read(part)
        if any(int(count) > len(content) for count in _STRINGS.findall(content)):
            raise ValueError("it counts more texts than it holds")
        if b"sheetData" in content and _area(content) > _MOST_CELLS:
            raise FormatError(f"{name}: a sheet spans more than {_MOST_CELLS:,} cells; delete stray ones")
        if b"sheetData" in content and _HIDDEN_ROW.search(content):
            notes.append("rows that are hidden or filtered out are read like any others")
        if b"sheetData" in content and _UNCALCULATED.search(content):
            notes.append(
                "formulas without a stored value count as empty; a spreadsheet stores them on saving"
            )
        if part.filename.endswith("styles.xml"):
            units = sorted(set(_SHOWN_UNIT.findall(content.decode(errors="replace"))))
            if units:
                shown = _listed(units)
                notes.append(f"cell formats show {shown} after numbers; only the numbers are read")
    return list(dict.fromkeys(notes))


def _area(sheet: bytes) -> int:
    width = height = 1
    for place in _PLACE.findall(sheet):
        if not (parts := re.fullmatch(rb"([A-Z]{0,3})([1-9]\d{0,6})", place.upper())):
            raise ValueError("a cell has no proper address")
        column = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(parts[1])))
        width, height = max(width, column), max(height, int(parts[2]))
    return width * height


def _rows(sheet: Any) -> list[Row]:
    rows: list[Row] = []
    first = 1 + (sheet.start or (0, 0))[0]
    for line, values in enumerate(sheet.to_python(), first):
        if any(cells := list(map(_cell, values))):
            rows.append(Row(line, cells, bool(rows) and rows[-1].line < line - 1))
    return rows


def _cell(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        return str(value).strip()
    # Excel shows 15 digits; any more are the noise of its arithmetic.
    return StoredNumber(int(value) if value == int(value) else f"{value:.15g}")


def _listed(names: list[str]) -> str:
    return ", ".join(map(quote, names))
