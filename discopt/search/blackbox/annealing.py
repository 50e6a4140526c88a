"""For quick functions: annealing, with a logit for each variable that learns which moves are worth a call."""

from __future__ import annotations

import numpy as np

from discopt.program.program import Floats
from discopt.search.blackbox.trying import Trials

_HOT, _COLD = 0.08, 0.002  # Shares of the worse neighbours that are accepted.
_FEWEST, _MOST = 4, 48  # Neighbours in a batch; all but one are wasted if several would be accepted.
_CHOICE = 6  # Moves drawn for each that is tried.
_LEARNING = 0.25
_WEIGHT_STEP = 1.1


class Annealing:
    name = "annealing"

    def __init__(self, trials: Trials, start: Floats) -> None:
        self._trials = trials
        self._logits = np.zeros(2 * trials.space.size)
        """For each variable going down and up: how its moves have ranked of late."""
        self._temperature, self._weight = 0.0, 1.0
        self.restart(start)

    def restart(self, point: Floats) -> None:
        tried = self._trials.run(point[None])
        self._point, self._value, self._violation = point, tried.values[0], tried.violations[0]

    def step(self, progress: float) -> None:
        """`progress` runs from 0, which is hot, to 1."""
        trials, rng, wanted = self._trials, self._trials.rng, _HOT * (_COLD / _HOT) ** progress
        count = int(min(max(1 / wanted, _FEWEST), _MOST))
        moves = trials.moves(self._point, _CHOICE * count)
        directed, used = 2 * moves.places + (moves.changes > 0), moves.changes != 0
        liking = (self._logits[directed] * used).sum(axis=1) + 0.1 * rng.logistic(size=len(used))
        order = np.argsort(-liking)[: 2 * count]
        kept, points, _ = trials.feasible(self._point, moves.take(order))
        if not len(chosen := order[kept[:count]]):
            trials.count += 1
            return
        tried = trials.run(points[:count])
        violations = tried.violations
        energies = tried.values + self._weight * violations
        ranks = 0.5 - (np.argsort(np.argsort(energies)) + 0.5) / len(energies)
        at = directed[chosen][used[chosen]]
        self._logits[at] += _LEARNING * (ranks.repeat(used[chosen].sum(axis=1)) - self._logits[at])
        now = self._value + self._weight * self._violation
        rises = energies - now if np.isfinite(now) else np.where(np.isfinite(energies), -1.0, 0.0)
        if len(worse := rises[(rises > 0) & np.isfinite(rises)]):
            self._temperature = self._temperature or worse.min()
            accepted = np.exp(-worse / self._temperature).mean()
            self._temperature *= np.exp(0.05 * np.clip(1 - accepted / wanted, -4, 1))
        margins = rises + self._temperature * np.log1p(-rng.random(len(rises)))
        if margins[best := margins.argmin()] <= 0:
            self._point, self._value, self._violation = points[best], tried.values[best], violations[best]
        if len(trials.costly):
            self._weight = np.clip(
                self._weight * _WEIGHT_STEP ** (1 if self._violation else -0.5), 1e-12, 1e12
            )
