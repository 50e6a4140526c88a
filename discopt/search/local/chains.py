"""Annealing whose move is a chain: one change carries along whatever the rows then call for.

So a 1 moves within its group, an amount shifts within an equality, a flow finds another path, and gates,
indicators and maxima follow their inputs. Only the rows' sums are kept, so long rows cost little.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.program.program import Floats
from discopt.search.local.charts import Layout, has_layout, layout_of, promise
from discopt.search.local.record_arrays import table
from discopt.search.local.walker import Walk, Walker
from discopt.search.operator import Bid

_COOLING = 0.1  # Over a stint, the share of uphill chains that are taken falls by this factor.
_EQUALITY = 10.0  # A broken equality weighs this much more at first, since a chain can nearly always mend it.
_FEWEST_RISES, _MEMORY = 30, 0.9  # For the histogram that sets the temperature.


class Manner(NamedTuple):
    acceptance: float = 0.003
    """The share of uphill chains that are taken at first."""
    level: bool = False
    """Only those count for it that leave as many sides broken as they found."""
    depth: int = 4
    """The least limit on a chain's length. Limits are drawn with a heavy tail."""
    effort: int = 250
    """Entries visited to choose one repair."""
    firming: float = 0.01
    compounding: float = 1.0
    """After each chain one broken side's weight is multiplied by this, and grows by `firming` units."""
    kick: float = 0.0
    """What being broken at all counts for, in the side's units."""


MANNERS = (
    Manner(),
    Manner(acceptance=0.05, level=True, firming=0.1),
    Manner(firming=0.1, compounding=1.02, kick=30.0),
    Manner(depth=8, effort=600, compounding=1.01),
)
"""No one of them is best on most models."""


class ChainWalk:
    def __init__(self, layout: Layout, start: Floats, manner: int, seed: int, stint: float = 1e6) -> None:
        from discopt.search.local import chain_kernel as kernel

        self._kernel, self._terrain, self._stint, self._done = kernel, layout.terrain, stint, 0
        self._manner = chosen = MANNERS[manner % len(MANNERS)]
        terrain, entries = layout.terrain, layout.links.by_side
        sides, columns, size, count = terrain.sides, terrain.columns, terrain.size, len(terrain.bound)
        excess = sides @ start - terrain.bound
        broken = np.flatnonzero((terrain.fine == 0) & (excess > terrain.give))
        saves = (entries["slope"] * terrain.cost[entries["index"]] < 0) & ~terrain.equal[terrain.owner]
        saves &= entries["index"] != layout.ceiling
        savers = np.append(0, np.cumsum(saves))[sides.indptr]
        self._heats = 2 ** (np.arange(kernel.BINS) / 2)
        self._chances = np.exp(-self._heats * 2**0.25 / self._heats[:, None])
        self._board = board = kernel.Board(
            walk=table(
                kernel.WALK,
                1,
                value=terrain.value(start),
                best=np.inf,
                least_broken=np.inf,
                grain=1e-9 * layout.typical_cost,
                strictness=3 * layout.typical_cost,
                broken=len(broken),
                ceiling=layout.ceiling,
                seed=seed,
                **{
                    name: value
                    for name, value in chosen._asdict().items()
                    if name in (kernel.WALK.names or ())
                },
            ),
            sides=table(
                kernel.SIDE,
                count,
                excess=excess,
                weight=layout.unit * np.where(terrain.equal, _EQUALITY, 1),
                fine=terrain.fine,
                give=terrain.give,
                kick=chosen.kick / np.where(layout.unit > 0, layout.unit, np.inf),
                reach=np.where(np.diff(savers) > 0, layout.reach, -np.inf),
                unit=layout.unit,
                first=sides.indptr[:-1],
                end=sides.indptr[1:],
                savers=savers[:-1],
                savers_end=savers[1:],
                place=-1,
                equal=terrain.equal,
            ),
            columns=table(
                kernel.COLUMN,
                size,
                value=start,
                cost=terrain.cost + terrain.quadratic @ start,
                low=terrain.low,
                high=terrain.high,
                first=columns.indptr[:-1],
                end=columns.indptr[1:],
                integral=terrain.integral,
            ),
            links=layout.links,
            savers=entries[saves],
            broken=np.pad(broken, (0, count - len(broken))).astype(np.uint32),
            hurt=np.zeros(kernel.PENDING, dtype=np.uint32),
            freed=np.zeros(kernel.PENDING, dtype=np.uint32),
            stuck=(start >= terrain.high).astype(np.int8) - (start <= terrain.low),
            trail=table(kernel.MOVE, kernel.LONGEST),
            familiar=np.random.default_rng(seed).integers(size, size=size // 4 + 1, dtype=np.uint32),
            rises=np.zeros(kernel.BINS),
            unsaved=np.zeros(size, dtype=np.uint32),
            best=start.astype(np.float64),
        )
        board.sides["place"][broken] = np.arange(len(broken))

    def advance(self, work: int) -> None:
        board = self._board
        if (seen := board.rises.sum()) > _FEWEST_RISES:
            wanted = self._manner.acceptance * _COOLING ** min(self._done / self._stint, 1)
            heat = np.interp(wanted, (self._chances * board.rises).sum(axis=1) / seen, self._heats)
            board.walk["temperature"] = heat * board.walk["grain"]
            board.rises[:] *= _MEMORY
        self._done += work
        self._kernel.search(board, work)

    def vary(self) -> None:
        self._done = 0

    @property
    def standing(self) -> tuple[float, float]:
        walk = self._board.walk[0]
        return float(walk["least_broken"]), float(walk["best"])

    def best(self) -> Floats:
        return self._terrain.complete(self._board.best)


class Chains(Walker):
    name, weight = "chains", 5.0
    patience, growth = 800.0, 1.15

    def suits(self) -> bool:
        return has_layout(self.situation.face)

    def bid(self) -> Bid | None:
        return Bid(self.weight * (1.0 if self.situation.ledger.point is None else promise(self.face)))

    def begin(self) -> Walk:
        layout = layout_of(self.face)
        return ChainWalk(layout, layout.start(self.known_point()), self.walks, self.seed(), self.stint)
