"""The sums of a program while it is being lowered: the rows, the objective, and then the inner sums."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy import sparse

from discopt.expressions.forms import Forms
from discopt.lowering.encoding import Encoding
from discopt.lowering.multiplying import Expansion, Terms
from discopt.numerics.rows import Array, Rows, offsets
from discopt.program.network import Pairs


class Sums:
    def __init__(self, forms: Forms, encoding: Encoding, outer: Rows) -> None:
        """`outer` holds the forms of the rows and of the objective."""
        self.forms, self.encoding = forms, encoding
        self.objective = len(outer) - 1
        self.count = 0
        self.pending: dict[int, list[Terms]] = defaultdict(list)
        """By stage: the function values that sums still wait for."""
        self._blocks: list[Rows] = []
        self._extras: list[tuple[Array, Array, Array]] = []
        self._pairs: list[Pairs] = []
        self._products: list[sparse.csr_array] = []
        self._sum_of = np.full(forms.circuit.size, -1)
        self.add(outer)

    def add(self, forms: Rows) -> Array:
        """New sums, and their numbers."""
        first = self.count
        self.count += len(forms)
        linear, functions = self.forms.split(forms)
        self._blocks.append(self.encoding.in_bits(linear))
        if len(functions.data):
            terms = Terms(first + functions.owners, functions.columns, functions.data)
            stages = self.forms.circuit.stage_of[terms.slots]
            order = stages.argsort(kind="stable")
            for group in np.split(order, np.flatnonzero(np.diff(stages[order])) + 1):
                self.pending[int(stages[group[0]])].append(terms.take(group))
        return np.arange(first, self.count)

    def holding(self, slots: Array) -> Array:
        """The sum that holds each slot's value; a slot gets only one."""
        new = np.unique(slots[self._sum_of[slots] < 0])
        self._sum_of[new] = self.add(self.forms.of(new))
        return self._sum_of[slots]

    def shift(self, targets: Array, amounts: Array) -> None:
        self._extras.append((targets, np.zeros_like(targets), amounts))

    def add_products(self, expansion: Expansion) -> None:
        targets, firsts, rows = expansion
        first = firsts.repeat(rows.lengths)
        single = (first == 0) | (rows.columns == 0) | (first == rows.columns)
        linear, rows = rows.select(single), rows.select(~single)
        self._extras.append(
            (targets[linear.owners], np.maximum(firsts[linear.owners], linear.columns), linear.data)
        )
        own = targets == self.objective
        if own.any():
            part = rows if own.all() else rows.take(np.flatnonzero(own))
            lengths = np.zeros(self.encoding.size + 1, dtype=np.int64)
            lengths[firsts[own]] = part.lengths
            self._products.append(
                Rows(offsets(lengths[1:]), part.columns - 1, part.data).to_scipy(self.encoding.size)
            )
        if not own.all():
            others = np.flatnonzero(~own)
            part = rows.take(others)
            ends = firsts[others][part.owners] - 1, part.columns - 1
            self._pairs.append(
                Pairs(targets[others][part.owners], np.minimum(*ends), np.maximum(*ends), part.data)
            )

    def linear(self) -> Rows:
        """Every sum's part over [1, *bits]."""
        stacked = Rows.stack(self._blocks)
        if not self._extras:
            return stacked
        return Rows.add(
            stacked, Rows.from_entries(self.count, *map(np.concatenate, zip(*self._extras, strict=True)))
        )

    def quadratic(self) -> sparse.csr_array:
        """The objective's products, as `Program` wants them."""
        if not self._products:
            return sparse.csr_array((self.encoding.size, self.encoding.size))
        half = sum(self._products[1:], self._products[0]).T.tocsr()  # Transposing sorts in linear time.
        half.sum_duplicates()
        return half + half.T.tocsr()

    def pairs(self) -> Pairs:
        """The products in all other sums, each once."""
        none = np.zeros(0, dtype=np.int64)
        if not self._pairs:
            return Pairs(none, none, none, np.zeros(0))
        target, first, second, weight = map(np.concatenate, zip(*self._pairs, strict=True))
        keys, owners = np.unique(target * self.encoding.size + first, return_inverse=True)
        rows = Rows.from_entries(len(keys), owners, second, weight).merged()
        return Pairs(*np.divmod(keys[rows.owners], self.encoding.size), rows.columns, rows.data)
