"""A run's sense of time."""

from __future__ import annotations

from discopt.search.tracker import Tracker

_HEAD_START = 0.02  # Seconds; so much of the time before the search counts towards the length of its turns.
_LONGEST_UNTIMED = 0.25  # Seconds of nominal work; keeps `generations` a limit in proportion.
_NOMINAL_THREADS = 2


class Clock:
    """With `timed`, the real one. Otherwise nominal costs alone, so that runs repeat exactly."""

    def __init__(self, tracker: Tracker, timed: bool) -> None:
        self.tracker, self.timed = tracker, timed
        self.work = 0.0
        """Seconds that finished turns took, summed over threads."""
        self._began = max(tracker.seconds_searched - _HEAD_START, 0.0)

    @property
    def elapsed(self) -> float:
        return self.tracker.seconds_searched - self._began if self.timed else self.work / _NOMINAL_THREADS

    def share_of_rest(self, share: float) -> float:
        """That share of the time left, or of the time so far in a run without a clock."""
        return share * (self.tracker.seconds_left if self.timed else self.elapsed + 1)

    @property
    def longest(self) -> float:
        return self.tracker.seconds_left if self.timed else _LONGEST_UNTIMED
