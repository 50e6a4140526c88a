"""The population's operators."""

from __future__ import annotations

from discopt.search.conga.cluster_descent import ClusterDescent, has_clusters
from discopt.search.conga.descent import Descent
from discopt.search.conga.momentum import Momentum
from discopt.search.conga.population import Population
from discopt.search.conga.sweeps import Sweeps
from discopt.search.operator import Operator
from discopt.search.situation import Situation


def operators_of(population: Population, situation: Situation) -> list[Operator]:
    engines, settings = population.momentum_engines, population.settings
    clustered = settings.evolution and settings.epochs is None and has_clusters(population.program)
    return [
        Descent(situation, population),
        *(Momentum(situation, population, engine) for engine in engines),
        *(Sweeps(situation, population, style) for style in population.pools),
        *(ClusterDescent(situation, population, engine) for engine in engines[-1:] if clustered),
    ]
