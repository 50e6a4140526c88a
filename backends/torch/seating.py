"""The variables in an order that makes each one-hot group a slice, so that no epoch has to gather."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse

from discopt.backends.torch.device import Device
from discopt.program.structure import Structure


class Block(NamedTuple):
    """Groups of like length, as [members, groups]."""

    seats: slice
    length: int
    padding: torch.Tensor | None
    """[members, groups, 1] minus infinity where a shorter group leaves a seat empty."""

    def of(self, batch: torch.Tensor) -> torch.Tensor:
        return batch[self.seats].view(self.length, -1, batch.shape[1])


class Seating:
    """First the `singles`, outside all groups, and then the blocks."""

    def __init__(self, structure: Structure, device: Device) -> None:
        self.seat = np.empty(len(structure.group_of), dtype=np.int64)
        """[variables]"""
        alone = structure.group_of < 0
        self.size = self.singles = int(alone.sum())
        self.seat[alone] = np.arange(self.singles)
        self.groups, self.blocks = structure.group_count, []
        starts, lengths = structure.group_starts[:-1], np.diff(structure.group_starts)
        octaves = np.frexp(lengths)[1]
        for octave in np.unique(octaves):
            chosen = octaves == octave
            taken = np.arange(lengths[chosen].max())[:, None] < lengths[chosen]
            place, group = np.nonzero(taken)
            self.seat[structure.members[starts[chosen][group] + place]] = self.size + np.flatnonzero(taken)
            padding = None if taken.all() else device.tensor(np.where(taken, 0.0, -np.inf)[..., None])
            self.blocks.append(Block(slice(self.size, self.size + taken.size), len(taken), padding))
            self.size += taken.size
        self._seats = device.tensor(self.seat, torch.int64) if self.groups else None

    def seated(self, values: np.ndarray) -> np.ndarray:
        """[variables, ...] -> [seats, ...]"""
        if not self.groups:
            return values
        result = np.zeros((self.size, *values.shape[1:]), values.dtype)
        result[self.seat] = values
        return result

    def columns(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """With a column for each seat."""
        if not self.groups:
            return matrix
        parts = matrix.data, self.seat[matrix.indices], matrix.indptr
        return sparse.csr_array(parts, (matrix.shape[0], self.size))

    def square(self, symmetric: sparse.csr_array) -> sparse.csr_array:
        return self.columns(self.columns(symmetric).T.tocsr()) if self.groups else symmetric

    def to_variables(self, batch: torch.Tensor) -> torch.Tensor:
        return batch if self._seats is None else batch.index_select(0, self._seats)

    def to_seats(self, batch: torch.Tensor) -> torch.Tensor:
        if self._seats is None:
            return batch
        return batch.new_zeros(self.size, batch.shape[1]).index_add_(0, self._seats, batch)
