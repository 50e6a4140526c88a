"""Layouts that list the edges of a graph, or the entries of a symmetric matrix."""

import numpy as np
from scipy import sparse

from discopt.formats.text import Source, extension
from discopt.formats.tokens import Tokens
from discopt.layouts.cursor import Cursor, values
from discopt.layouts.instance import Instance


def read_max_cut(source: Source, index: int) -> Instance:
    """``n m``, then m lines ``i j weight``."""
    cursor = Cursor(source)
    cursor.check_index(index)
    weights = _triangle(cursor, "nodes")
    cursor.finish()
    return Instance("max_cut", weights)


def read_qubo(source: Source, index: int) -> Instance:
    """``n k``, then k lines ``i j q``: one triangle of a symmetric matrix.

    Nothing in the file gives the sense. Biq Mac's ``.sparse`` files are minimised; any other is taken as
    OR-Library's, which are maximised and may start with a line that counts their instances.
    """
    cursor = Cursor(source)
    instances = cursor.size("instances") if cursor.left_on_line == 1 else 1
    cursor.check_index(index, instances)
    triangle = [_triangle(cursor, "variables") for _ in range(instances)][index]
    cursor.finish()
    return Instance("qubo", triangle + sparse.triu(triangle, 1), maximize=extension(source.name) != ".sparse")


def read_clique(source: Source, index: int) -> Instance:
    """DIMACS: ``c`` comments, ``p edge n m``, then m lines ``e i j``."""
    cursor = Cursor(source, comment="[cC]")
    cursor.check_index(index)
    for allowed in (["p"], ["edge", "edges", "col", "clq"]):
        word = cursor.take(1, "the header 'p edge NODES EDGES'")
        word.refuse(word.codes(dict.fromkeys(allowed, 0)) < 0, "expected 'p edge NODES EDGES', found {}")
    size = cursor.size("nodes")
    marks, *ends = cursor.table(cursor.size("edges", "nonzeros"), "e i j")
    marks.refuse(marks.codes({"e": 0}) < 0, "expected an edge 'e i j', found {}")
    cursor.finish()
    return Instance(
        "max_clique", sparse.coo_array((np.ones(len(marks)), _pairs(ends, size)), shape=(size, size))
    )


def _triangle(cursor: Cursor, what: str) -> sparse.coo_array:
    size = cursor.size(what)
    *ends, weights = cursor.table(cursor.size("entries", "nonzeros"), "i j weight")
    rows, columns = _pairs(ends, size)
    # A file that lists both triangles would otherwise count double.
    repeated = np.ones(len(rows), dtype=bool)
    repeated[np.unique(rows * size + columns, return_index=True)[1]] = False
    weights.refuse(repeated, "this pair was listed before; give each pair once, in either order")
    return sparse.coo_array((values(weights, "a weight"), (rows, columns)), shape=(size, size))


def _pairs(ends: list[Tokens], size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's lower and higher index, counted from 0."""
    first, second = (column.integers("an index", 1, size) - 1 for column in ends)
    return np.minimum(first, second), np.maximum(first, second)
