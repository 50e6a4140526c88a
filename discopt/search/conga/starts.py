"""Where sweeps begin, and which variables they may change."""

from __future__ import annotations

import numpy as np

from discopt.program.program import Bits, Floats, Indices, Mask
from discopt.program.structure import Structure
from discopt.search.conga.guide import Guide

_SMALLEST_CORE = 40


def conform(structure: Structure, preference: Floats) -> Bits:
    """The point that follows the signs of `preference` as far as groups and permutations allow."""
    point = (preference > 0).astype(np.uint8)
    if structure.group_count:
        members, starts = structure.members, structure.group_starts[:-1]
        liking = preference[members]
        top = np.repeat(np.maximum.reduceat(liking, starts), np.diff(structure.group_starts))
        point[members] = 0
        point[np.maximum.reduceat(np.where(liking == top, members, -1), starts)] = 1
    for square in structure.permutations:
        if (point[square].sum(axis=0) != 1).any():
            point[square] = _assign(preference[square])
    return point


def _assign(preference: Floats) -> Bits:
    """Greedily, row by row: the sweeps do the rest."""
    result = np.zeros(preference.shape, dtype=np.uint8)
    left = preference.astype(np.float64)
    for row in np.argsort(-left.max(axis=1)):
        column = left[row].argmax()
        result[row, column], left[:, column] = 1, -np.inf
    return result


def fresh_starts(guide: Guide, free: Mask, agents: int, rng: np.random.Generator) -> Bits:
    """Samples of the hot sigmoid on the free variables, and the likelier value on the rest."""
    structure = guide.structure
    if not guide.informed and not structure.group_count:
        return np.zeros((agents, len(free)), dtype=np.uint8)
    # Agents soon part by their own noise, so a few distinct starts serve a team of any size.
    distinct = min(agents, max(1, 20_000 // len(free)), 4)
    noise = (rng.logistic(size=len(free)) * free for _ in range(distinct))
    return np.stack([conform(structure, guide.logits + each) for each in noise])[np.arange(agents) % distinct]


def core(guide: Guide, reach: float) -> Mask:
    """The variables whose reduced cost is within `reach`, and at least a few."""
    free = guide.certainty <= reach
    free[guide.least_certain_first[:_SMALLEST_CORE]] = True
    return free


def movable(structure: Structure, free: Mask, starts: Bits) -> Indices:
    """`free`, grown so that a group with a free member can give up its 1, and permutations are whole."""
    free = free.copy()
    for square in structure.permutations:
        free[square] = free[square].any()
    if structure.group_count:
        members, group = structure.members, structure.group_of[structure.members]
        opened = np.bincount(group, free[members], structure.group_count) > 0
        free[members] |= opened[group] & starts[:, members].any(axis=0)
    return np.flatnonzero(free)
