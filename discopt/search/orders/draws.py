"""Random numbers for the kernels of this folder. A stream is an array of one uint64."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from discopt.backends.cpu import noise
from discopt.runtime.jit import inlined

Array = NDArray[Any]


def new_stream(random: np.random.Generator) -> Array:
    return random.integers(2**63, size=1, dtype=np.uint64)


@inlined
def below(stream: Array, count: int) -> int:
    stream[0] = noise.advance(stream[0])
    return np.int64(noise.below(noise.scramble(stream[0]), count))  # type: ignore[return-value]


@inlined
def fraction(stream: Array) -> float:
    """Strictly between 0 and 1."""
    stream[0] = noise.advance(stream[0])
    return noise.fraction(noise.scramble(stream[0]))
