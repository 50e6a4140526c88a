"""Layouts of the assignment problems."""

from discopt.formats.text import Source
from discopt.layouts.cursor import Cursor
from discopt.layouts.instance import Instance


def read_generalized(source: Source, index: int) -> Instance:
    """``m n``, m rows of n costs, m rows of n uses, m capacities: m agents and n jobs.

    OR-Library's files start with the number of instances, on a line of its own.
    """
    cursor, instances = Cursor(source), 1
    if cursor.left_on_line == 1 and len(cursor.rest) > 1:
        first, second = cursor.rest[:2].numbers("a count").tolist()
        if len(cursor.rest) != 2 + first * (2 * second + 1):
            instances = cursor.size("instances")
    cursor.check_index(index, instances)
    for instance in range(instances):
        agents, jobs = cursor.size("agents"), cursor.size("jobs")
        cursor.check_limit(agents * jobs, "variables")
        costs, uses = cursor.numbers("costs", agents, jobs), cursor.numbers("uses", agents, jobs)
        capacities = cursor.numbers("capacities", agents)
        if instance == index:
            wanted = costs.T, uses.T, capacities
    cursor.finish()
    return Instance("generalized_assignment", *wanted)


def read_quadratic(source: Source, index: int) -> Instance:
    """QAPLIB: ``n``, then two n x n matrices."""
    cursor = Cursor(source)
    cursor.check_index(index)
    size = cursor.size("facilities")
    cursor.check_limit(size * size, "variables")
    flows, distances = cursor.numbers("flows", size, size), cursor.numbers("distances", size, size)
    cursor.finish()
    return Instance("quadratic_assignment", flows, distances)
