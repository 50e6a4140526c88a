"""One-hot groups on a device: the hot softmax that samples them."""

from __future__ import annotations

import numpy as np
import torch
from scipy import sparse

from discopt.backends.torch.device import Device
from discopt.backends.torch.matrix import Matrix
from discopt.program.structure import Structure

_TINY = 1e-30  # Keeps the Gumbel noise finite where float32 rounds a sigmoid to 1.


class Groups:
    """Groups of like length are padded into one block, so padding at most doubles the members."""

    def __init__(self, structure: Structure, device: Device) -> None:
        starts, members, size = structure.group_starts, structure.members, len(structure.group_of)
        lengths = np.diff(starts)
        incidence = sparse.csr_array((np.ones(len(members)), members, starts), (len(lengths), size))
        self.gather, self.scatter = Matrix(incidence, device), Matrix(incidence.T, device)
        self.outside = device.tensor(structure.group_of[:, None] < 0)
        self.blocks = []
        octaves = np.frexp(lengths)[1]
        for octave in np.unique(octaves):
            chosen = octaves == octave
            places, length = np.arange(lengths[chosen].max()), lengths[chosen, None]
            block = members[starts[:-1][chosen, None] + places % length]
            padding = np.where(places < length, 0.0, -np.inf)
            self.blocks.append((device.tensor(block.ravel(), torch.int64), device.tensor(padding[..., None])))

    def sample(
        self, logits: torch.Tensor, noise: torch.Tensor, s: torch.Tensor, x: torch.Tensor, p: torch.Tensor
    ) -> None:
        """Overwrite the members' sample `x` and probability `p`; `noise` is logistic."""
        x.mul_(self.outside)
        p.mul_(self.outside)
        for members, padding in self.blocks:
            shape = *padding.shape[:2], logits.shape[1]
            t = logits.index_select(0, members).view(shape) + padding
            gumbel = (
                noise.index_select(0, members).view(shape).neg_().exp_().log1p_().add_(_TINY).log_().neg_()
            )
            winners = torch.addcmul(t, gumbel, s).max(1, keepdim=True).indices
            x.index_add_(0, members, torch.zeros_like(t).scatter_(1, winners, 1.0).flatten(0, 1))
            p.index_add_(0, members, t.softmax(1).flatten(0, 1))

    def centre(self, step: torch.Tensor, p: torch.Tensor) -> None:
        """Take from each member's step the mean of its group's."""
        step -= self.scatter @ (self.gather @ (p * step))
