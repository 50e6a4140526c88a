"""Arrays in the form that kernels take them, and what all kernels do with them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray
from scipy import sparse

from discopt.backends.cpu.lanes import (
    LANES,
    Vector,
    bits_mask,
    lane_array,
    lanes,
    load,
    mask_bits,
    store,
    where,
)
from discopt.program.program import Bits
from discopt.runtime.jit import inlined, routine

Array = NDArray[Any]

BEST_VALUE, BEST_VIOLATION = range(2)
"""The rows of a team's `records`."""


class Sparse(NamedTuple):
    """CSR with unsigned indices, which spares Numba its check for negative ones."""

    starts: Array
    indices: Array
    weights: Array


def to_sparse(matrix: sparse.csr_array, dtype: DTypeLike) -> Sparse:
    return Sparse(unsigned(matrix.indptr), unsigned(matrix.indices), matrix.data.astype(dtype))


def unsigned(indices: ArrayLike) -> Array:
    return np.array(indices, dtype=np.uint32)


def to_lanes(per_agent: Array, dtype: DTypeLike = np.float32) -> Array:
    """[..., agents] -> [items, LANES]; spare lanes repeat the agents."""
    flat = per_agent.reshape(int(np.prod(per_agent.shape[:-1])), per_agent.shape[-1])
    result = lane_array(len(flat), dtype)
    result[:] = flat[:, np.arange(LANES) % flat.shape[1]]
    return result


def pack(points: Bits) -> Array:
    """[agents, variables] -> one uint16 per variable, with a bit for each lane."""
    words = np.zeros(points.shape[1], dtype=np.uint16)
    for lane in range(LANES):
        words |= points[lane % len(points)].astype(np.uint16) << lane
    return words


def unpack(words: Array, agents: int) -> Bits:
    return ((words >> np.arange(agents, dtype=np.uint16)[:, None]) & 1).astype(np.uint8)


@inlined
def dot_bits(matrix: Sparse, row: int, words: Array) -> Vector:
    """``matrix[row] @ x`` for each lane of packed bits."""
    # Two sums, so that an addition need not wait for the one before.
    even = odd = lanes(0, matrix.weights)
    at, end = np.uint64(matrix.starts[row]), np.uint64(matrix.starts[row + 1])
    one = np.uint64(1)
    while at + one < end:
        even = where(bits_mask(words[matrix.indices[at]]), even + matrix.weights[at], even)
        odd = where(bits_mask(words[matrix.indices[at + one]]), odd + matrix.weights[at + one], odd)
        at += one + one
    if at < end:
        even = where(bits_mask(words[matrix.indices[at]]), even + matrix.weights[at], even)
    return even + odd


@inlined
def copy_lanes(source: Array, target: Array, chosen: int) -> None:
    """Copy the packed bits of the lanes in `chosen`."""
    mask = np.uint16(chosen)
    for variable in range(len(source)):
        target[variable] ^= (target[variable] ^ source[variable]) & mask


@inlined
def keep_best(x: Array, best: Array, records: Array, value: Vector, violation: Vector) -> None:
    """Keep `x` in the lanes where it is less violating, or as little and of better value."""
    least, lowest = load(records, BEST_VIOLATION), load(records, BEST_VALUE)
    better = (violation < least) | ((violation == least) & (value < lowest))
    if mask_bits(better):
        store(records, BEST_VALUE, where(better, value, lowest))
        store(records, BEST_VIOLATION, where(better, violation, least))
        copy_lanes(x, best, mask_bits(better))


@routine
def only_columns(matrix: Sparse, keep: Array) -> Sparse:
    """The matrix without its entries in columns where `keep` is false."""
    starts = np.zeros_like(matrix.starts)
    indices, weights = np.empty_like(matrix.indices), np.empty_like(matrix.weights)
    count = 0
    for row in range(len(starts) - 1):
        for at in range(matrix.starts[row], matrix.starts[row + 1]):
            indices[count], weights[count] = matrix.indices[at], matrix.weights[at]
            count += keep[matrix.indices[at]]
        starts[row + 1] = count
    return Sparse(starts, indices[:count], weights[:count])
