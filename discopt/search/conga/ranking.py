"""How the styles of sweep compare, by their scouts. These tell far sooner than new best points do."""

from __future__ import annotations

import math
from collections import deque

from discopt.search.conga.pace import ANNEAL, REFINE, SCOUT, Role

_RANKED_JOBS = 12
_MEMORY = 0.6
_SELECTIVITY = 3.0  # The style that always ranks first gets e**3 times the scouts of one that is last.
_LEAST_SHARE = 0.08
_SHARPNESS = 3  # Long jobs are shared out by this power of the scouts' shares.
_SCOUTS_FIRST = 3  # For each style, before a long job stakes much time on what they found.


class Ranking:
    def __init__(self, styles: list[str]) -> None:
        self.merit = dict.fromkeys(styles, 0.5)
        self._latest: deque[tuple[str, tuple[float, float]]] = deque(maxlen=_RANKED_JOBS)

    @property
    def is_settled(self) -> bool:
        return len(self._latest) >= _SCOUTS_FIRST * len(self.merit)

    def shares(self, style: str) -> dict[Role, float]:
        """The share of all the sweeps' time that the style deserves in each role."""
        weights = {name: math.exp(_SELECTIVITY * merit) for name, merit in self.merit.items()}
        spare = (1 - _LEAST_SHARE * len(weights)) / sum(weights.values())
        scouting = {name: _LEAST_SHARE + spare * weight for name, weight in weights.items()}
        long = scouting[style] ** _SHARPNESS / sum(share**_SHARPNESS for share in scouting.values())
        long = (long + _LEAST_SHARE) / (1 + _LEAST_SHARE * len(weights))
        own = {SCOUT: scouting[style], REFINE: long, ANNEAL: long}
        return {role: role.time_share * share for role, share in own.items()}

    def record(self, style: str, outcome: tuple[float, float]) -> None:
        """`outcome` is a scout's least (violation, value)."""
        rivals = [other for name, other in self._latest if name != style]
        if rivals:
            won = sum((outcome < other) + 0.5 * (outcome == other) for other in rivals) / len(rivals)
            self.merit[style] += (1 - _MEMORY) * (won - self.merit[style])
        self._latest.append((style, outcome))

    def forget(self) -> None:
        self._latest.clear()
