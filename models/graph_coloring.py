"""The graph colouring problem."""

from numbers import Integral

import numpy as np

from discopt.errors import ModelError
from discopt.expressions.variables import Binary, OneHot
from discopt.model import Model
from discopt.models._graphs import Graph, edges, incidence
from discopt.models._inputs import Axis


def graph_coloring(graph: Graph, colors: int | None = None) -> Model:
    """Colour the nodes with the fewest colours, at most `colors`, so that adjacent nodes differ.

    ``x[v, c]`` is 1 if node v has colour c, and ``used[c]`` is 1 if colour c is paid for.
    """
    nodes = Axis("nodes")
    ends = incidence(edges(graph, nodes, weighted=False))
    degrees = ends.sum(axis=0)
    if colors is None:
        colors = _enough_colors(degrees)
    elif not isinstance(colors, Integral) or colors < 1:
        raise ModelError(f"colors must be a whole number of at least 1, not {colors!r}.")

    x, used = OneHot("x", (nodes.index, colors)), Binary("used", colors)
    model = Model().minimize(used.sum()).subject_to(ends @ x <= used, name="edge")
    # Any edge pays for a colour that nodes without one can share, but they must not take another.
    return model.subject_to(x <= used, name="used") if (degrees == 0).any() else model


def _enough_colors(degrees: np.ndarray) -> int:
    """Welsh and Powell's bound: colouring greedily by falling degree never needs more."""
    ranks = np.arange(1, len(degrees) + 1)
    return int(np.minimum(np.sort(degrees)[::-1] + 1, ranks).max(initial=1))
