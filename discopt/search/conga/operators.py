"""The population's operators."""

from __future__ import annotations

from discopt.search.conga.descent import Descent
from discopt.search.conga.momentum import Momentum
from discopt.search.conga.population import Population
from discopt.search.conga.sweeps import Sweeps
from discopt.search.operator import Operator
from discopt.search.situation import Situation


def operators_of(population: Population, situation: Situation) -> list[Operator]:
    return [
        Descent(situation, population),
        *([Momentum(situation, population)] if population.has_momentum else []),
        *(Sweeps(situation, population, style) for style in population.pools),
    ]
