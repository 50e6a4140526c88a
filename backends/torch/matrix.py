"""A sparse matrix times a batch, without torch's sparse tensors: they are in beta, and mps has no CSR."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from scipy import sparse

from discopt.backends.torch.device import Device, multiplies_exactly

_DENSE_SHARE = 0.15  # From this share of entries on, the dense form is faster and about as small.


class Matrix:
    """``matrix @ batch`` for a batch [columns, agents] of the same type."""

    def __init__(self, matrix: Any, device: Device, dtype: torch.dtype = torch.float32) -> None:
        csr = sparse.csr_array(matrix)
        self.height, self.empty = csr.shape[0], csr.nnz == 0
        self.dense = self.owners = None
        exact = dtype == torch.float64 or multiplies_exactly()
        if exact and csr.nnz >= _DENSE_SHARE * csr.shape[0] * csr.shape[1]:
            self.dense = device.tensor(csr.toarray(), dtype)
            return
        self.starts, self.indices = (device.tensor(part, torch.int64) for part in (csr.indptr, csr.indices))
        self.weights = device.tensor(csr.data, dtype)
        if device.basic:
            self.owners = device.tensor(np.repeat(np.arange(self.height), np.diff(csr.indptr)), torch.int64)

    def __matmul__(self, batch: torch.Tensor) -> torch.Tensor:
        if self.empty:
            return batch.new_zeros(self.height, batch.shape[1])
        if self.dense is not None:
            return self.dense @ batch
        if self.owners is not None:
            entries = batch.index_select(0, self.indices).mul_(self.weights[:, None])
            return batch.new_zeros(self.height, batch.shape[1]).index_add_(0, self.owners, entries)
        # `functional.embedding_bag` checks its arguments for longer than a small product takes.
        return torch.embedding_bag(
            batch.contiguous(), self.indices, self.starts, False, 0, False, self.weights, True
        )[0]


def weighted_sum(weights: torch.Tensor, batch: torch.Tensor) -> torch.Tensor:
    """``weights @ batch``. On CUDA, TF32 may round that spelling to ten bits, but not the transposed one."""
    return weights @ batch if batch.is_cpu else batch.T @ weights


def selector(indices: Any, width: int) -> sparse.csr_array:
    """The matrix that picks `indices` from a vector; its transpose adds them back."""
    count = np.size(indices)
    return sparse.csr_array((np.ones(count), np.ravel(indices), np.arange(count + 1)), shape=(count, width))
