"""Record arrays, which let a kernel read named columns through one pointer."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from discopt.program.program import Indices

Table = NDArray[Any]
"""A record array. Indices are unsigned, which spares the kernels a test for negative ones."""


def table(**columns: tuple[Any, Any]) -> Table:
    """A record array from name=(dtype, values)."""
    kinds = np.dtype([(name, kind) for name, (kind, _) in columns.items()], align=True)
    result = np.empty(len(next(iter(columns.values()))[1]), kinds)
    for name, (_, values) in columns.items():
        result[name] = values
    return result


def starts_of(owners: Indices, count: int) -> NDArray[np.uint32]:
    """[count + 1] where each owner's records begin, once they are sorted by owner."""
    return np.concatenate([[0], np.cumsum(np.bincount(owners, minlength=count))]).astype(np.uint32)
