"""The multidimensional knapsack problem."""

from discopt.expressions.variables import Binary
from discopt.model import Model
from discopt.models._inputs import Axis, Data, numbers


def multidimensional_knapsack(values: Data, weights: Data, capacities: Data) -> Model:
    """Choose the items of greatest total value that fit every capacity.

    Item i uses ``weights[r, i]`` of resource r. ``x[i]`` is 1 if it is taken.
    """
    items, resources = Axis("items"), Axis("resources")
    values = numbers("values", values, items)
    weights = numbers("weights", weights, resources, items)
    capacities = numbers("capacities", capacities, resources)

    x = Binary("x", items.index)
    return Model().maximize(values @ x).subject_to(weights @ x <= capacities, name="capacity")
