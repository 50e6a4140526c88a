"""The integers that a program's bits spell, after presolve has fixed some of those bits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from discopt.numerics.arrays import Bits, Floats, Indices, Mask
from discopt.numerics.csr import per_row
from discopt.program.program import Program


@dataclass(frozen=True, eq=False)
class Integers:
    """Each runs from 0 to `high` in steps of 1, and its column is that of its `first` bit."""

    first: Indices
    owner: Indices
    """[bits]"""
    weight: Indices
    """[bits] 1, 2, 4, ... and a last one that is at most the next power of two."""

    @classmethod
    def of(cls, program: Program, gated: bool = False) -> Integers:
        """A run of bits ends where one is missing. Bits in products stay bits.

        With `gated`, only the shorter of two factors does, so that its bits are gates on the other.
        """
        size = program.size
        if program.digits is None or not size:
            return cls(np.arange(size), np.arange(size), np.ones(size, dtype=np.int64))
        owner, weight = program.digits
        rank = (np.bincount(owner)[owner] * (owner[-1] + 1) + owner) * gated
        quadratic = program.quadratic
        alone = per_row(np.maximum, rank[quadratic.indices], quadratic.indptr, -1) >= rank
        if program.network is not None:
            _, one, other, _ = program.network.pairs
            alone[one[rank[other] >= rank[one]]] = alone[other[rank[one] >= rank[other]]] = True
        joined = np.append(False, (owner[1:] == owner[:-1]) & ~alone[1:] & ~alone[:-1])
        doubled = joined & (weight == 2 * np.roll(weight, 1))
        unit = np.roll(weight[np.flatnonzero(~doubled)[np.cumsum(~doubled) - 1]], 1)
        last = np.append(owner[1:] != owner[:-1], True)
        follows = doubled | (joined & last & (weight % unit == 0) & (weight <= 2 * np.roll(weight, 1)))
        first, owner = np.flatnonzero(~follows), np.cumsum(~follows) - 1
        return cls(first, owner, weight // weight[first][owner])

    @property
    def high(self) -> Floats:
        return self.values(np.ones(len(self.owner), dtype=np.uint8))

    @property
    def leads(self) -> Mask:
        """[bits] the first of an integer's."""
        return np.diff(self.owner, prepend=-1) > 0

    def values(self, bits: Bits) -> Floats:
        return np.bincount(self.owner, self.weight * bits, len(self.first)).astype(np.float64)

    def bits(self, values: Floats) -> Bits:
        """Of the first values along the last axis, rounded into their ranges."""
        count = len(self.first)
        if count == len(self.owner):
            return (values[..., :count] > 0.5).astype(np.uint8)
        level = np.clip(np.rint(values[..., :count]), 0, self.high).astype(np.int64)[..., self.owner]
        digit = np.arange(len(self.owner)) - self.first[self.owner]
        last = np.append(self.first[1:], len(self.owner))[self.owner] - 1
        top = level >> digit[last]
        bits = np.where(digit == digit[last], top, ((level - top * self.weight[last]) >> digit) & 1)
        return bits.astype(np.uint8)
