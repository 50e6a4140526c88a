"""Learning which choices pay, and how large a neighbourhood each can take."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable

import numpy as np

_MEMORY = 0.985  # For each trial.
_DOUBT = 0.6  # Gains that every arm is credited with, and expected to make, before it is tried.
_SHARPNESS = 2.0
_FIRST_STEP, _LAST_STEP, _OWN_STEP = 0.6, 0.06, 0.12  # In the logarithm of a size.


class Bandit:
    """Shares time between arms by their recent gain for each second."""

    def __init__(self) -> None:
        self._records: defaultdict[str, np.ndarray] = defaultdict(lambda: np.zeros(3))

    def choose(self, arms: Iterable[str], random: np.random.Generator) -> str:
        names = list(arms)
        trials, seconds, gains = np.array([self._records[name] for name in names]).T
        total = seconds.sum() + 1e-9
        merit = (_DOUBT + gains) / (_DOUBT + (gains.sum() + _DOUBT) * seconds / total)
        odds = merit**_SHARPNESS * (trials + 1) / (seconds + total / (trials.sum() + 1))
        return names[random.choice(len(names), p=odds / odds.sum())]

    def learn(self, arm: str, seconds: float, gain: float) -> None:
        for record in list(self._records.values()):
            record *= _MEMORY
        self._records[arm] += 1, seconds, gain


class Sizes:
    """A size is a product of factors, so that what one shape learns serves the others too."""

    def __init__(self) -> None:
        self._logs: defaultdict[Hashable, float] = defaultdict(float)
        self._trials: defaultdict[Hashable, int] = defaultdict(int)

    def factor(self, shared: Hashable, *own: Hashable) -> float:
        return math.exp(sum(self._logs[key] for key in (shared, *own)))

    def adapt(self, change: float, shared: Hashable, *own: Hashable) -> None:
        self._trials[shared] += 1
        self._logs[shared] += change * max(_FIRST_STEP / self._trials[shared] ** 0.7, _LAST_STEP)
        for key in own:
            self._logs[key] += change * _OWN_STEP
