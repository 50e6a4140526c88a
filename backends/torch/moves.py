"""Random moves for a batch of points. A move turns up to two variables off and up to two on."""

from __future__ import annotations

import numpy as np
import torch
from scipy import sparse

from discopt.backends.jobs import SweepJob
from discopt.backends.torch.device import Device
from discopt.backends.torch.matrix import Matrix
from discopt.program.structure import Structure


class Moves:
    """Flips, swaps of a 1 with a 0, new places in a group, and exchanges of slots between two groups.

    Index tensors are [tries, agents]. The index `nowhere`, one past the variables, stands for no variable.
    """

    def __init__(
        self, structure: Structure, job: SweepJob, device: Device, generator: torch.Generator
    ) -> None:
        self.device, self.generator = device, generator
        self.nowhere, self.paired = len(structure.group_of), job.swaps / (1 + job.swaps)
        grouped = structure.group_of[job.free] >= 0
        members = job.free[grouped]
        self.singles, self.members = (
            device.tensor(part, torch.int64) for part in (job.free[~grouped], members)
        )
        if len(members):
            self._index_groups(structure, members)

    def _index_groups(self, structure: Structure, members: np.ndarray) -> None:
        starts, count = structure.group_starts, structure.group_count
        places = np.arange(len(structure.members)) - np.repeat(starts[:-1], np.diff(starts))
        self.place = Matrix(
            sparse.csr_array((places, structure.members, starts), (count, self.nowhere)), self.device
        )
        # A group exchanges within its family: its own permutation, or all the groups that are in none.
        family = np.zeros(count, dtype=int)
        for number, square in enumerate(structure.permutations, 1):
            family[structure.group_of[square[:, 0]]] = number
        sizes = np.bincount(family)
        slots = structure.slot_of + 1
        self.slot_count = int(slots.max()) + 1
        seated = members[slots[members] > 0]
        keys = structure.group_of[seated].astype(np.int64) * self.slot_count + slots[seated]
        order = np.argsort(keys)

        def indices(array: np.ndarray) -> torch.Tensor:
            return self.device.tensor(array, torch.int64)

        self.group_of, self.slot_of = indices(structure.group_of), indices(slots)
        self.starts, self.listed = indices(starts[:-1, None]), indices(structure.members)
        self.by_family, self.in_permutation = indices(np.argsort(family)), indices(family) > 0
        self.family_start, self.family_size = (
            indices((np.cumsum(sizes) - sizes)[family]),
            indices(sizes[family]),
        )
        # A last key above all others keeps every search inside the table.
        self.keys = indices(np.append(keys[order], count * self.slot_count))
        self.seated = indices(np.append(seated[order], self.nowhere))

    def neighbours(self, x: torch.Tensor, tries: int) -> torch.Tensor:
        """[variables, 1 + tries, agents]: x itself, then x after each of `tries` random moves."""
        size, agents = x.shape
        draws = torch.rand((4, tries, agents), generator=self.generator, dtype=x.dtype, device=x.device)
        kinds = [(self._of_singles, len(self.singles)), (self._of_groups, len(self.members))]
        moves = [draw(x, *draws[1:]) for draw, count in kinds if count]
        points = torch.cat([x, x.new_zeros(1, agents)])[:, None].repeat(1, 1 + tries, 1)
        if moves:
            share = len(self.singles) / (len(self.singles) + len(self.members))
            move = torch.where(draws[0] < share, moves[0], moves[-1])
            points[:, 1:] = points[:, 1:].scatter(0, move[:2], 0.0).scatter_(0, move[2:], 1.0)
        return points[:size]

    def _of_singles(
        self, x: torch.Tensor, u: torch.Tensor, v: torch.Tensor, kind: torch.Tensor
    ) -> torch.Tensor:
        """[4, tries, agents] two variables to turn off, then two to turn on."""
        count, values = len(self.singles), x.index_select(0, self.singles)
        ranked, zeros = self.singles[values.argsort(dim=0, stable=True)], count - values.sum(0).long()
        swaps = (kind < self.paired) & (zeros > 0) & (zeros < count)
        rank = _below(u, torch.where(swaps, zeros, count))
        first = ranked.gather(0, rank)
        a_one = ranked.gather(0, (zeros + _below(v, count - zeros)).clamp_(0, count - 1))
        off = torch.where(swaps, a_one, torch.where(rank < zeros, self.nowhere, first))
        on = torch.where(rank < zeros, first, self.nowhere)
        return torch.stack([off, off, on, on])

    def _of_groups(
        self, x: torch.Tensor, u: torch.Tensor, v: torch.Tensor, kind: torch.Tensor
    ) -> torch.Tensor:
        holders = self.listed[self.starts + (self.place @ x).round().long()]
        member = self.members[_below(u, torch.full_like(u, len(self.members), dtype=torch.int64))]
        group = self.group_of[member]
        other = self.by_family[self.family_start[group] + _below(v, self.family_size[group])]
        mine, theirs = holders.gather(0, group), holders.gather(0, other)
        my_next, their_next = self._seat(group, self.slot_of[theirs]), self._seat(other, self.slot_of[mine])
        rigid = self.in_permutation[group]
        exchanges = (rigid | (kind < self.paired)) & (my_next != self.nowhere) & (their_next != self.nowhere)
        alone = torch.where(rigid, self.nowhere, torch.stack([mine, mine, member, member]))
        return torch.where(exchanges, torch.stack([mine, theirs, my_next, their_next]), alone)

    def _seat(self, group: torch.Tensor, slot: torch.Tensor) -> torch.Tensor:
        """The group's free member in that slot, or `nowhere`."""
        key = group * self.slot_count + slot
        at = torch.searchsorted(self.keys, key)
        return torch.where(self.keys[at] == key, self.seated[at], self.nowhere)


def _below(uniform: torch.Tensor, limit: torch.Tensor) -> torch.Tensor:
    """Random whole numbers below `limit`, even where float32 rounds the product up."""
    return torch.minimum((uniform * limit).long(), limit - 1)
