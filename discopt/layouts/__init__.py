"""The layouts of public benchmark sets. Each is read into the data of a bundled model."""

from collections.abc import Callable

from discopt.formats.text import Source
from discopt.layouts import assignments, graphs, knapsacks, set_cover
from discopt.layouts.instance import Instance

__all__ = ["READERS"]

READERS: dict[str, Callable[[Source, int], Instance]] = {
    "knapsack": knapsacks.read_knapsack,
    "knapsack-hard": knapsacks.read_numbered,
    "mkp": knapsacks.read_multidimensional,
    "qkp": knapsacks.read_quadratic,
    "maxcut": graphs.read_max_cut,
    "qubo": graphs.read_qubo,
    "clique": graphs.read_clique,
    "setcover": set_cover.read,
    "gap": assignments.read_generalized,
    "qap": assignments.read_quadratic,
}
