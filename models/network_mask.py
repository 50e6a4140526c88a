"""Pruning a torch network under a budget."""

from collections.abc import Callable
from typing import Any

from discopt.expressions.functions import function
from discopt.expressions.variables import Binary
from discopt.model import Model
from discopt.models._inputs import Axis, Data, numbers


def network_mask(loss: Callable[[Any], Any], costs: Data, budget: float) -> Model:
    """Keep the units of a network that give the least loss, within a budget. ``x[i]`` is 1 if unit i stays.

    `loss` maps a torch tensor of masks (agents, units) to the masked network's losses (agents,).

    >>> import torch
    >>> outputs = torch.tensor([3.0, 0.5, 2.0])
    >>> model = network_mask(lambda masks: (masks @ outputs - 5) ** 2, costs=[1, 1, 1], budget=2)
    >>> model.solve()["x"].tolist()
    [1, 0, 1]
    """
    units = Axis("units")
    costs, budget = numbers("costs", costs, units), numbers("budget", budget)

    x = Binary("x", units.index)
    return Model().minimize(function(loss, x)).subject_to(costs @ x <= budget, name="budget")
