"""Which variables may move, alone and together."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from discopt.backends.cpu.kernel_arrays import Array, unsigned
from discopt.backends.cpu.network.layout import Layout
from discopt.backends.cpu.network.tables import starts_of
from discopt.program.program import Indices, Mask
from discopt.program.structure import Structure


class Neighbourhood(NamedTuple):
    """Only free variables appear. Item i of a list with `*_starts` owns ``starts[i]:starts[i + 1]``."""

    singles: Array
    """The variables outside the groups."""
    sharer_starts: Array
    sharers: Array
    """By sum: the singles that enter it."""
    digit_starts: Array
    digits: Array
    """By number: singles that act as its binary digits, lowest first."""
    member_starts: Array
    members: Array
    """By one-hot group. The groups of permutations come last."""
    slots: Array
    """For each of `members`, its slot; if it has none, a negative number for its place in the group."""
    loose_groups: int
    """How many groups are in no permutation."""


def doubled(layout: Layout) -> Mask:
    """[variables] whose every effect is twice that of the variable before, by a random projection."""
    size, rng = len(layout.entry_starts) - 1, np.random.default_rng(0)
    of_sum, of_variable = rng.uniform(1, 2, len(layout.constants)), rng.uniform(1, 2, size)
    entries, partners = layout.entries, layout.partners

    def totals(starts: Array, values: Array) -> Array:
        return np.bincount(np.repeat(np.arange(size), np.diff(starts)), values, size)

    # A square makes digits partners of one another, and adds to their weights: only sums without tell.
    plain = totals(layout.entry_starts, (entries["field"] < 0) * entries["weight"] * of_sum[entries["sum"]])
    paired = totals(layout.partner_starts, partners["weight"] * of_variable[partners["variable"]])
    effect = np.where(plain != 0, plain, paired)
    return np.append(False, np.isclose(effect[1:], 2 * effect[:-1], rtol=1e-9, atol=0) & (effect[1:] != 0))


def neighbourhood(layout: Layout, structure: Structure, twice: Mask, free: Indices) -> Neighbourhood:
    """`twice` is `doubled(layout)`."""
    is_free = np.zeros(len(twice), dtype=bool)
    is_free[free] = True
    is_single = is_free & (structure.group_of < 0)
    sums = layout.entries["sum"]
    entered = np.repeat(is_single, np.diff(layout.entry_starts))
    shape = len(twice), len(layout.constants)
    sharers = sparse.csr_array((entered, sums, layout.entry_starts), shape=shape).T.tocsr()
    sharers.eliminate_zeros()

    follows = twice & is_single & np.roll(is_single, 1)
    digits = np.flatnonzero(follows | np.roll(follows, -1))

    bound = np.zeros(structure.group_count, dtype=bool)
    for square in structure.permutations:
        bound[structure.group_of[square[:, 0]]] = True
    group = structure.group_of[structure.members]
    place = np.arange(len(group)) - structure.group_starts[group]
    kept = np.flatnonzero(is_free[structure.members])
    kept = kept[np.argsort(bound[group[kept]], kind="stable")]
    members, opens = structure.members[kept], np.diff(group[kept], prepend=-1) != 0
    return Neighbourhood(
        singles=unsigned(np.flatnonzero(is_single)),
        sharer_starts=unsigned(sharers.indptr),
        sharers=unsigned(sharers.indices),
        digit_starts=unsigned(np.append(np.flatnonzero(~follows[digits]), len(digits))),
        digits=unsigned(digits),
        member_starts=starts_of(np.cumsum(opens) - 1, int(opens.sum())),
        members=unsigned(members),
        slots=np.where(structure.slot_of[members] >= 0, structure.slot_of[members], -1 - place[kept]).astype(
            np.int64
        ),
        loose_groups=int((opens & ~bound[group[kept]]).sum()),
    )
