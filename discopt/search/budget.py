"""Time for a piece of work: read from the clock, or counted from the work itself."""

from __future__ import annotations

from time import perf_counter

from discopt.search.finding import Stop


class Budget:
    """A `reproducible` budget never looks at the clock: it adds up the estimates given to `charge`."""

    def __init__(self, seconds: float, stop: Stop, reproducible: bool) -> None:
        self.seconds, self.stop, self.reproducible = seconds, stop, reproducible
        self._started, self._charged = perf_counter(), 0.0

    def charge(self, estimate: float) -> None:
        self._charged += estimate

    @property
    def spent(self) -> float:
        return self._charged if self.reproducible else perf_counter() - self._started

    @property
    def left(self) -> float:
        return self.seconds - self.spent

    @property
    def over(self) -> bool:
        return self.left <= 0 or self.stop()
