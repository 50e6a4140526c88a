"""The quadratic knapsack problem."""

from discopt.expressions.variables import Binary
from discopt.model import Model
from discopt.models._inputs import Axis, Data, numbers


def quadratic_knapsack(values: Data, pair_values: Data, weights: Data, capacity: float) -> Model:
    """A knapsack in which taking both i and j earns ``pair_values[i, j]`` on top.

    Every entry counts, so give each pair in one triangle only. ``x[i]`` is 1 if item i is taken.
    """
    items = Axis("items")
    values, weights = numbers("values", values, items), numbers("weights", weights, items)
    pair_values = numbers("pair_values", pair_values, items, items)
    capacity = numbers("capacity", capacity)

    x = Binary("x", items.index)
    profit = values @ x + x @ (pair_values @ x)
    return Model().maximize(profit).subject_to(weights @ x <= capacity, name="capacity")
