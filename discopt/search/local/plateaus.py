"""Tabu search among packings of equal columns with many conflicts, such as cliques and independent sets.

It swaps one column for another until one more fits, as in the SBTS of Jin and Hao (2015). The counts of
conflicts are kept digit by digit in bit sets, so that a move takes a few dozen machine words.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.program.program import Floats
from discopt.search.local.covering import Covering, find_covering
from discopt.search.local.record_arrays import Array, table
from discopt.search.local.walker import Walk, Walker

_MOST_COLUMNS = 16_384  # Their conflicts take 32 MB.
_SPARSEST = 200  # Columns for each conflict of one; beyond, lists of conflicts are quicker than bits.
_STEP_WORK = 14


class Manner(NamedTuple):
    leaps: float
    """The chance that a step takes one column for two, though it could take one for one."""
    kicks: float = 0.0
    """The part of that chance that takes any column at all, however many must go."""


MANNERS = (Manner(0.01), Manner(0.05), Manner(0.005), Manner(0.02, 0.02))
"""Random graphs want few leaps, regular ones many, and a packing among busy columns wants kicks."""


def conflict_bits(covering: Covering) -> Array:
    """[columns + 1, words] with a whole number of vectors in each row."""
    pairs, size = covering.pairs, len(covering.cost)
    bits = np.zeros((size + 1, -(-size // 256) * 32), dtype=np.uint8)
    for first in range(0, size, 1024):
        packed = np.packbits(pairs[first : first + 1024].toarray(), axis=1, bitorder="little")
        bits[first : first + len(packed), : packed.shape[1]] = packed
    return bits.view("<u8").astype(np.uint64, copy=False)


class PlateauWalk:
    def __init__(self, covering: Covering, conflicts: Array, manner: int, seed: int) -> None:
        from discopt.search.local import plateau_kernel as kernel

        self._kernel, self._covering, self._manner = kernel, covering, manner - 1
        self._words = words = conflicts.shape[1]
        sets = np.zeros(kernel.BEST + kernel.STRIDE, dtype=np.uint64)
        beyond = np.arange(64 * words) >= len(covering.cost)
        sets[kernel.BARRED :][:words] = np.packbits(beyond, bitorder="little").view("<u8")
        walk = table(kernel.WALK, 1, seed=seed)
        self._board = kernel.Board(walk, conflicts, sets, np.full(kernel.CALENDAR, -1, dtype=np.int64))
        self.vary()

    def vary(self) -> None:
        self._manner = (self._manner + 1) % len(MANNERS)
        for name, chance in MANNERS[self._manner]._asdict().items():
            self._board.walk[name] = chance * self._kernel.CERTAIN

    def advance(self, work: int) -> None:
        self._kernel.search(self._board, 1 + work // (_STEP_WORK + self._words // 4))

    @property
    def standing(self) -> tuple[float, float]:
        cost = self._covering.cost
        return 0, self._covering.offset + float(cost[0]) * (len(cost) - int(self._board.walk["best"][0]))

    def best(self) -> Floats:
        words = self._board.sets[self._kernel.BEST :][: self._words].astype("<u8")
        packed = np.unpackbits(words.view(np.uint8), count=len(self._covering.cost), bitorder="little")
        return self._covering.point(packed == 0)


class Plateaus(Walker):
    name, weight = "plateau search", 150.0
    patience, growth, variations = 50.0, 1.2, len(MANNERS)

    def suits(self) -> bool:
        covering = find_covering(self.face) if self.has_face else None
        if covering is None or not is_dense_packing(covering):
            return False
        self._covering, self._conflicts = covering, conflict_bits(covering)
        return True

    def begin(self) -> Walk:
        return PlateauWalk(self._covering, self._conflicts, self.walks, self.seed())


def is_dense_packing(covering: Covering) -> bool:
    size = len(covering.cost)
    equal = not covering.rows.nnz and covering.has_one_cost
    return bool(equal and size <= min(_MOST_COLUMNS, _SPARSEST * covering.height))
