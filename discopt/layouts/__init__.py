"""The layouts of public benchmark sets. Each is read into the bundled model of its problem."""

from collections.abc import Callable

from discopt.formats.text import Source
from discopt.layouts import assignments, graphs, knapsacks, set_cover
from discopt.model import Model

__all__ = ["READERS"]

READERS: dict[str, Callable[[Source, int], Model]] = {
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
