"""What the population's operators have in common."""

from __future__ import annotations

from discopt.search.conga.population import Population
from discopt.search.operator import HOST, Bid, Operator
from discopt.search.situation import Situation


class TeamOperator(Operator):
    """Write `bid` and `plan`. A turn is one job for the engine, and yields `Samples`."""

    self_contained = True

    def __init__(self, situation: Situation, population: Population, name: str, kind: str) -> None:
        """`kind` is the engine's word for the job."""
        super().__init__(situation)
        self.population, self.name = population, name
        self.place = population.device if population.engine.on_device(kind) else HOST

    def claim(self) -> Bid | None:
        return self.bid()
