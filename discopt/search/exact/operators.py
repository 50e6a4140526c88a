"""The operators of this folder, but for those that open a run."""

from discopt.search.exact.cores import Cores
from discopt.search.exact.dives import Dive, Greedy
from discopt.search.exact.whole import Relax, WholeHighs, WholeTree
from discopt.search.operator import Operator

OPERATORS: list[type[Operator]] = [Greedy, Dive, Relax, WholeTree, Cores, WholeHighs]
