"""The ground state of an Ising model."""

from collections.abc import Mapping
from itertools import chain

from discopt.expressions.variables import Spin
from discopt.model import Model
from discopt.models._graphs import Graph, edges, is_networkx
from discopt.models._inputs import Axis, Data, numbers


def ising(couplings: Graph, fields: Data = None) -> Model:
    """Minimise ``s @ couplings @ s + fields @ s`` over spins ``s`` of -1 or +1.

    Every entry of a matrix counts, in either triangle; each edge of a NetworkX graph counts once.
    """
    sites = Axis("spins")
    if isinstance(fields, Mapping) and isinstance(couplings, Mapping):
        fields = dict.fromkeys(chain.from_iterable(couplings), 0) | dict(fields)
        sites.match("fields", len(fields), list(fields))
    if is_networkx(couplings):
        couplings = edges(couplings, sites)
    else:
        couplings = numbers("couplings", couplings, sites, sites)
    fields = None if fields is None else numbers("fields", fields, sites)

    s = Spin("s", sites.index)
    return Model().minimize(s @ (couplings @ s) + (0 if fields is None else fields @ s))
