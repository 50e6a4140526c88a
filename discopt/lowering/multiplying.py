"""Multiplying out products of two linear forms, where that is cheaper to search than to keep them apart."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.numerics.rows import Array, Rows

# Most coefficients that multiplying out may create, unless the factors themselves are about as large.
_THIN_BUDGET = 40_000_000  # A factor of a few variables, as in x @ Q @ x: nothing is gained by keeping it.
WIDE_BUDGET = 1_000_000  # Two long factors in the objective: dense, but the quadratic kernels are fast.
_INNER_BUDGET = 20_000  # Two long factors elsewhere: pairs cost more than one product of two sums.
_WORK_BUDGET = 2_000_000_000  # Multiplications, a few seconds' worth.
_GROWTH = 4


class Terms(NamedTuple):
    """Entry k adds ``weights[k]`` times the value of ``slots[k]`` to the sum ``targets[k]``."""

    targets: Array
    slots: Array
    weights: Array

    def take(self, chosen: Array) -> Terms:
        return Terms(self.targets[chosen], self.slots[chosen], self.weights[chosen])


class Expansion(NamedTuple):
    """Row k, over [1, *bits], is multiplied by column ``firsts[k]`` and added to the sum ``targets[k]``."""

    targets: Array
    firsts: Array
    rows: Rows


def is_thin(left: Array, right: Array) -> Array:
    """Whether a product of forms with so many entries is about as large as its factors."""
    return left * right <= _GROWTH * (left + right)


def worth_expanding(factors: Rows, left: Array, right: Array, in_objective: Array) -> Array:
    """Which of the products of rows `left` and `right` of `factors` to multiply out."""
    lengths = factors.lengths.astype(np.float64)
    work = lengths[left] * lengths[right]
    thin = is_thin(lengths[left], lengths[right])
    free = _GROWTH * (len(factors.data) + len(left))
    dense = float(np.count_nonzero(np.bincount(factors.columns))) ** 2
    chosen = np.zeros(len(left), dtype=bool)
    for group, budget, most in (
        (thin & in_objective, max(_THIN_BUDGET, free), dense),
        (thin & ~in_objective, max(WIDE_BUDGET, free), np.inf),
        (~thin & in_objective, max(WIDE_BUDGET, free), dense),
        (~thin & ~in_objective, _INNER_BUDGET, np.inf),
    ):
        total = work[group].sum()
        if min(total, most) <= budget and total <= _WORK_BUDGET:
            chosen |= group
    return chosen


def expand(factors: Rows, left: Array, right: Array, targets: Array, weights: Array) -> Expansion:
    """For each target, L' diag(weights) R as two sparse products."""
    # The left factors' entries get sorted, so they had better be the shorter ones.
    longer = factors.lengths[left] > factors.lengths[right]
    left, right = np.where(longer, right, left), np.where(longer, left, right)
    keys, owners = np.unique(targets * len(factors) + left, return_inverse=True)
    weighted = Rows.from_entries(len(keys), owners, right, weights).times(factors)
    lefts = factors.take(keys % len(factors))
    keys, owners = np.unique(
        keys[lefts.owners] // len(factors) * factors.width + lefts.columns, return_inverse=True
    )
    transposed = Rows.from_entries(len(keys), owners, lefts.owners, lefts.data)
    return Expansion(keys // factors.width, keys % factors.width, transposed.times(weighted))
