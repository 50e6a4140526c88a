"""Row weighting for covers and packings.

It follows NuMVC (Cai, Su, Luo and Sattar, 2013) and RWLS (Gao, Yao, Weise and Li, 2015), with costs.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from discopt.program.program import Floats
from discopt.search.local.covering import Covering, find_covering
from discopt.search.local.record_arrays import table
from discopt.search.local.walker import Walk, Walker
from discopt.search.operator import Bid

_EVEN_WEIGHT = 80.0  # The bid where costs are alike: no other operator comes close there.
_KEPT = 0.3  # Of the weights, when their mean reaches half the number of columns: NuMVC's figures.
_MOST_WEIGHT = 2**30  # Scores are int32.


class CoverWalk:
    def __init__(self, covering: Covering, start: Floats | None, seed: int) -> None:
        from discopt.search.local import cover_kernel as kernel

        self._kernel, self._covering = kernel, covering
        cost, rows, pairs = covering.cost, covering.rows, covering.pairs
        size, columns = len(cost), rows.T.tocsr()
        padded = -(-size // kernel.BLOCK) * kernel.BLOCK
        numbered = sparse.csr_array((np.arange(pairs.nnz), pairs.indices, pairs.indptr), shape=pairs.shape)
        indices = rows.indptr, rows.indices, columns.indptr, columns.indices, pairs.indptr
        rate = np.pad(cost.max() / np.maximum(cost, 1e-12 * cost.max()), (0, padded - size))
        self._cover = kernel.Cover(
            cost,
            rate.astype(np.float32),
            *(part.astype(np.uint32) for part in (*indices, numbered.T.tocsr().data)),
        )
        # Dropping columns one by one is the greedy way to a packing, and adding them the way to a cover.
        chosen = np.full(size, rows.nnz == 0) if start is None else (start > 0.5) == covering.wanted
        counts = rows @ chosen.astype(np.int32)
        sole = np.bitwise_xor.reduceat(rows.indices * chosen[rows.indices], rows.indptr[:-1])
        bare = np.flatnonzero(counts == 0)
        if not chosen.all():
            owner = np.arange(size).repeat(np.diff(pairs.indptr))
            apart = ~chosen[owner] & ~chosen[pairs.indices] & (owner < pairs.indices)
            bare = np.append(bare, ~np.flatnonzero(apart))
        self._count = rows.shape[0] + pairs.nnz // 2
        self._state = state = kernel.State(
            walk=table(kernel.WALK, 1, value=cost[chosen].sum(), best=np.inf, last=-1, seed=seed),
            rows=table(kernel.ROW, rows.shape[0], count=counts, sole=sole, weight=1),
            pairs=table(kernel.PAIR, pairs.nnz, other=pairs.indices, weight=1),
            pair_place=np.zeros(pairs.nnz, dtype=np.int32),
            bare=np.pad(bare, (0, self._count - len(bare))).astype(np.int32),
            chosen=chosen,
            score=np.zeros(padded, dtype=np.int32),
            order=np.where(np.pad(chosen, (0, padded - size)), 0, kernel.OUT),
            may_add=np.ones(size, dtype=bool),
            least=np.zeros(padded // kernel.BLOCK, dtype=np.int64),
            best=chosen.copy(),
            unsaved=np.zeros(size, dtype=np.uint32),
            is_unsaved=np.zeros(size, dtype=bool),
        )
        state.order[:size] |= np.random.default_rng(seed).permutation(size)
        state.walk["step"], state.walk["bare"], state.walk["cheapest"] = size, len(bare), cost.min()
        state.rows["place"][bare[bare >= 0]] = np.flatnonzero(bare >= 0)
        state.pair_place[~bare[bare < 0]] = np.flatnonzero(bare < 0)
        self._rescore()

    def _rescore(self) -> None:
        state, rows, pairs = self._state, self._covering.rows, self._covering.pairs
        weights, counts = state.rows["weight"], state.rows["count"]
        score = np.where(state.chosen, rows.T @ (weights * (counts == 1)), rows.T @ (weights * (counts == 0)))
        weighted = sparse.csr_array((state.pairs["weight"], pairs.indices, pairs.indptr), shape=pairs.shape)
        state.score[: len(score)] = score + weighted @ (~state.chosen).astype(np.int32)
        state.least[:] = -1
        state.walk["total_weight"] = weights.sum() + weighted.data.sum() // 2

    def advance(self, work: int) -> None:
        state = self._state
        self._kernel.search(self._cover, state, work)
        if state.walk["total_weight"][0] > min(self._count * len(state.chosen) / 2, _MOST_WEIGHT):
            for rows in (state.rows, state.pairs):
                rows["weight"] = np.maximum(_KEPT * rows["weight"], 1)
            self._rescore()

    def vary(self) -> None:
        pass

    @property
    def standing(self) -> tuple[float, float]:
        best = float(self._state.walk["best"][0])
        return (0, best + self._covering.offset) if best < math.inf else (math.inf, math.inf)

    def best(self) -> Floats:
        return self._covering.point(self._state.best)


class Covers(Walker):
    name, weight = "cover search", 16.0
    patience = 10_000.0

    def suits(self) -> bool:
        if (covering := find_covering(self.face) if self.has_face else None) is None:
            return False
        self._covering = covering
        return True

    def bid(self) -> Bid | None:
        return Bid(_EVEN_WEIGHT if self._covering.is_even else self.weight)

    def begin(self) -> Walk:
        return CoverWalk(self._covering, self.known_point() if self.walks % 2 else None, self.seed())
