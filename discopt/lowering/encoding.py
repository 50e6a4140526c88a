"""Variables as bits. Every pattern of bits is a valid value, so an integer needs no row of its own."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from discopt.expressions.variables import Variable, check_bits
from discopt.numerics.rows import Array, Rows, offsets, spans
from discopt.program.program import Digits


class Encoding:
    """An entry with m + 1 values has bits of weight 1, 2, 4, ... and a last one that brings the sum to m."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.plain = all(np.ndim(variable.lower) == 0 and variable.lower == 0 for variable in variables)
        """Whether entries and bits are the same thing."""
        self.size = sum(variable.size for variable in variables)
        check_bits(self.size, "the model")
        if self.plain:
            return
        self.lower, upper = map(np.concatenate, zip(*(v.bounds() for v in variables), strict=True))
        self.step = np.repeat([variable.step for variable in variables], [v.size for v in variables])
        span = (upper - self.lower) // self.step
        self.counts = np.frexp(span)[1].astype(np.int64)
        self.size = int(self.counts.sum())
        check_bits(self.size, "the model")
        self.owners = np.arange(len(span)).repeat(self.counts)
        self.digits = spans(np.zeros_like(self.counts), self.counts)
        self.last = self.digits == self.counts[self.owners] - 1
        self.weights = np.where(self.last, span[self.owners] + 1 - (1 << self.digits), 1 << self.digits)
        self._values = Rows(offsets(self.counts), np.arange(self.size), self.weights * self.step[self.owners])
        bits = Rows(np.append(0, self._values.indptr), 1 + self._values.columns, self._values.data)
        self._substitution = Rows.add(Rows.constant(np.append(1.0, self.lower)), bits.floats)

    def as_digits(self) -> Digits | None:
        return None if self.plain or not (self.counts > 1).any() else Digits(self.owners, self.weights)

    def in_bits(self, forms: Rows) -> Rows:
        """From merged columns [1, *entries] to merged columns [1, *bits]."""
        return forms if self.plain else forms.times(self._substitution).merged()

    def is_valid(self, bits: Array) -> bool:
        """Whether the bits spell a value for each entry."""
        return True

    def decode(self, bits: Array) -> Array:
        if self.plain:
            return np.array(bits, dtype=np.int8)
        return self.lower + self._values.totals(self._values.data * np.asarray(bits, dtype=np.int64))

    def encode(self, entries: Array) -> Array:
        """Bits for valid values, and -1 where an entry is NaN."""
        given = ~np.isnan(entries)
        if self.plain:
            return np.where(given, entries, -1).astype(np.int8)
        level = (np.where(given, entries - self.lower, 0).astype(np.int64) // self.step)[self.owners]
        last_bit = (np.cumsum(self.counts) - 1)[self.owners]
        high = level >> self.digits[last_bit]
        bits = np.where(self.last, high, ((level - high * self.weights[last_bit]) >> self.digits) & 1)
        return np.where(given[self.owners], bits, -1).astype(np.int8)
