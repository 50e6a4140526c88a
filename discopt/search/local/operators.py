"""The operators of this folder."""

from discopt.search.local.chains import Chains
from discopt.search.local.covers import Covers
from discopt.search.local.weighting import Weighting
from discopt.search.operator import Operator

OPERATORS: list[type[Operator]] = [Covers, Weighting, Chains]
