"""Row-wise arithmetic on SciPy's CSR matrices."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from discopt.numerics.rows import Array


def per_row(reduction: np.ufunc, data: Array, starts: Array, empty: float = 0) -> Array:
    """Reduce each row of a CSR matrix whose entries are `data`."""
    filled = starts[1:] > starts[:-1]
    result = np.full(len(filled), empty, dtype=data.dtype)
    result[filled] = reduction.reduceat(data, starts[:-1][filled])
    return result


def with_data(matrix: sparse.csr_array, data: Array) -> sparse.csr_array:
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def activity_range(rows: sparse.csr_array) -> tuple[Array, Array]:
    """The least and the most that each row can sum to."""
    least = per_row(np.add, np.minimum(rows.data, 0), rows.indptr)
    return least, per_row(np.add, np.maximum(rows.data, 0), rows.indptr)


def magnitudes(rows: sparse.csr_array) -> Array:
    """The sum of each row's absolute values."""
    return per_row(np.add, np.abs(rows.data), rows.indptr)
