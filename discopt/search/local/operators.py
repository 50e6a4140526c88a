"""The operators of this folder."""

from discopt.search.operator import Operator

OPERATORS: list[type[Operator]] = []
