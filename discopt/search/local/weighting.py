"""Row weighting: broken rows grow heavier until the walk leaves them, and the objective while none is broken.

It follows NuPBO (Chu and others, 2023) for bits, and takes the tight moves of Local-MIP (Lin, Zou and Cai,
2024) and the jumps of Feasibility Jump (Luteberget and Sartor, 2023) for other columns.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from discopt.program.face import BLOWN_UP
from discopt.program.program import Floats
from discopt.search.local.charts import Layout, first_layout_of, has_layout, layout_of, promise
from discopt.search.local.literals import is_clausal
from discopt.search.local.record_arrays import table
from discopt.search.local.walker import Walk, Walker
from discopt.search.operator import Bid

_FINDING_WEIGHT, _CLAUSAL_WEIGHT = 32.0, 64.0  # For a first point, and among clauses, it often does best.


class Manner(NamedTuple):
    tenure: int = 0
    """A column that has moved rests for up to so many steps."""
    forced_tenure: int = 3
    """The same after a move that gained nothing."""
    growth: float = 1.0
    """Of the increment at each local optimum, so that old weight counts for ever less."""
    eagerness: float = 0.0
    """The objective's share of an increment while rows are broken and it is no better than the best."""
    noise: float = 0.01
    """The chance that a repair is chosen blindly."""
    nagging: float = 0.0
    """At a feasible local optimum, one soft side gains this many increments and is repaired."""
    memory: int = 0
    """Weights sink by an increment after so many local optima; with 0, never."""


MANNERS = (
    Manner(tenure=3, eagerness=0.3),
    Manner(nagging=3.0),
    Manner(tenure=3, growth=1.001, nagging=3.0),
    Manner(tenure=5, forced_tenure=5, nagging=0.01),
)
"""No one of them is best on most models."""
_SOFT_MANNER = MANNERS[2]  # Among hard and soft clauses it leads, if it is left to run.
FORGETFUL = Manner(memory=6)
"""For a first point only: it is by far the quickest on colourings and the like, but poor with costs."""


class WeightingWalk:
    def __init__(self, layout: Layout, start: Floats, manners: Sequence[Manner], seed: int) -> None:
        from discopt.search.local import weighting_kernel as kernel

        self._kernel, self._terrain, self._manners = kernel, layout.terrain, cycle(manners)
        terrain = layout.terrain
        sides, owner, binary = terrain.sides, terrain.owner, terrain.binary
        size, count = terrain.size, len(terrain.bound)
        excess, sign = sides @ start - terrain.bound, np.where(binary, 1 - 2 * start, 0.0)
        relief = np.maximum(excess, 0)[owner] - np.maximum(
            excess[owner] + sign[sides.indices] * sides.data, 0
        )
        gain = -np.where(binary, sign, 1) * (terrain.cost + terrain.quadratic @ start)
        broken = np.flatnonzero((terrain.fine == 0) & (excess > terrain.give))
        fined = np.flatnonzero((terrain.fine > 0) & (excess > terrain.give))
        self._board = board = kernel.Board(
            walk=table(
                kernel.WALK,
                1,
                value=terrain.value(start),
                best=np.inf,
                least_broken=np.inf,
                increment=1.0,
                price_unit=1 / layout.typical_cost,
                grain=1e-9 * layout.typical_cost,
                broken=len(broken),
                fined=len(fined),
                good=size,
                wanting=size,
                ceiling=layout.ceiling,
                seed=seed,
            ),
            sides=table(
                kernel.SIDE,
                count,
                excess=excess,
                weight=layout.unit,
                reach=layout.reach,
                give=terrain.give,
                unit=layout.unit,
                fine=terrain.fine,
                first=sides.indptr[:-1],
                end=sides.indptr[1:],
                place=-1,
            ),
            columns=table(
                kernel.COLUMN,
                size,
                score=np.bincount(sides.indices, layout.unit[owner] * relief, size),
                gain=gain + np.bincount(sides.indices, terrain.fine[owner] * relief, size),
                sign=sign,
                value=start,
                place=np.arange(size),
                wanted_at=np.arange(size),
                span=terrain.high - terrain.low,
                integral=terrain.integral,
            ),
            low=terrain.low.astype(np.float64),
            high=terrain.high.astype(np.float64),
            links=layout.links,
            broken=np.pad(broken, (0, count - len(broken))).astype(np.uint32),
            fined=np.pad(fined, (0, count - len(fined))).astype(np.uint32),
            heavy=np.zeros(count, dtype=np.uint32),
            good=np.arange(size, dtype=np.uint32),
            wanting=np.arange(size, dtype=np.uint32),
            unsaved=np.zeros(size, dtype=np.uint32),
            best=start.astype(np.float64),
        )
        for listed in (broken, fined):
            board.sides["place"][listed] = np.arange(len(listed))
        self.vary()

    def vary(self) -> None:
        self.manner = next(self._manners)
        for name, setting in self.manner._asdict().items():
            self._board.walk[name] = setting

    def advance(self, work: int) -> None:
        board = self._board
        while work > 0:
            self._kernel.search(board, work)
            work -= int(board.walk["work"][0])
            if (increment := float(board.walk["increment"][0])) >= self._kernel.HEAVIEST:
                for scaled in (board.sides["weight"], board.columns["score"], board.walk["price"]):
                    scaled /= increment
                board.walk["increment"] = 1.0

    @property
    def standing(self) -> tuple[float, float]:
        walk = self._board.walk[0]
        return float(walk["least_broken"]), float(walk["best"])

    def best(self) -> Floats:
        return self._terrain.complete(self._board.best)


class Weighting(Walker):
    """Every other walk starts from the known point, and one in three keeps to the manner that did best."""

    name, weight = "row weighting", 8.0
    variations = len(MANNERS)
    _record, _favourite = (np.inf, np.inf), MANNERS[0]

    def suits(self) -> bool:
        if not has_layout(self.situation.face):
            return False
        program = self.situation.program
        self._weight = _CLAUSAL_WEIGHT if is_clausal(self.face, program) else self.weight * promise(self.face)
        terrain = layout_of(self.face).terrain
        self._is_soft = self._weight == _CLAUSAL_WEIGHT and bool(terrain.fine.any())
        if terrain.size > BLOWN_UP * program.size:
            self._weight /= BLOWN_UP
        return True

    def bid(self) -> Bid | None:
        return Bid(_FINDING_WEIGHT if self.situation.ledger.point is None else self._weight)

    def begin(self) -> Walk:
        is_finding, turn = self.situation.ledger.point is None, self.walks // 2 % len(MANNERS)
        layout = (first_layout_of if is_finding else layout_of)(self.face)
        self._is_tied = layout is not layout_of(self.face)
        start = layout.start(self.known_point() if self.walks % 2 else None)
        manners = MANNERS[turn:] + MANNERS[:turn]
        if self._is_soft and self.walks % 3 == 0:
            manners = (_SOFT_MANNER,) * len(MANNERS)
        manners = (FORGETFUL,) * is_finding + manners
        is_loyal = self.walks % 3 == 1
        return WeightingWalk(layout, start, [self._favourite] if is_loyal else manners, self.seed())

    def is_outdated(self) -> bool:
        return self._is_tied and self.situation.ledger.point is not None

    def follow(self, walk: Walk) -> None:
        assert isinstance(walk, WeightingWalk)
        if walk.standing < self._record:
            self._record, self._favourite = walk.standing, walk.manner
        if walk.manner is FORGETFUL and not walk.standing[0]:
            walk.vary()
