"""Random numbers for kernels that make one move after another."""

from __future__ import annotations

from typing import Any

import numpy as np

from discopt.runtime.jit import inlined


@inlined
def below(walk: Any, count: int) -> int:
    """A number from 0 to count - 1, by a linear congruence (Knuth's MMIX) on the record's `seed`."""
    walk.seed = walk.seed * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(((walk.seed >> np.uint64(32)) * np.uint64(count)) >> np.uint64(32))  # type: ignore[return-value]


@inlined
def fraction(walk: Any) -> float:
    """A number strictly between 0 and 1."""
    return (below(walk, 1 << 30) + 0.5) * 2.0**-30
