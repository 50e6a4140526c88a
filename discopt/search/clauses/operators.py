"""The operators of this folder."""

from discopt.search.clauses.learning import Learning
from discopt.search.clauses.neighbourhoods import MoreNeighbourhoods, Neighbourhoods
from discopt.search.clauses.rounding import Rounding
from discopt.search.operator import Operator

OPERATORS: list[type[Operator]] = [Rounding, Learning, Neighbourhoods, MoreNeighbourhoods]
