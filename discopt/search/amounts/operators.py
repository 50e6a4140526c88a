"""The operators of this folder."""

from discopt.search.amounts.levels import Levels
from discopt.search.amounts.reals import Amounts
from discopt.search.amounts.relaxing import FaceBound
from discopt.search.amounts.sites import Sites
from discopt.search.amounts.steps import Steps
from discopt.search.operator import Operator

OPERATORS: list[type[Operator]] = [Amounts, FaceBound, Levels, Sites, Steps]
