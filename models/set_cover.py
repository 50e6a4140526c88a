"""The set covering problem."""

from collections.abc import Mapping, Set

from discopt.errors import ModelError
from discopt.expressions.variables import Binary
from discopt.model import Model
from discopt.models._inputs import Axis, Data, numbers


def set_cover(covers: Data, costs: Data = None) -> Model:
    """Choose the cheapest sets that together hold every element. With no costs, choose the fewest.

    `covers` is a matrix that is non-zero at ``[element, set]``, a list of Python sets, or a dict from
    each set's name to its elements. ``x[s]`` is 1 if set s is chosen.
    """
    elements, sets = Axis("elements"), Axis("sets")
    covers = numbers("covers", _memberships(covers, sets), elements, sets) != 0
    costs = None if costs is None else numbers("costs", costs, sets)

    x = Binary("x", sets.index)
    cost = x.sum() if costs is None else costs @ x
    return Model().minimize(cost).subject_to(covers @ x >= 1, name="cover")


def _memberships(covers: Data, sets: Axis) -> Data:
    """Collections of elements as ``{(element, set): 1}``; a matrix as it is."""
    if isinstance(covers, list | tuple) and covers and all(isinstance(members, Set) for members in covers):
        covers = dict(enumerate(covers))
    if not isinstance(covers, Mapping):
        return covers
    sets.match("covers", len(covers), list(covers))
    try:
        # A set's own order changes between processes, which would change the answer for a given seed.
        return {(element, name): 1 for name in covers for element in sorted(covers[name], key=repr)}
    except TypeError:
        raise ModelError("covers must map each set's name to its elements, as in {'a': [1, 2]}.") from None
