"""The operators of this folder."""

from discopt.search.amounts.reals import Amounts
from discopt.search.operator import Operator

OPERATORS: list[type[Operator]] = [Amounts]
