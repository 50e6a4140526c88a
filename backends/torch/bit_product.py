"""A matrix times a batch of bits: in 8-bit integers, where that is exact and faster."""

from __future__ import annotations

import time
from functools import cache

import numpy as np
import torch
from scipy import sparse

from discopt.backends.precision import SINGLE_INTEGERS
from discopt.backends.scaled import whole_multiples
from discopt.backends.torch.device import Device
from discopt.backends.torch.matrix import Matrix

_DENSE_SHARE = 0.07  # For each byte: an entry costs a sparse product as much as fifteen cost this one.
_LEAST_ENTRIES = 2**14  # For each byte; below it the conversions cost more than they save.
_ALIGNMENT = 32  # On CUDA torch wants multiples of 8 and more than 16 rows, and some cards refuse odd sizes.


class BitProduct:
    """``factor * matrix @ bits`` for a square matrix, a power of two, and float32 bits [columns, agents]."""

    def __init__(self, matrix: sparse.csr_array, factor: float, device: Device) -> None:
        self.size = matrix.shape[0]
        self.bytes, self.step = _bytes(matrix, device)
        self.step *= factor
        self.plain = Matrix(matrix * factor, device) if self.bytes is None else None

    def __matmul__(self, bits: torch.Tensor) -> torch.Tensor:
        if self.bytes is None:
            assert self.plain is not None
            return self.plain @ bits
        width, agents = self.bytes.shape[1], bits.shape[1]
        if is_padded := width > self.size or not bits.is_cpu:
            batch = _batch(width, agents + -agents % _ALIGNMENT, bits.device)
            batch[: self.size, :agents] = bits
        else:
            batch = bits.to(torch.int8)
        sums = torch._int_mm(self.bytes, batch)
        if len(sums) > width:
            sums = sums[:width].add_(sums[width:], alpha=256)
        return (sums[: self.size, :agents] if is_padded else sums).float().mul_(self.step)


def _bytes(matrix: sparse.csr_array, device: Device) -> tuple[torch.Tensor | None, float]:
    """The low bytes of the entries, above the high ones if there are any; and what 1 stands for."""
    size = matrix.shape[0]
    affordable = min(matrix.nnz / _DENSE_SHARE / max(size, 1) ** 2, size**2 / _LEAST_ENTRIES)
    found = whole_multiples(matrix) if affordable >= 1 and has_quick_bytes(device.where) else None
    if found is None:
        return None, 1.0
    whole = np.pad(found[0], (0, 0 if device.where.type == "cpu" else -size % _ALIGNMENT))
    largest = max(int(whole.max()), -int(whole.min()))
    low = whole.astype(np.int8)
    if largest * size >= SINGLE_INTEGERS and np.abs(whole).sum(axis=1).max() >= SINGLE_INTEGERS:
        return None, 1.0  # float32 would round, so the answer would depend on which way was taken.
    if largest < 2**7:
        return device.tensor(low, torch.int8), found[1]
    if affordable < 2 or largest >= 2**15 - 2**7:
        return None, 1.0
    return device.tensor(np.vstack([low, (whole - low) >> 8]), torch.int8), found[1]


def _batch(height: int, agents: int, where: torch.device) -> torch.Tensor:
    """Zeros; cuBLAS multiplies bytes only if the second factor is stored by columns."""
    if where.type == "cpu":
        return torch.zeros((height, agents), dtype=torch.int8, device=where)
    return torch.zeros((agents, height), dtype=torch.int8, device=where).T


@cache
def has_quick_bytes(where: torch.device) -> bool:
    """By trial: torch's product of bytes is not public, and on some processors it is a plain loop."""
    entries = torch.from_numpy(np.random.default_rng(0).integers(-128, 128, (256, 256), np.int8))
    try:
        matrix, batch = entries.to(where), _batch(256, 32, where).copy_(entries[:, :32] > -100)
        if not torch.equal(torch._int_mm(matrix, batch).cpu().long(), entries.long() @ batch.cpu().long()):
            return False
    except (AttributeError, RuntimeError):
        return False
    if where.type != "cpu":
        return where.type == "cuda"

    def seconds(product: object, *factors: torch.Tensor) -> float:
        assert callable(product)
        began = time.perf_counter()
        product(*factors)
        return time.perf_counter() - began

    trials = [(torch._int_mm, matrix, batch), (torch.mm, matrix.float(), batch.float())]
    in_bytes, in_floats = (min(seconds(*trial) for _ in range(5)) for trial in trials)
    return in_bytes < in_floats
