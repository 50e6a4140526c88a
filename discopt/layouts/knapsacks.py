"""Layouts of the knapsack problems."""

import numpy as np
from scipy import sparse

from discopt.formats.text import Source
from discopt.layouts.cursor import Cursor, values
from discopt.layouts.instance import Instance


def read_knapsack(source: Source, index: int) -> Instance:
    """``n capacity``, then n lines ``value weight``."""
    cursor = Cursor(source)
    cursor.check_index(index)
    size, capacity = cursor.size("items"), cursor.number("the capacity")
    profits, weights = cursor.table(size, "value weight")
    # Pisinger's files end with an optimal choice, which no solver may see.
    if not (len(cursor.rest) == cursor.left_on_line == size and {"0", "1"} >= set(cursor.rest.strings())):
        cursor.finish()
    return Instance("knapsack", values(profits, "a value"), values(weights, "a weight"), capacity)


def read_numbered(source: Source, index: int) -> Instance:
    """``n``, then n lines ``id value weight``, then the capacity."""
    cursor = Cursor(source)
    cursor.check_index(index)
    _, profits, weights = cursor.table(cursor.size("items"), "id value weight")
    capacity = cursor.number("the capacity")
    cursor.finish()
    return Instance("knapsack", values(profits, "a value"), values(weights, "a weight"), capacity)


def read_multidimensional(source: Source, index: int) -> Instance:
    """The number of instances; for each ``n m optimum``, n values, m rows of n weights, m capacities."""
    cursor = Cursor(source)
    instances = cursor.size("instances")
    cursor.check_index(index, instances)
    # The others are read too: a wrong count in any of them would shift the one that is wanted.
    for instance in range(instances):
        size, resources = cursor.size("items"), cursor.size("constraints")
        cursor.number("the optimum")
        profits, weights = cursor.numbers("values", size), cursor.numbers("weights", resources, size)
        capacities = cursor.numbers("capacities", resources)
        if instance == index:
            wanted = profits, weights, capacities
    cursor.finish()
    return Instance("multidimensional_knapsack", *wanted)


def read_quadratic(source: Source, index: int) -> Instance:
    """A name, ``n``, n values, the upper triangle of pair values, ``0``, the capacity, n weights."""
    cursor = Cursor(source)
    cursor.check_index(index)
    cursor.take(1, "the name")
    size = cursor.size("items")
    profits, triangle = cursor.numbers("values", size), cursor.numbers("pair values", size * (size - 1) // 2)
    kind = cursor.take(1, "the constraint type")
    kind.refuse(kind.numbers("the constraint type") != 0, "expected the constraint type 0 (<=), found {}")
    capacity, weights = cursor.number("the capacity"), cursor.numbers("weights", size)
    if len(cursor.rest) and not cursor.rest.word(0).lower().startswith("comment"):
        cursor.finish()
    pair_values = sparse.coo_array((triangle, np.triu_indices(size, 1)), shape=(size, size))
    return Instance("quadratic_knapsack", profits, pair_values, weights, capacity)
