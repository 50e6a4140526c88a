"""The 0-1 knapsack problem."""

from discopt.expressions.variables import Binary
from discopt.model import Model
from discopt.models._inputs import Axis, Data, numbers


def knapsack(values: Data, weights: Data, capacity: float) -> Model:
    """Choose the items of greatest total value whose weights fit the capacity.

    ``x[i]`` is 1 if item i is taken. A dict or Series of values or weights labels the items.

    >>> knapsack([60, 100, 120], [10, 20, 30], 50).solve().objective
    220
    """
    items = Axis("items")
    values, weights = numbers("values", values, items), numbers("weights", weights, items)
    capacity = numbers("capacity", capacity)

    x = Binary("x", items.index)
    return Model().maximize(values @ x).subject_to(weights @ x <= capacity, name="capacity")
