"""The operators of this folder."""

from discopt.search.local.chains import Chains
from discopt.search.local.covers import Covers
from discopt.search.local.drift import Drift
from discopt.search.local.forcing import Forcing
from discopt.search.local.gates import Gates
from discopt.search.local.plateaus import Plateaus
from discopt.search.local.weighting import Weighting
from discopt.search.operator import Operator

OPERATORS: list[type[Operator]] = [Plateaus, Covers, Drift, Gates, Forcing, Weighting, Chains]
