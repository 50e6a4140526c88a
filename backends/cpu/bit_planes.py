"""A dense matrix of whole numbers times bits, by counting: 32 entries of 16 agents at a time."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic
from scipy import sparse

from discopt.backends.cpu.kernel_arrays import Array
from discopt.backends.cpu.lanes import LANES, bits_mask, lanes, load, store, where
from discopt.backends.precision import SINGLE_INTEGERS
from discopt.backends.scaled import whole_multiples
from discopt.runtime.jit import inlined

WORD = 32
_WORD_COST = 2.0  # In entries of a sparse product; less with AVX-512's own count, more without.


class Planes(NamedTuple):
    """Off the diagonal, an entry is ``lowest + worth @ its bits``."""

    words: Array
    """[variables, planes, words]; empty if the matrix is better left sparse."""
    worth: Array
    lowest: np.float32


def to_planes(matrix: sparse.csr_array, factor: float) -> Planes:
    size = matrix.shape[0]
    affordable = matrix.nnz / (_WORD_COST * size * (size // WORD + 4))
    found = whole_multiples(matrix) if affordable > 1 else None
    if found is not None:
        whole, step = found[0], found[1] * factor
        np.fill_diagonal(whole, whole[0, 1])
        lowest = whole.min()
        np.fill_diagonal(whole, lowest)
        above = np.pad((whole - lowest).view(np.uint16), ((0, 0), (0, -size % WORD)))
        used = int(np.bitwise_or.reduce(above, axis=None))
        bits = [1 << bit for bit in range(16) if used >> bit & 1]
        if len(bits) < affordable and max(used, abs(int(lowest))) * size < SINGLE_INTEGERS:
            words = np.zeros((size, len(bits), above.shape[1] // WORD), np.uint32)
            for plane, bit in enumerate(bits):
                words[:, plane] = np.packbits(above & bit != 0, axis=1, bitorder="little").view("<u4")
            return Planes(words, np.array(bits, np.float32) * np.float32(step), np.float32(lowest * step))
    return Planes(np.zeros((0, 0, 0), np.uint32), np.zeros(0, np.float32), np.float32(0))


@intrinsic
def _ones(typing: Any, value: Any) -> Any:
    """How many bits are set in each lane of 32."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = cgutils.ir.FunctionType(values[0].type, [values[0].type])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.ctpop.v{LANES}i32"), values
        )

    return value(value), lower


@inlined
def multiply(planes: Planes, x: Array, packed: Array, field: Array) -> None:
    """``field = matrix @ x``, for x with a bit to a lane. `packed` is scratch, [words, LANES] of uint32."""
    total = zero = lanes(0, np.uint32)
    for word in range(len(packed)):
        bits = zero
        for bit in range(min(WORD, len(x) - WORD * word)):
            bits = where(bits_mask(x[WORD * word + bit]), bits | (1 << bit), bits)
        store(packed, word, bits)
        total += _ones(bits)
    everyone = lanes(total, np.float32) * planes.lowest
    for variable in range(len(x)):
        sums = where(bits_mask(x[variable]), everyone - planes.lowest, everyone)
        for plane in range(len(planes.worth)):
            count = zero
            for word in range(len(packed)):
                count += _ones(load(packed, word) & planes.words[variable, plane, word])
            sums += lanes(count, np.float32) * planes.worth[plane]
        store(field, variable, sums)
