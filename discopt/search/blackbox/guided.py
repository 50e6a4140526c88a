"""For slow functions: a model of the calls so far chooses the next among the neighbours of good points."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr

from discopt.program.program import Floats, Indices
from discopt.search.blackbox.surrogate import Process, log_improvement, tamed
from discopt.search.blackbox.trying import Trials

_FIRST = 6  # Scattered points before a model is fitted.
_FITTED = 256  # A fit costs the cube of this.
_NEIGHBOURS, _CLIMBS = 250, 3
_PATIENCE, _LEAST_PATIENCE = (
    3,
    100,
)  # Calls without a gain, for each variable, before another region is tried.


class Guided:
    """`scatter` gives up to so many points, anywhere, that keep the cheap rows."""

    name = "surrogate"

    def __init__(self, trials: Trials, scatter: Callable[[int], Floats]) -> None:
        self._trials, self._scatter, self._scale = trials, scatter, 1 / np.maximum(trials.space.high, 1)
        self.points = np.zeros((0, trials.space.size))
        self.values, self.violations, self._cheap = np.zeros((3, 0))
        self._excess = np.zeros((0, len(trials.costly)))
        self._seen: set[bytes] = set()
        self._settings: tuple[float, float] | None = None
        self._steps = self._since = 0
        """The search of the present region began with the point `_since`."""

    def step(self, count: int) -> None:
        patience = max(_PATIENCE * self._trials.space.size, _LEAST_PATIENCE)
        if len(self.points) > self._since and len(self.points) - self._ranked(self._since)[0] > patience:
            self._since = len(self.points)
        missing = _FIRST - (len(self.points) - self._since)
        chosen = (
            self._promising(count) if missing <= 0 and np.isfinite(self.values).any() else self.points[:0]
        )
        self.learn(chosen if len(chosen) else self._scatter(max(count, missing)))

    def learn(self, points: Floats) -> None:
        trials, points = self._trials, points[self._unseen(points)]
        if not len(points):
            return
        tried = trials.run(points)
        self._seen.update(point.tobytes() for point in points)
        self.points, self._excess = np.vstack([self.points, points]), np.vstack([self._excess, tried.excess])
        self.values, self.violations = (
            np.append(self.values, tried.values),
            np.append(self.violations, tried.violations),
        )
        self._cheap = np.append(self._cheap, trials.cheap.evaluate(trials.space.bits(points)).values)

    @property
    def best(self) -> Floats:
        return self.points[self._ranked(0)[0]]

    def _ranked(self, first: int) -> Indices:
        return first + np.lexsort((self.values[first:], self.violations[first:]))

    def _unseen(self, points: Floats) -> Indices:
        firsts = {point.tobytes(): at for at, point in enumerate(points)}
        return np.array([at for key, at in firsts.items() if key not in self._seen], dtype=np.int64)

    def _fit(self, centre: Floats) -> Process:
        fitted = np.arange(len(self.points))
        if len(fitted) > _FITTED:
            fitted = np.argsort((np.abs(self.points - centre) * self._scale).sum(axis=1), kind="stable")[
                :_FITTED
            ]
        defined = np.isfinite(self.values[fitted])
        # The cheap part of the objective is known, so only the rest is modelled.
        columns = [
            self.values[fitted] - self._cheap[fitted],
            *np.where(defined, self._excess[fitted].T, np.inf),
        ]
        self._steps += 1
        settings = None if self._steps % 8 == 1 else self._settings
        process = Process(
            self.points[fitted] * self._scale, np.column_stack(list(map(tamed, columns))), settings
        )
        self._settings = process.settings
        return process

    def _promising(self, count: int) -> Floats:
        """Climbs the expected improvement, from the region's best point and from another good one."""
        trials, ranked = self._trials, self._ranked(self._since)
        leader = ranked[0]
        process, found, scores = self._fit(self.points[leader]), [self.points[:0]], [np.zeros(0)]
        centres = [self.points[leader], self.points[ranked[min(trials.rng.geometric(0.2), len(ranked) - 1)]]]
        for _ in range(_CLIMBS):
            parts = [trials.feasible(one, trials.moves(one, _NEIGHBOURS // len(centres))) for one in centres]
            points, cheap = (
                np.vstack([part[1] for part in parts]),
                np.concatenate([part[2] for part in parts]),
            )
            if not len(new := self._unseen(points)):
                centres = list(points[:2]) or centres
                continue
            mean, deviation = process.predict(points[new] * self._scale)
            score = log_ndtr(-mean[:, 1:] / deviation[:, 1:]).sum(axis=1)
            if not self.violations[leader]:
                score += log_improvement(mean[:, 0] + cheap[new], deviation[:, 0], self.values[leader])
            found.append(points[new])
            scores.append(score)
            centres = [points[new[score.argmax()]]]
        candidates = np.vstack(found)[np.argsort(-np.concatenate(scores), kind="stable")]
        return candidates[self._unseen(candidates[: 3 * count])[:count]]
