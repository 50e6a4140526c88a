"""The maximum cut problem."""

from discopt.expressions.variables import Binary
from discopt.model import Model
from discopt.models._graphs import Graph, edges
from discopt.models._inputs import Axis


def max_cut(graph: Graph) -> Model:
    """Split the nodes in two so that the edges between the sides weigh the most.

    ``x[v]`` is the side of node v.
    """
    nodes = Axis("nodes")
    weights = edges(graph, nodes)
    degrees = weights.sum(axis=0) + weights.sum(axis=1)

    # Edge (u, v) is cut when x[u] + x[v] - 2 x[u] x[v] is 1.
    x = Binary("x", nodes.index)
    return Model().maximize(degrees @ x - 2 * (x @ (weights @ x)))
