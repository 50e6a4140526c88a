"""The maximum independent set problem."""

from discopt.expressions.variables import Binary
from discopt.model import Model
from discopt.models._graphs import Graph, edges, incidence
from discopt.models._inputs import Axis, Data, numbers


def independent_set(graph: Graph, weights: Data = None) -> Model:
    """Choose the most nodes, or the heaviest by `weights`, of which no two are adjacent.

    ``x[v]`` is 1 if node v is chosen.
    """
    nodes = Axis("nodes")
    conflicts = incidence(edges(graph, nodes, weighted=False))
    weights = None if weights is None else numbers("weights", weights, nodes)

    x = Binary("x", nodes.index)
    size = x.sum() if weights is None else weights @ x
    return Model().maximize(size).subject_to(conflicts @ x <= 1, name="edge")
