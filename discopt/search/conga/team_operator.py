"""What the population's operators have in common."""

from __future__ import annotations

from discopt.backends.contract import Engine
from discopt.search.conga.population import Population
from discopt.search.operator import HOST, Bid, Operator
from discopt.search.situation import Situation

_ON_DEVICE = 12.0  # Where the device has no thread of its own, bids this much higher still keep it at work.


class TeamOperator(Operator):
    """Write `bid` and `plan`. A turn is one job for `engine`, and yields `Samples`."""

    self_contained = True

    def __init__(
        self, situation: Situation, population: Population, name: str, kind: str, engine: Engine | None = None
    ) -> None:
        """`kind` is the engine's word for the job. `engine` is the population's own, or its rival."""
        super().__init__(situation)
        self.population, self.name, self.kind = population, name, kind
        self.engine = engine or population.engine
        is_own = self.engine is population.engine
        self.place = population.device if is_own and self.engine.on_device(kind) else HOST

    def claim(self) -> Bid | None:
        return None if self.is_lost else self.bid()

    @property
    def is_lost(self) -> bool:
        """Its device has failed, and the host goes on without it."""
        return self.place != HOST and not self.engine.on_device(self.kind)

    @property
    def precedence(self) -> float:
        """A factor on a bid. It favours a device that the user chose, and whose sweeps are the host's."""
        population, engine = self.population, self.engine
        is_chosen = self.place != HOST and engine.rival is None and population.clock.timed
        return _ON_DEVICE if is_chosen and not any(map(engine.on_device, population.pools)) else 1.0
