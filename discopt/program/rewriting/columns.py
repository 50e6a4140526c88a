"""The columns of a rewritten program, and what they say about forms."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from discopt.numerics.csr import per_row
from discopt.numerics.rounding import NOISE, is_whole
from discopt.numerics.rows import Array, Rows, offsets, spans
from discopt.program.program import Floats, Indices, Mask

Recipe = Callable[[Floats], Array]
"""Computes some columns from the earlier ones."""


class Columns:
    """Column 0 is the number 1, and every other runs from 0 to `high`."""

    def __init__(self, high: Floats) -> None:
        self.high = np.append(1.0, high)
        self.inputs = len(self.high)
        self.integral = np.ones(self.inputs, dtype=bool)
        self.error = np.zeros(self.inputs)
        """How far rounding may take the program's own value from the column's."""
        self.first_value = np.zeros(self.inputs, dtype=np.int64)
        """The first of the one-hot columns that spell out this one's values; 0 if there are none."""
        self.spelt: list[tuple[Rows, Indices, Indices]] = []
        """Forms from 0 up, each with the first and the number of its one-hot columns."""
        self._group = np.full(self.inputs, -1)
        self._group_sizes = np.zeros(0, dtype=np.int64)
        self._members = np.zeros(0, dtype=np.int64)
        self._recipes: list[tuple[slice, Recipe]] = []

    def __len__(self) -> int:
        return len(self.high)

    def add(self, high: Floats, recipe: Recipe, integral: Any = True, error: Any = 0.0) -> Indices:
        start, count = len(self), len(high)
        if count:
            self.high = np.append(self.high, high)
            self.integral = np.append(self.integral, np.broadcast_to(integral, count))
            self.error = np.append(self.error, np.broadcast_to(error, count))
            self.first_value = np.append(self.first_value, np.zeros(count, dtype=np.int64))
            self._group = np.append(self._group, np.full(count, -1))
            self._recipes.append((slice(start, start + count), recipe))
        return np.arange(start, start + count)

    def add_groups(self, members: Indices, sizes: Indices) -> None:
        """Of each run of `members`, exactly one is 1."""
        self._group[members] = len(self._group_sizes) + np.arange(len(sizes)).repeat(sizes)
        self._group_sizes = np.append(self._group_sizes, sizes)
        self._members = np.append(self._members, members)

    def groups(self, forms: Rows) -> tuple[Indices, Indices]:
        """The first and the last group of each whole form that lies within two; -1 for any other form."""
        parts = varying(forms)
        groups = self._group[parts.columns]
        first, last = (per_row(end, groups, parts.indptr, -1) for end in (np.minimum, np.maximum))
        between = parts.totals((groups != first[parts.owners]) & (groups != last[parts.owners]))
        within = (first >= 0) & (between == 0) & self.whole(forms)
        return np.where(within, first, -1), np.where(within, last, -1)

    def table(self, forms: Rows, groups: Indices) -> Rows:
        """For each form, every member of its group with the coefficient that it has there, if only 0."""
        starts, sizes = offsets(self._group_sizes), self._group_sizes[groups]
        place = np.zeros(len(self), dtype=np.int64)
        place[self._members] = spans(0 * self._group_sizes, self._group_sizes)
        own = forms.select(self._group[forms.columns] == groups[forms.owners])
        data = np.zeros(sizes.sum())
        data[offsets(sizes)[own.owners] + place[own.columns]] = own.data
        return Rows(offsets(sizes), self._members[spans(starts[groups], sizes)], data)

    def spell(self, forms: Rows) -> Indices:
        """One column for each value of distinct whole forms that run from 0 up; returns the first of each."""
        lone = self.lone(forms)
        firsts = self.first_value[lone]
        new = np.flatnonzero(firsts == 0)
        if len(new):
            fresh = forms.take(new)
            sizes = self.most(fresh).astype(np.int64) + 1
            levels = spans(0 * sizes, sizes)
            members = self.add(np.ones(len(levels)), lambda z: fresh.dot(z).repeat(sizes) == levels)
            self.add_groups(members, sizes)
            firsts[new] = members[levels == 0]
            self.first_value[lone[lone > 0]] = firsts[lone > 0]
            self.spelt.append((fresh, firsts[new], sizes))
        return firsts

    def complete(self, inputs: Floats) -> Floats:
        """Every column, from the program's integers."""
        z = np.ones(len(self))
        z[1 : self.inputs] = inputs
        for place, recipe in self._recipes:
            z[place] = np.clip(recipe(z), 0, self.high[place])
        return z

    def most(self, forms: Rows) -> Floats:
        """Of merged forms, wherever the one-hot groups hold."""
        groups = self._group[forms.columns]
        ends = np.where(forms.columns == 0, forms.data, np.maximum(forms.data, 0) * self.high[forms.columns])
        grouped = np.flatnonzero(groups >= 0)
        if len(grouped):
            keys = forms.owners[grouped] * len(self._group_sizes) + groups[grouped]
            order = keys.argsort(kind="stable")
            grouped, starts = grouped[order], np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1))
            best, firsts = per_row(np.maximum, forms.data[grouped], starts), grouped[starts[:-1]]
            ends[grouped] = 0
            ends[firsts] = np.where(np.diff(starts) == self._group_sizes[groups[firsts]], best, best.clip(0))
        return forms.totals(ends)

    def least(self, forms: Rows) -> Floats:
        return 0 - self.most(forms.scaled(-1))

    def reach(self, forms: Rows) -> Floats:
        """A bound on every partial sum."""
        return forms.totals(np.abs(forms.data) * self.high[forms.columns])

    def whole(self, forms: Rows) -> Mask:
        return forms.totals(~(is_whole(forms.data) & self.integral[forms.columns])) == 0

    def noise(self, forms: Rows) -> Floats:
        """How far rounding may take the program's own sum from the form."""
        own = np.where(self.whole(forms), 0.0, NOISE * (4 + np.sqrt(forms.lengths)) * self.reach(forms))
        return own + forms.totals(np.abs(forms.data) * self.error[forms.columns])

    def lone(self, forms: Rows) -> Indices:
        """The column that each form is; 0 if it is anything else."""
        return forms.totals(forms.columns * (forms.data == 1)) * (forms.lengths == 1)


def constants(forms: Rows) -> Floats:
    return forms.totals(forms.data * (forms.columns == 0))


def varying(forms: Rows) -> Rows:
    return forms.select(forms.columns != 0)


def shifted(forms: Rows, amounts: Any) -> Rows:
    return Rows.add(forms, Rows.constant(np.zeros(len(forms)) + amounts))


def minus(left: Rows, right: Rows) -> Rows:
    return Rows.add(left, right.scaled(-1))


def complement(forms: Rows) -> Rows:
    return shifted(forms.scaled(-1), 1.0)


def placed(count: int, *parts: tuple[Indices, Rows]) -> Rows:
    """`count` forms, each the sum of the forms that `parts` put at its place."""
    entries = ((places[forms.owners], forms.columns, forms.data) for places, forms in parts)
    return Rows.from_entries(count, *map(np.concatenate, zip(*entries, strict=True))).merged()
