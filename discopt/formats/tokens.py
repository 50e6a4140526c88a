"""A file's words as arrays, so that parsers work on all lines at once and still know each word's line."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from discopt import limits
from discopt.errors import FormatError
from discopt.formats.scanning import split, split_compounds
from discopt.formats.text import Source, quote
from discopt.program.program import Floats, Indices, Mask

NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
EXACT = 2**53
"""Doubles hold every integer below this."""


@dataclass(frozen=True)
class Tokens:
    """Token k is ``words[ids[k]]`` and stands on line ``lines[k]``. Indexing selects tokens."""

    source: Source
    words: NDArray[np.object_]
    ids: Indices
    lines: Indices

    @classmethod
    def scan(cls, source: Source, text: str, token: str | None = None) -> Tokens:
        """Split `text`, which has the lines of `source`, at blanks and then into matches of `token`."""
        words = split(text)
        vocabulary, ids, lines = words if token is None else split_compounds(words, token)
        return cls(source, np.fromiter(vocabulary, object, len(vocabulary)), ids, lines)

    @classmethod
    def join(cls, parts: list[Tokens]) -> Tokens:
        """Selections from one scan, one after another."""
        ids, lines = np.concatenate([p.ids for p in parts]), np.concatenate([p.lines for p in parts])
        return cls(parts[0].source, parts[0].words, ids, lines)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, index: Any) -> Tokens:
        return Tokens(self.source, self.words, self.ids[index], self.lines[index])

    def word(self, position: int) -> str:
        return self.words[self.ids[position]]

    def strings(self) -> list[str]:
        return self.words[self.ids].tolist()

    def codes(self, table: Mapping[str, int]) -> Indices:
        """Each token's entry in a table with lower-case keys, or -1."""
        used = self._used()
        codes = np.empty(len(self.words), dtype=np.int8)
        codes[used] = np.fromiter(map(table.get, map(str.lower, self.words[used]), repeat(-1)), np.int8)
        return codes[self.ids]

    def by_line(self) -> tuple[Indices, Indices]:
        """For each line that has tokens: the position of its first, and how many it has."""
        firsts = np.flatnonzero(changes(self.lines))
        return firsts, np.diff(firsts, append=len(self))

    def distinct(self) -> Tokens:
        """The first appearance of each word."""
        first = np.full(len(self.words), len(self))
        np.minimum.at(first, self.ids, np.arange(len(self)))
        return self[np.sort(first[first < len(self)])]

    def positions_in(self, known: Tokens, cause: str = "{} is not declared") -> Indices:
        """Where each token's word stands among `known`."""
        position = np.full(len(self.words), -1)
        position[known.ids] = np.arange(len(known))
        found = position[self.ids]
        self.refuse(found < 0, cause)
        return found

    def numbers(self, what: str, infinite: bool = False) -> Floats:
        """The tokens' values; `what` names one of them for a message."""
        used = self._used()
        table = np.empty(len(self.words))
        table[used] = _floats(self.words[used].tolist())
        values = table[self.ids]
        wrong = np.isnan(values) if infinite else ~np.isfinite(values)
        if wrong.any():
            comma = "," in self.word(int(wrong.argmax()))
            hint = "; write numbers with a decimal point and no separators" if comma else ""
            self.refuse(
                wrong, f"expected a {'' if infinite else 'finite '}number as {what}, found {{}}{hint}"
            )
        return values

    def integers(self, what: str, lowest: int, highest: int) -> Indices:
        values = self.numbers(what)
        wrong = (values != np.rint(values)) | (values < lowest) | (values > highest)
        self.refuse(wrong, f"{what} must be a whole number from {lowest} to {highest}, not {{}}")
        return values.astype(np.intp)

    def size(self, what: str, limit: str) -> int:
        """The first token as a count that a header claims, within the limit of that name."""
        if self[:1].numbers(f"the number of {what}")[0] > (most := getattr(limits, limit)):
            raise self.error(0, f"{{}} {what} are more than discopt.limits.{limit}, which is {most:,}")
        count = int(self[:1].integers(f"the number of {what}", 0, most)[0])
        if limit == "variables":
            self.source.check_claim(count, what, int(self.lines[0]))
        return count

    def refuse_rounded(self, values: Floats) -> None:
        """For formats of exact integers: refuse one that a double would change."""
        for position in np.flatnonzero(np.abs(values) >= EXACT).tolist():
            digits = self.word(position).lstrip("+-0")
            if digits.isdecimal() and digits != f"{abs(values[position]):.0f}":
                raise self.error(position, "{} has too many digits to be held exactly (the limit is 2**53)")

    def refuse(self, wrong: Mask, cause: str) -> None:
        """Raise for the first wrong token, if any; "{}" in `cause` stands for its word."""
        if wrong.any():
            raise self.error(int(wrong.argmax()), cause)

    def error(self, position: Any, cause: str) -> FormatError:
        return self.source.error(cause.replace("{}", quote(self.word(position))), int(self.lines[position]))

    def _used(self) -> Indices:
        used = np.zeros(len(self.words), dtype=bool)
        used[self.ids] = True
        return np.flatnonzero(used)


def changes(values: NDArray[Any]) -> Mask:
    """Where a run of equal values starts."""
    starts = np.ones(len(values), dtype=bool)
    starts[1:] = values[1:] != values[:-1]
    return starts


def shifted(values: NDArray[Any], steps: int, fill: Any = 0) -> NDArray[Any]:
    """``values[k + steps]`` for each k, with `fill` beyond the ends."""
    padding = np.full(min(abs(steps), len(values)), fill, dtype=values.dtype)
    return np.concatenate([values[steps:], padding] if steps > 0 else [padding, values[:steps]])


def without_comment_lines(text: str, mark: str) -> str:
    """Blank the lines whose first character other than a blank matches `mark`."""
    return re.sub(rf"\n[^\S\n]*+{mark}.*", "\n", "\n" + text)[1:]


def _floats(words: list[str]) -> Floats:
    """NaN for a word that is no number."""
    try:
        if "_" not in "".join(words):
            return np.fromiter(map(float, words), np.float64, len(words))
    except ValueError:
        pass
    # Fortran writes an exponent with D.
    plain = (re.sub("[dD]", "e", word) for word in words)
    number = re.compile(rf"[+-]?(?:{NUMBER}|(?ai:inf|infinity))")
    return np.array([float(word) if number.fullmatch(word) else np.nan for word in plain])
