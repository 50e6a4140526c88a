"""The travelling salesman problem."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from discopt.errors import ModelError
from discopt.expressions.variables import Permutation
from discopt.model import Model
from discopt.models._graphs import Graph, arcs, is_networkx
from discopt.models._inputs import Axis


def traveling_salesman(distances: Graph) -> Model:
    """Find the shortest round trip through every city. ``x[c, t]`` is 1 if city c is stop t.

    In a dense matrix every trip ``distances[from, to]`` is possible. In a sparse matrix, a dict or a
    NetworkX graph only the listed ones are.
    """
    cities = Axis("cities")
    lengths, roads = _roads(distances, cities)

    x = Permutation("x", (cities.index, cities.size))
    following = x[:, np.roll(np.arange(cities.size), -1)]
    model = Model().minimize((x * (lengths @ following)).sum())
    return model if roads is None else model.subject_to(x <= roads @ following, name="road")


def _roads(distances: Graph, cities: Axis) -> tuple[sparse.csr_array, sparse.csr_array | None]:
    """The length of each trip, and which are possible unless all are."""
    lengths = arcs("distances", distances, cities)
    roads = sparse.csr_array((np.ones(lengths.nnz, dtype=np.int64), lengths.coords), shape=lengths.shape)
    if is_networkx(distances):
        if distances.is_multigraph():
            raise ModelError("distances is a multigraph. Keep the shortest edge between each two cities.")
        if not distances.is_directed():
            lengths, roads = lengths + lengths.T, roads + roads.T
    listed = is_networkx(distances) or sparse.issparse(distances) or isinstance(distances, Mapping)
    return lengths.tocsr(), roads if listed and roads.nnz < cities.size * (cities.size - 1) else None
