"""Sums of signed terms, as LP and OPB write them, parsed for a whole file at once."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from discopt.formats.problem import Terms, by_degree
from discopt.formats.tokens import Tokens, shifted
from discopt.program.program import Floats, Indices, Mask

NAME, VALUE, PLUS, MINUS, LESS, GREATER, EQUAL, COLON, TIMES, POWER, SLASH, OPEN, CLOSE, STOP, OTHER = range(
    15
)
COMPARISON = r"<=?|>=?|=[<>=]?"

_KIND_OF_WORD = {
    **{"=<": LESS, "=>": GREATER, "->": OTHER},
    **{case(word): VALUE for word in ("inf", "infinity") for case in (str.lower, str.upper, str.title)},
}
_SPECIAL_INITIALS = sorted({ord(word[0]) for word in _KIND_OF_WORD})
_KIND_OF_INITIAL = {
    **dict.fromkeys("0123456789.", VALUE),
    **dict(zip("+-<>=:*^/[];,", (*range(PLUS, STOP + 1), OTHER), strict=True)),
}
_KIND_OF_BYTE = np.array([_KIND_OF_INITIAL.get(chr(code), NAME) for code in range(256)], dtype=np.int8)


@dataclass(frozen=True)
class Items:
    """Tokens with the signs before them folded in. Indexing selects items."""

    tokens: Tokens
    kinds: Indices
    values: Floats
    """A number's value, and otherwise 1 or -1."""
    signed: Mask

    @classmethod
    def fold(cls, tokens: Tokens, kinds: Indices) -> Items:
        sign = (kinds == PLUS) | (kinds == MINUS)
        following = shifted(kinds, 1, OTHER)
        tokens.refuse(sign & (following > MINUS) & (following != OPEN), "expected a term after {}")
        kept = np.flatnonzero(~sign)
        odd = np.logical_xor.accumulate(kinds == MINUS)[kept]
        values = 1.0 - 2.0 * (odd ^ shifted(odd, -1))
        tokens, kinds = tokens[kept], kinds[kept]
        numbers = np.flatnonzero(kinds == VALUE)
        values[numbers] *= tokens[numbers].numbers("a coefficient or side", infinite=True)
        return cls(tokens, kinds, values, shifted(sign, -1)[kept])

    def __len__(self) -> int:
        return len(self.kinds)

    def __getitem__(self, index: Any) -> Items:
        return Items(self.tokens[index], self.kinds[index], self.values[index], self.signed[index])

    @property
    def comparisons(self) -> Mask:
        return (self.kinds >= LESS) & (self.kinds <= EQUAL)

    def terms(self, starts: Mask, rows: Indices, factors: Indices) -> list[Terms]:
        """Items that are all numbers and names as terms; `factors` has an entry for each name."""
        first = np.flatnonzero(starts)
        weights = self.values[first]
        if not np.isfinite(weights).all():
            self.tokens[first].refuse(~np.isfinite(weights), "the coefficient {} is not finite")
        degrees = np.diff(first, append=len(self)) - (self.kinds[first] == VALUE)
        return by_degree(rows[first], weights, degrees, factors)


def kinds_of(tokens: Tokens) -> Indices:
    words = tokens.words
    initials = np.minimum(words.astype("U1").view(np.uint32), len(_KIND_OF_BYTE) - 1)
    kinds = _KIND_OF_BYTE[initials]
    for word in np.flatnonzero(np.isin(initials, _SPECIAL_INITIALS)).tolist():
        kinds[word] = _KIND_OF_WORD.get(words[word], kinds[word])
    return kinds[tokens.ids]


def sides(comparisons: Indices, values: Floats) -> tuple[Floats, Floats]:
    """The lower and upper sides that these comparisons with these values state."""
    return np.where(comparisons == LESS, -np.inf, values), np.where(comparisons == GREATER, np.inf, values)
