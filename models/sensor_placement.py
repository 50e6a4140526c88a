"""Sensor placement with diminishing returns."""

from discopt.expressions.functions import log
from discopt.expressions.variables import Binary
from discopt.model import Model
from discopt.models._inputs import Axis, Data, numbers


def sensor_placement(signal: Data, costs: Data, budget: float) -> Model:
    """Choose sites within a budget, for the most information: ``log(1 + signal received)`` per target.

    ``signal[t, i]`` is what a sensor at site i receives from target t. ``x[i]`` is 1 if site i is used.

    >>> sensor_placement([[9, 8, 0], [0, 0, 3]], costs=[1, 1, 1], budget=2).solve()["x"].tolist()
    [1, 0, 1]
    """
    targets, sites = Axis("targets"), Axis("sites")
    signal, costs = numbers("signal", signal, targets, sites), numbers("costs", costs, sites)
    budget = numbers("budget", budget)

    x = Binary("x", sites.index)
    return Model().maximize(log(1 + signal @ x).sum()).subject_to(costs @ x <= budget, name="budget")
