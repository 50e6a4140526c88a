"""Random neighbours of a point, in batches, that keep its groups and permutations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.program.integers import Integers
from discopt.program.program import Bits, Floats, Indices, Program
from discopt.program.structure import Structure

KINDS = STEP, SHIFT, DOUBLE, REGROUP, EXCHANGE = range(5)
"""One variable; one up and one down; any two; a group's 1 to another member; two groups' slots."""


class Moves(NamedTuple):
    kinds: Indices
    places: Indices
    """[moves, 4]"""
    changes: Floats
    """[moves, 4] 0 where a move has fewer parts."""

    def take(self, chosen: Indices) -> Moves:
        return Moves(self.kinds[chosen], self.places[chosen], self.changes[chosen])


class Space:
    """Points here hold integers, not their bits."""

    def __init__(self, program: Program, structure: Structure, rng: np.random.Generator) -> None:
        self._integers, self._structure, self._rng = Integers.of(program), structure, rng
        self.high = self._integers.high
        self.size, self._plain = len(self.high), len(self.high) == program.size
        grouped = np.bincount(self._integers.owner, structure.group_of >= 0, self.size) > 0
        self._free = np.flatnonzero(~grouped)
        self._members = self._integers.owner[structure.members]
        self._group = structure.group_of[structure.members]
        self._slot = structure.slot_of[structure.members]
        self._keys = self._group * (program.row_count + 1) + self._slot
        self._by_key, self._slots = np.argsort(self._keys), program.row_count + 1
        free, groups = len(self._free), structure.group_count
        self.possible = np.array([free > 0, free > 1, free > 1, groups > 0, groups > 1], dtype=float)
        self.odds = self.possible * [1, 1, 0.2, 1, 1] * np.repeat([free, len(self._members)], [3, 2])
        """Of each kind, before anything is known of how often it is feasible."""

    def values(self, bits: Bits) -> Floats:
        return bits.astype(np.float64) if self._plain else np.array(list(map(self._integers.values, bits)))

    def bits(self, points: Floats) -> Bits:
        if self._plain or not len(points):
            return points.astype(np.uint8).reshape(len(points), len(self._integers.owner))
        return np.array(list(map(self._integers.bits, points)))

    def moved(self, point: Floats, moves: Moves) -> Floats:
        points, each = np.tile(point, (len(moves.kinds), 1)), np.arange(len(moves.kinds))
        for places, changes in zip(moves.places.T, moves.changes.T, strict=True):
            points[each, places] += changes
        return points

    def draw(self, point: Floats, count: int, odds: Floats) -> Moves:
        counts = self._rng.multinomial(count, odds / odds.sum())
        places, changes, at = np.zeros((count, 4), dtype=np.int64), np.zeros((count, 4)), 0
        for kind, many in enumerate(counts.tolist()):
            if many:
                fill = self._in_groups if kind >= REGROUP else self._outside_groups
                fill(kind, point, places[at : at + many], changes[at : at + many])
                at += many
        moves = Moves(np.repeat(KINDS, counts), places, changes)
        return moves.take(np.flatnonzero((places[:, 0] != places[:, 1]) | (changes[:, 1] == 0)))

    def _outside_groups(self, kind: int, point: Floats, places: Indices, changes: Floats) -> None:
        rng, free, count = self._rng, self._free, len(places)
        pools = [free, free]
        if kind == SHIFT:
            pools = [free[point[free] < self.high[free]], free[point[free] > 0]]
        for part, pool in enumerate(pools[: 1 + (kind != STEP)]):
            if not len(pool):
                return
            at = places[:, part] = pool[rng.integers(len(pool), size=count)]
            now, high = point[at], self.high[at]
            if self._plain:
                changes[:, part] = 1 - 2 * now
                continue
            up = (
                np.full(count, part == 0)
                if kind == SHIFT
                else (now == 0) | (now < high) & (rng.random(count) < 0.5)
            )
            room = np.where(up, high - now, now)
            length = np.floor((room + 1) ** rng.random(count))  # Short and long steps alike.
            changes[:, part] = np.where(up, length, -length)
        if kind == SHIFT and not self._plain:
            changes[:, :2] = np.abs(changes[:, :2]).min(axis=1, keepdims=True) * [1, -1]

    def _in_groups(self, kind: int, point: Floats, places: Indices, changes: Floats) -> None:
        members, starts, rng = self._members, self._structure.group_starts, self._rng
        held = np.zeros(len(starts) - 1, dtype=np.int64)
        ones = np.flatnonzero(point[members])
        held[self._group[ones]] = ones
        if kind == REGROUP:
            new = rng.integers(len(members), size=len(places))
            places[:, 0], places[:, 1], changes[:, :2] = (
                members[new],
                members[held[self._group[new]]],
                (1, -1),
            )
            return
        groups = rng.integers(len(held), size=(2, len(places)))
        old, others = held[groups], held[groups[::-1]]
        wanted = groups * self._slots + self._slot[others]
        found = self._by_key[
            np.minimum(self._keys.searchsorted(wanted, sorter=self._by_key), len(members) - 1)
        ]
        # With no row between them, two groups exchange the members at the same position.
        alike = np.minimum(starts[groups] + others - starts[groups[::-1]], starts[groups + 1] - 1)
        new = np.where((self._keys[found] == wanted) & (self._slot[others] >= 0), found, alike)
        places[:], changes[:] = members[np.stack([new[0], old[0], new[1], old[1]], axis=1)], (1, -1, 1, -1)
