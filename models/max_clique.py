"""The maximum clique problem."""

from discopt.expressions.variables import Binary
from discopt.model import Model
from discopt.models._graphs import Graph, edges, incidence, missing_edges
from discopt.models._inputs import Axis, Data, numbers


def max_clique(graph: Graph, weights: Data = None) -> Model:
    """Choose the most nodes, or the heaviest by `weights`, of which every two are adjacent.

    ``x[v]`` is 1 if node v is chosen. There is one constraint for each pair of nodes with no edge.
    """
    nodes = Axis("nodes")
    conflicts = incidence(missing_edges(edges(graph, nodes, weighted=False)))
    weights = None if weights is None else numbers("weights", weights, nodes)

    x = Binary("x", nodes.index)
    size = x.sum() if weights is None else weights @ x
    return Model().maximize(size).subject_to(conflicts @ x <= 1, name="no_edge")
