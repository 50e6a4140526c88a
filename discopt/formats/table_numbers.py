"""Numbers as spreadsheets show them: "1.234,50 €", "$1,200", "(5)", "12 kg"."""

from __future__ import annotations

import re
import unicodedata
from decimal import Decimal
from typing import NamedTuple

MARKS = ".,"

_LONGEST = 80  # Characters; anything longer is text, which also bounds the patterns' backtracking.
_MINUS = "-\N{MINUS SIGN}\N{EN DASH}"
_GAPS = "\\s'_\N{RIGHT SINGLE QUOTATION MARK}"  # These group digits whatever the decimal mark is.
_NARROW = {
    code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)
}  # East Asian keyboards type full-width forms.
_CELL = re.compile(
    rf"(?P<sign>[+{re.escape(_MINUS)}]?)\s*(?P<before>[^\d+{re.escape(_MINUS)}]*?)\s*"
    rf"(?P<inner_sign>[+{re.escape(_MINUS)}]?)\s*"
    rf"(?P<digits>[.,]?\d(?:[\d.,{_GAPS}]*\d)?[.,]?)(?P<exponent>[eE][+-]?0?\d\d?)?\s*"
    rf"(?P<after>[^\d+{re.escape(_MINUS)}]*|[a-z]{{1,2}}[23])\s*(?P<last_sign>[{re.escape(_MINUS)}]?)"
)
_UNIT = re.compile(r"%|([^\W\d_]{1,10}?)[23²³]?\.?")
_CURRENCY_NAMES = "usd eur gbp chf jpy cny cad aud inr sek nok dkk pln czk huf brl kr rs fr zł kč"
_CURRENCY_CODES = frozenset(_CURRENCY_NAMES.split())


def _digits_pattern(mark: str) -> re.Pattern[str]:
    group = rf"[{MARKS.replace(mark, '')}{_GAPS}]"
    # Groups of three, or as in India: 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return re.compile(rf"(\d*|{grouped})(?:[{mark}](\d*))?")


_DIGITS = {mark: _digits_pattern(mark) for mark in MARKS}


class StoredNumber(str):
    """A cell that a workbook holds as a number, so that its decimal mark is not in doubt."""


class Figure(NamedTuple):
    """A cell that holds a number."""

    readings: dict[str, Decimal]
    """Its value under each decimal mark that it can be read with: "1,234" has two."""
    unit: str = ""

    @property
    def ambiguous(self) -> bool:
        return len(set(self.readings.values())) > 1


def parse_figure(cell: str) -> Figure | None:
    """The number in a cell, or `None` if the cell is text or empty."""
    if isinstance(cell, StoredNumber):
        return Figure(dict.fromkeys(MARKS, Decimal(cell)))
    if len(cell) > _LONGEST:
        return None
    if cell.isdecimal():
        return Figure(dict.fromkeys(MARKS, Decimal(cell)))
    bare = cell.translate(_NARROW).lstrip("'=").strip('"')  # How spreadsheets keep a number as text.
    bracketed = bare.startswith("(") and bare.endswith(")")  # An accountant's minus.
    match = _CELL.fullmatch(bare[1:-1].strip() if bracketed else bare)
    if match is None:
        return None
    before, after = match["before"], match["after"].strip()
    # A dash after the decimal mark stands for "no cents", as in "12,-"; after a digit it is a ledger's minus.
    last_sign = "" if match["digits"][-1] in MARKS else match["last_sign"]
    signs = "-" * bracketed + match["sign"] + match["inner_sign"] + last_sign
    if len(signs) > 1 or (before and not is_currency(before)):
        return None
    if after and not (is_currency(after) or _is_unit(after)):
        return None
    readings = {}
    for mark, pattern in _DIGITS.items():
        if parts := pattern.fullmatch(match["digits"]):
            whole, fraction = re.sub(r"\D", "", parts[1]), parts[2] or ""
            sign = "-" if signs and signs in _MINUS else ""
            readings[mark] = Decimal(f"{sign}{whole or 0}.{fraction}{match['exponent'] or ''}")
    if before in ("$", "£") and "," in match["digits"] and "." in readings:
        readings.pop(",", None)  # Where these signs lead, a comma groups thousands.
    return Figure(readings, (before + after).rstrip(".")) if readings else None


def _is_unit(text: str) -> bool:
    """To a pattern, "½" and "²" are letters too, but they change the number."""
    match = _UNIT.fullmatch(text)
    return match is not None and (text == "%" or match[1].isalpha())


def is_currency(unit: str) -> bool:
    """Whether this is a sign such as "€" or "US$", or a common code."""
    signed = len(unit) <= 3 and any(unicodedata.category(letter) == "Sc" for letter in unit)
    signed = signed and not any(map(str.isnumeric, unit))
    return signed or unit.casefold().rstrip(".") in _CURRENCY_CODES
