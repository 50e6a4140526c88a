"""The generalised assignment problem."""

from discopt.expressions.variables import OneHot
from discopt.model import Model
from discopt.models._inputs import Axis, Data, dense, numbers


def generalized_assignment(costs: Data, uses: Data, capacities: Data) -> Model:
    """Give each job to one agent, at the least cost, keeping every agent within its capacity.

    `costs` and `uses` have a row per job and a column per agent. ``x[j, a]`` is 1 if agent a does job j.
    """
    jobs, agents = Axis("jobs (rows)"), Axis("agents (columns)")
    costs = dense(numbers("costs", costs, jobs, agents))
    uses = dense(numbers("uses", uses, jobs, agents))
    capacities = numbers("capacities", capacities, agents)

    x = OneHot("x", (jobs.index, agents.index))
    loads = (uses * x).sum(axis=0)
    return Model().minimize((costs * x).sum()).subject_to(loads <= capacities, name="capacity")
