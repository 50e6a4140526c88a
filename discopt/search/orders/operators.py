"""The operators of this folder."""

from discopt.search.operator import Operator
from discopt.search.orders.routes import Routes
from discopt.search.orders.schedules import Schedules
from discopt.search.orders.segments import Segments
from discopt.search.orders.swaps import Swaps
from discopt.search.orders.tours import Tours

OPERATORS: list[type[Operator]] = [Tours, Swaps, Segments, Routes, Schedules]
