"""Local search whose move is a short run of clause learning: force one flip, and keep the rest if possible.

Propagation carries along counters, gates and whatever else clauses define, so each point that it stands on
is feasible. It follows Polosat (Nadel, 2020), with the objective as one more row.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from discopt.program.face import is_blown_up
from discopt.program.program import Floats
from discopt.search.clauses.tangles import is_tangled
from discopt.search.local.charts import ENTRY
from discopt.search.local.covering import find_covering
from discopt.search.local.literals import Literals, has_literals, is_clausal, literals_of
from discopt.search.local.record_arrays import Array, table
from discopt.search.local.walker import Walk, Walker
from discopt.search.operator import Bid

_ROUNDING = 1e-6  # In least prices: a point as good as the best must fit under the limit.
_CLAUSAL_WEIGHT = 140.0  # The bid among clauses alone, where no other operator comes close.
_FINDING_WEIGHT = 6.0  # A first point is the library's job.
_FEW_PRICES, _MANY_PRICES = 150, 750  # An attempt sets every column to save a price or two, so the bid falls.
_LEARNT, _LEARNT_LITERALS = 4000, 400_000  # Room for learnt clauses: more would slow each propagation.


class Manner(NamedTuple):
    conflicts: int
    """The least limit on those of one attempt."""
    shaking: float = 0.0
    """The share of attempts that force any column at all, and not one that costs."""
    margin: float = 0.0
    """How far above its best the walk may go, in means of the prices that it pays."""


MANNERS = (Manner(4, 0.2), Manner(20, 0.1), Manner(4, 0.5), Manner(20, 0.2, margin=1.5))
"""No one of them is best on most models."""


class ForcingWalk:
    def __init__(self, model: Literals, start: Floats, manner: Manner, seed: int) -> None:
        from discopt.search.local import forcing_kernel as kernel

        self._kernel, self._model = kernel, model
        start = model.extend(start)
        size, price, clauses = len(start), model.price, len(model.clause_starts) - 1
        loads = sparse.vstack([sparse.csr_array(price[None]), model.loads], format="csr")
        by_literal, lengths = loads.T.tocsr(), np.diff(loads.indptr)
        falling = np.lexsort((-loads.data, np.arange(len(lengths)).repeat(lengths)))
        unit = float(price[price > 0].min()) if lengths[0] else 1.0
        self._board = board = kernel.Board(
            walk=table(kernel.WALK, 1, value=np.inf, best=np.inf, clauses=clauses, target=-1, seed=seed),
            columns=table(kernel.COLUMN, size, kept=start),
            truth=np.zeros(2 * size, dtype=np.int8),
            price=price,
            implied_starts=model.implied.indptr.astype(np.uint32),
            implied=model.implied.indices.astype(np.uint32),
            clause_starts=np.pad(model.clause_starts, (0, _LEARNT)).astype(np.uint32),
            literals=np.pad(model.clause_literals, (0, _LEARNT_LITERALS + 2 * size)).astype(np.uint32),
            first_watch=np.zeros(2 * size, dtype=np.int32),
            watches=table(kernel.WATCH, 2 * (clauses + _LEARNT)),
            loads=table(
                kernel.LOAD,
                len(lengths),
                heaviest=np.append(loads.data[falling], 0)[loads.indptr[:-1]],
                first=loads.indptr[:-1],
                end=loads.indptr[1:],
            ),
            by_load=table(ENTRY, loads.nnz, slope=loads.data[falling], index=loads.indices[falling]),
            literal_starts=by_literal.indptr.astype(np.uint32),
            by_literal=table(ENTRY, loads.nnz, slope=by_literal.data, index=by_literal.indices),
            best=start.astype(np.uint8),
            **{
                name: np.zeros(size + 1, np.uint32)
                for name in ("trail", "level_starts", "causes", "met", "dear")
            },
        )
        walk = board.walk
        walk["grain"], walk["limit"] = _ROUNDING * unit, price.sum() + unit
        for name, setting in manner._asdict().items():
            walk[name] = setting
        order = np.random.default_rng(seed).permutation(size)
        self._queue(order[np.argsort(price.reshape(-1, 2).max(axis=1)[order], kind="stable")])
        self._rewatch()

    def _queue(self, order: Array) -> None:
        """The last is decided first."""
        columns, walk = self._board.columns, self._board.walk
        columns["stamp"][order] = np.arange(len(order))
        columns["older"][order] = np.append(self._kernel.NONE, order[:-1])
        columns["newer"][order[:-1]] = order[1:]
        walk["front"], walk["cursor"], walk["stamp"] = order[-1], order[-1], len(order)

    def _rewatch(self) -> None:
        """Have the kernel watch every clause afresh, and propagate again what is settled."""
        board = self._board
        board.first_watch[:] = self._kernel.NONE
        board.loads["room"] = np.append(board.walk["limit"], self._model.capacity)
        board.walk["watched"] = board.walk["head"] = board.walk["is_full"] = 0

    def _forget(self) -> None:
        """Keep the shorter of the learnt clauses, and of equals the newer."""
        board, given = self._board, len(self._model.clause_starts) - 1
        starts = board.clause_starts[given : board.walk["clauses"][0] + 1].astype(np.int64)
        lengths = np.diff(starts)
        kept = np.zeros(len(lengths), dtype=bool)
        kept[np.lexsort((-starts[:-1], lengths))[: len(lengths) // 3]] = True
        literals = board.literals[starts[0] : starts[-1]][kept.repeat(lengths)]
        board.literals[starts[0] :][: len(literals)] = literals
        board.clause_starts[given + 1 :][: kept.sum()] = starts[0] + lengths[kept].cumsum()
        board.walk["clauses"] = given + kept.sum()
        self._rewatch()

    def stand_on(self, point: Floats) -> None:
        """It must be feasible, and better than the best so far."""
        board, point = self._board, self._model.extend(point)
        board.columns["kept"] = board.best[:] = point
        true = 2 * np.arange(len(point)) + board.best
        dear = true[board.price[true] > 0]
        board.dear[: len(dear)], board.walk["dear"], board.walk["left"] = dear, len(dear), 0
        board.walk["value"] = board.walk["best"] = board.price[dear].sum()

    def advance(self, work: int) -> None:
        walk = self._board.walk
        while work > 0 and not walk["is_refuted"][0]:
            self._kernel.search(self._board, work)
            work -= int(walk["work"][0])
            if walk["is_full"][0]:
                self._forget()

    def vary(self) -> None:
        pass

    @property
    def standing(self) -> tuple[float, float]:
        best = float(self._board.walk["best"][0])
        return (0, best + self._model.offset) if best < np.inf else (np.inf, np.inf)

    @property
    def paid(self) -> int:
        """The number of prices in the value of its point."""
        return int(self._board.walk["dear"][0])

    def best(self) -> Floats:
        return self._board.best[: len(self._board.best) - len(self._model.products)].astype(np.float64)


class Forcing(Walker):
    name, weight = "forced flips", 20.0
    patience, growth = 3000.0, 1.2
    _promise = 1.0

    def suits(self) -> bool:
        face, program = self.situation.face, self.situation.program
        if face is None or is_blown_up(face, program) or find_covering(face):
            return False
        self._weight = _CLAUSAL_WEIGHT if is_clausal(face, program) else self.weight
        return has_literals(face) and is_tangled(face, has_rows=True)

    def bid(self) -> Bid | None:
        return Bid(_FINDING_WEIGHT if self.situation.ledger.point is None else self._weight * self._promise)

    def begin(self) -> Walk:
        known = self.known_point()
        start = (self.face.cost < 0).astype(np.float64) if known is None else known
        return ForcingWalk(literals_of(self.face), start, MANNERS[self.walks % len(MANNERS)], self.seed())

    def follow(self, walk: Walk) -> None:
        assert isinstance(walk, ForcingWalk)
        ledger = self.situation.ledger
        best, point = ledger.best, ledger.point
        if point is not None and best < walk.standing[1] - _ROUNDING * abs(best):
            walk.stand_on(self.face.lift(point))
        self._promise = (_FEW_PRICES / min(max(walk.paid, _FEW_PRICES), _MANY_PRICES)) ** 2
