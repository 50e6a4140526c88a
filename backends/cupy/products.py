"""The objective's products as the `Products` struct of products.cuh."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from discopt.backends.cupy.program_arrays import sparse_fields
from discopt.backends.cupy.structs import Fields
from discopt.backends.scaled import whole_multiples

QUAD = 4
# For each byte of an entry: a sparse entry takes three loads, and sixteen dense bytes take two.
_DENSE_SHARE = 1 / 16
_SMALLEST = 64  # Variables; below this the barriers cost more than either product.
_FLOAT_BYTES = 4


def product_fields(matrix: sparse.csr_array, factor: float) -> Fields:
    """``factor * matrix``: dense if that saves loads, and in one or two bytes an entry if that is exact."""
    size = matrix.shape[0]
    affordable = matrix.nnz / size**2 / _DENSE_SHARE if size >= _SMALLEST else 0.0
    quads, padding = -(-size // QUAD), (0, -size % QUAD)
    nothing = {"quads": quads, "planes": 0, "step": 0, "bytes": None, "floats": None, "sparse": None}
    if affordable >= 1 and (found := whole_multiples(matrix)) is not None:
        planes = _byte_planes(np.pad(found[0], padding))
        if 0 < len(planes) <= affordable:
            words = np.stack(planes).view(np.int32).reshape(-1, quads, QUAD, quads).swapaxes(2, 3)
            return nothing | {"planes": len(planes), "step": found[1] * factor, "bytes": words}
    if affordable >= _FLOAT_BYTES:
        floats = np.pad((matrix * factor).astype(np.float32).toarray(), padding)
        return nothing | {"floats": floats.reshape(quads, QUAD, -1).swapaxes(1, 2)}
    return nothing | {"quads": 0, "sparse": sparse_fields(matrix * factor)}


def _byte_planes(whole: NDArray[np.int16]) -> list[NDArray[np.int8]]:
    """Signed bytes with ``whole = low + 256 * high``; none if two do not suffice."""
    low = whole.astype(np.int8)
    if (low == whole).all():
        return [low]
    return [low, ((whole - low) >> 8).astype(np.int8)] if whole.max() < 2**15 - 2**7 else []
