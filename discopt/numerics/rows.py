"""Sparse rows that, unlike SciPy's, hold Python integers of any size and cost microseconds when small."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from discopt import limits
from discopt.errors import ModelError
from discopt.runtime.machine import free_bytes

Array = NDArray[Any]

_SCIPY_PAYS = 4000  # Entries from which SciPy's faster loops make up for its fixed cost.
_HARMLESS = 5_000_000  # Entries for which it is not worth asking how much memory is free.
_ENTRY_BYTES = 16  # A column and a value: the least that an entry takes.


def check_nonzeros(count: float) -> None:
    if count > limits.nonzeros:
        raise ModelError(
            f"this needs {int(count):,} coefficients, and the limit is {limits.nonzeros:,}. "
            "Use sparse data, or raise discopt.limits.nonzeros"
        )
    if count > _HARMLESS and count * _ENTRY_BYTES > (free := free_bytes()):
        raise ModelError(
            f"this needs {int(count):,} coefficients, or {count * _ENTRY_BYTES / 1e9:.1f} GB, and "
            f"{free / 1e9:.1f} GB are free. Use sparse data, and give a long sum that many terms share "
            "an Integer of its own"
        )


def offsets(lengths: Any) -> Array:
    """[0, l0, l0 + l1, ...]"""
    result = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.add.accumulate(lengths, out=result[1:], dtype=np.int64)
    return result


def spans(starts: Array, lengths: Array) -> Array:
    """The ranges from each start, one after another."""
    ends = offsets(lengths)
    return np.arange(ends[-1]) + (starts - ends[:-1]).repeat(lengths)


@dataclass(frozen=True, eq=False)
class Rows:
    """CSR with no fixed width; zeros and repeated columns stay until `merged` is called."""

    indptr: Array
    columns: Array
    data: Array
    """float64, or objects if float64 cannot hold every integer."""

    @classmethod
    def single(cls, columns: Array, data: Array | None = None) -> Rows:
        """One entry in each row."""
        return cls(np.arange(len(columns) + 1), columns, np.ones(len(columns)) if data is None else data)

    @classmethod
    def constant(cls, values: Array) -> Rows:
        """Column 0 stands for the number 1."""
        return cls.single(np.zeros(len(values), dtype=np.int64), values)

    @classmethod
    def from_entries(cls, count: int, owners: Array, columns: Array, data: Array) -> Rows:
        if (owners[1:] < owners[:-1]).any():
            order = owners.argsort(kind="stable")
            columns, data = columns[order], data[order]
        return cls(offsets(np.bincount(owners, minlength=count)), columns, data)

    @classmethod
    def stack(cls, blocks: Sequence[Rows]) -> Rows:
        if len(blocks) < 2:
            return blocks[0] if blocks else cls.constant(np.zeros(0))
        lengths, columns, data = zip(*((b.lengths, b.columns, b.data) for b in blocks), strict=True)
        return cls(offsets(np.concatenate(lengths)), np.concatenate(columns), np.concatenate(data))

    @classmethod
    def add(cls, *blocks: Rows) -> Rows:
        """The sum of blocks of equal height, merged."""
        filled = [block for block in blocks if len(block.data)] or [blocks[0]]
        if len(filled) == 1:
            return filled[0].merged()
        parts = zip(*((block.owners, block.columns, block.data) for block in filled), strict=True)
        return cls.from_entries(len(blocks[0]), *map(np.concatenate, parts)).merged()

    def __len__(self) -> int:
        return len(self.indptr) - 1

    @property
    def lengths(self) -> Array:
        return self.indptr[1:] - self.indptr[:-1]

    @cached_property
    def owners(self) -> Array:
        """The row of each entry."""
        return np.arange(len(self)).repeat(self.lengths)

    @cached_property
    def width(self) -> int:
        return int(self.columns.max(initial=0)) + 1

    @cached_property
    def floats(self) -> Rows:
        return Rows(self.indptr, self.columns, self.data.astype(np.float64, copy=False))

    @cached_property
    def absolute(self) -> Rows:
        return Rows(self.indptr, self.columns, np.abs(self.floats.data))

    @cached_property
    def exact(self) -> Rows:
        """With every whole number as a Python integer."""
        return Rows(self.indptr, self.columns, as_exact(self.data))

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        return self.to_scipy(self.width)

    def to_scipy(self, width: int) -> sparse.csr_array:
        return sparse.csr_array((self.data, self.columns, self.indptr), shape=(len(self), width))

    def totals(self, entries: Array) -> Array:
        """Add up one number for each entry, row by row."""
        result = np.zeros(len(self), dtype=np.int64 if entries.dtype == bool else entries.dtype)
        filled = self.lengths.nonzero()[0]
        result[filled] = np.add.reduceat(entries, self.indptr[filled], dtype=result.dtype)
        return result

    def dot(self, values: Array) -> Array:
        if len(self.data) > _SCIPY_PAYS and self.data.dtype != object:
            return self._matrix @ values[: self.width]
        return self.totals(self.data * values[self.columns])

    def take(self, rows: Array) -> Rows:
        if len(rows) == 1:
            return self.between(rows[0], rows[0] + 1)
        starts = self.indptr[rows]
        lengths = self.indptr[rows + 1] - starts
        check_nonzeros(lengths.sum())
        entries = spans(starts, lengths)
        return Rows(offsets(lengths), self.columns[entries], self.data[entries])

    def between(self, first: int, end: int) -> Rows:
        entries = slice(self.indptr[first], self.indptr[end])
        return Rows(self.indptr[first : end + 1] - entries.start, self.columns[entries], self.data[entries])

    def select(self, keep: Array) -> Rows:
        """Only the entries in a mask."""
        if keep.all():
            return self
        kept = keep.nonzero()[0]
        return Rows(kept.searchsorted(self.indptr), self.columns[kept], self.data[kept])

    def scaled(self, factors: Any) -> Rows:
        """Times a number, or one number for each row."""
        each = factors.repeat(self.lengths) if isinstance(factors, np.ndarray) else factors
        return Rows(self.indptr, self.columns, self.data * each)

    def merged(self) -> Rows:
        """With sorted, distinct columns and no zeros."""
        rows = self
        keys = self.owners * self.width + self.columns
        if (keys[1:] <= keys[:-1]).any():
            order = keys.argsort(kind="stable")
            keys = keys[order]
            firsts = np.concatenate([[True], keys[1:] != keys[:-1]]).nonzero()[0]
            data = np.add.reduceat(self.data[order], firsts)
            rows = Rows(firsts.searchsorted(self.indptr), self.columns[order[firsts]], data)
        return rows.select(rows.data != 0)

    def times(self, other: Rows) -> Rows:
        """The matrix product, not always merged."""
        lengths = other.indptr[self.columns + 1] - other.indptr[self.columns]
        work = lengths.sum()
        if work > 2 * (len(self.data) + len(other.data)) + _SCIPY_PAYS and other.data.dtype != object:
            reached = np.count_nonzero(np.bincount(other.columns))
            check_nonzeros(np.minimum(self.totals(lengths), reached).sum())
            product = self.to_scipy(len(other)) @ other._matrix
            return Rows(product.indptr.astype(np.int64), product.indices.astype(np.int64), product.data)
        parts = other.take(self.columns)
        return Rows(parts.indptr[self.indptr], parts.columns, parts.data * self.data.repeat(lengths))


def as_exact(values: Array) -> Array:
    """An object array in which every whole number is a Python integer."""
    result = np.empty(values.size, dtype=object)
    result[:] = [int(value) if value % 1 == 0 else value for value in values.ravel().tolist()]
    return result.reshape(values.shape)
