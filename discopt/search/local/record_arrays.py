"""Arrays of records: a kernel finds all it needs of a row or a column in one line of the cache."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
signed = cast("Callable[[Any], int]", np.int64)
"""For kernels, where `int` would leave an unsigned index unsigned."""


def record(**fields: str) -> np.dtype[Any]:
    """Each keyword is a NumPy type code, and its value the names of the fields of that type."""
    return np.dtype([(name, code) for code, names in fields.items() for name in names.split()], align=True)


def table(kind: np.dtype[Any], count: int, /, **fields: Any) -> Array:
    """Fields that are not given are 0."""
    result = np.zeros(count, dtype=kind)
    for name, values in fields.items():
        result[name] = values
    return result
