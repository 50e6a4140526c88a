"""Time for a piece of work: read from the clock, or counted from the work itself."""

from __future__ import annotations

import math

from discopt.runtime.compiling import now
from discopt.runtime.stopping import Stop


class Budget:
    """A `reproducible` budget never looks at the clock: it adds up the estimates given to `charge`."""

    def __init__(self, seconds: float, stop: Stop, reproducible: bool, horizon: float = math.inf) -> None:
        self.seconds, self.stop, self.reproducible = seconds, stop, reproducible
        self.horizon = horizon
        """Seconds left in the whole run, where it has a time limit."""
        self.start()

    def start(self) -> None:
        self._started, self._charged = now(), 0.0

    def charge(self, estimate: float) -> None:
        self._charged += estimate

    @property
    def spent(self) -> float:
        return self._charged if self.reproducible else now() - self._started

    @property
    def left(self) -> float:
        return self.seconds - self.spent

    @property
    def over(self) -> bool:
        return self.left <= 0 or self.stop()
