"""Telling whether two units in a table are the same. Nothing is converted."""

from __future__ import annotations

import re
import unicodedata

from discopt.formats.table_numbers import is_currency

_SPELLINGS = (
    "kg kgs kilo kilos kilogram kilograms kilogramm кг",
    "g gr gram grams gramm \N{CYRILLIC SMALL LETTER GHE}",
    "mg milligram milligrams",
    "t ton tons tonne tonnes tonnen т",
    "lb lbs pound pounds",
    "oz ounce ounces",
    "l ltr litre litres liter liters л",
    "ml millilitre millilitres milliliter milliliters",
    "h hr hrs hour hours",
    "min mins minute minutes",
    "s sec secs second seconds",
    "day days",
    "% percent",
    "€ eur euro euros",
    "$ us$ usd dollar dollars",
    "£ gbp",
    "¥ jpy cny",
    "₹ inr rs",
    "k thousand thousands",
    *("m", "cm", "mm", "km", "m2", "m3", "cm3", "kb", "mb", "gb", "tb", "million"),
)
_CANONICAL = {name: line.split()[0] for line in _SPELLINGS for name in line.split()}
_SCALED_MONEY = re.compile(r"¢|[kmt][€$£¥]|.*[€$£¥](?:k|m|mn|mm|b|bn)", re.IGNORECASE)


def canonical(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).casefold().rstrip(".")
    return _CANONICAL.get(unit, unit)


def is_money(unit: str) -> bool:
    """A currency with no factor: beside "$5k", a bare 500 could mean either."""
    return is_currency(unit) and not _SCALED_MONEY.fullmatch(unit)


def is_known(unit: str) -> bool:
    return canonical(unit) in _CANONICAL or is_currency(unit)


def stated_in(title: str) -> list[str]:
    """The units that a column's title names, as in "Weight (kg)", "weight_kg" or "Price in €"."""
    title = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", title))
    title = re.split(r"(?i)/|\bper\b", title)[0] if re.search(r"[€$£¥]", title) else title
    return [canonical(word) for word in re.findall(r"[^\s_,:/()\[\]-]+", title) if is_known(word)]
