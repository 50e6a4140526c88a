"""Finding equal rows."""

from __future__ import annotations

import numpy as np

from discopt.numerics.rows import Array, Rows


def first_twins(rows: Rows) -> Array:
    """For each merged row, itself or an earlier one that is equal."""
    twin = np.arange(len(rows))
    # Any irregular weights will do: rows with the same signature are compared in full.
    signatures = rows.totals(rows.data * np.sin(1.0 + rows.columns))
    _, firsts, inverse = np.unique(signatures, return_index=True, return_inverse=True)
    later = np.flatnonzero(firsts[inverse] != twin)
    equal = later[Rows.add(rows.take(later), rows.take(firsts[inverse[later]]).scaled(-1)).lengths == 0]
    twin[equal] = firsts[inverse[equal]]
    return twin
