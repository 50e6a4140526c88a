"""The operators of this folder."""

from discopt.search.columns.exact_sums import ExactSums
from discopt.search.columns.pricing import Pricing
from discopt.search.columns.repacking import Repack
from discopt.search.operator import Operator

OPERATORS: list[type[Operator]] = [Pricing, Repack, ExactSums]
