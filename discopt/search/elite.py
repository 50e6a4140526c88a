"""Good feasible points that differ from one another."""

from __future__ import annotations

import numpy as np

from discopt.program.program import Bits, Floats, Program

_SIZE = 16
_HUGE = 1_000_000  # Nonzeros from which evaluating a runner-up costs more than it is worth.
_ADMITTED = 3  # From one team, so that a single lucky job does not fill the elite.
_DIVERSITY = 0.6  # Weight of the distance to a better point, beside the value, in who has to leave.


class Elite:
    """Best first. Values are the program's, recomputed in float64."""

    def __init__(self, program: Program) -> None:
        self.program, self.intake = program, _ADMITTED if program.nonzeros < _HUGE else 1
        self.points: Bits = np.zeros((0, program.size), dtype=np.uint8)
        self.values: Floats = np.zeros(0)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def best(self) -> float:
        return float(self.values[0]) if len(self) else np.inf

    def admit(self, points: Bits, estimates: Floats) -> None:
        """Consider the most promising of `points`."""
        order = np.argsort(estimates, kind="stable")[: self.intake]
        order = order[estimates[order] <= (self.values[-1] if len(self) == _SIZE else np.finfo(float).max)]
        if not len(order):
            return
        values, violations = self.program.evaluate(points[order])
        # Newcomers go first among equals, which lets the elite drift along a plateau.
        points = np.concatenate([points[order[violations == 0]], self.points])
        values = np.concatenate([values[violations == 0], self.values])
        order = np.argsort(values, kind="stable")
        kept = order[_survivors(points[order])]
        self.points, self.values = points[kept], values[kept]


def _survivors(points: Bits) -> list[int]:
    packed = np.packbits(points, axis=1)
    packed = np.pad(packed, ((0, 0), (0, -packed.shape[1] % 8))).view(np.uint64)
    distance = np.bitwise_count(packed[:, None] ^ packed).sum(axis=2).astype(float)
    distance[np.triu_indices(len(points))] = np.inf
    kept = np.flatnonzero(distance.min(axis=1, initial=np.inf) > 0).tolist()
    while len(kept) > _SIZE:
        nearest = distance[np.ix_(kept, kept)].min(axis=1)
        closeness = np.argsort(np.argsort(-nearest, kind="stable"))
        del kept[int(np.argmax(np.arange(len(kept)) + _DIVERSITY * closeness))]
    return kept
