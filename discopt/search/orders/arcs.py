"""Routes written with a bit for each arc, and an integer at each stop that grows along the way.

Every stop has one row that picks its way in and one that picks its way out. A row such as
``load[j] >= load[i] + demand[j] - M * (1 - x[i, j])`` tells which two belong together. An arc in only
one such row comes from the depot or goes there.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from discopt.program.face import Face
from discopt.program.program import Floats, Indices, Mask
from discopt.search.orders.grid import components, one_hot_rows, two_sides

_FEWEST_STOPS, _MOST_STOPS = 4, 1500  # The tables are dense.
_MOST_RESOURCES = 4
_ROUNDING = 1e-9


class Arcs(NamedTuple):
    """The last node is the depot. Each resource, such as load or time, has a level at every stop."""

    columns: Indices
    """[from, to] -1 for an arc that does not exist, and -2 for one that needs no variable."""
    levels: Indices
    """[resources, nodes] the column of each level, or -1."""
    rise: Floats
    """[resources, from, to] the least by which the level grows over an arc in use."""
    floor: Floats
    """The same for the least level at its end."""
    ceiling: Floats
    """The same for the greatest level at its start."""
    rest: Floats
    """[columns] values for those that are neither an arc in use nor a level."""
    side_rows: Indices
    """The other rows that hold nothing but arcs."""


class _Links(NamedTuple):
    """With `arc` in use, ``z[head] >= z[tail] + rise``. A column of -1 stands for the number 0."""

    arc: Indices
    tail: Indices
    head: Indices
    rise: Floats

    def take(self, chosen: Indices | Mask) -> _Links:
        return _Links(self.arc[chosen], self.tail[chosen], self.head[chosen], self.rise[chosen])


def find_arcs(face: Face) -> Arcs | None:
    rows = face.rows
    one_hot = one_hot_rows(rows, face.lower, face.upper)
    one_hot &= abs(rows) @ ~face.binary == 0
    choices = rows[np.flatnonzero(one_hot)].T.tocsr()
    degree = np.diff(choices.indptr)
    if face.quadratic.nnz or not _FEWEST_STOPS <= choices.shape[1] // 2 <= _MOST_STOPS or degree.max() != 2:
        return None
    others = np.bincount(rows.tocoo().row, degree[rows.indices] == 0, len(one_hot))
    links = _links(face, np.flatnonzero((others == 1) | (others == 2)), degree > 0)
    inner = links.take((links.tail >= 0) & (links.head >= 0) & (degree[links.arc] == 2))
    if 4 * len(inner.arc) < choices.shape[1] or (ends := _orient(choices, inner)) is None:
        return None

    # A node is a component of rows and levels; the last entry, which -1 picks, is the depot.
    count, size = choices.shape[1], face.size
    level_of, row_of = np.append(inner.tail, inner.head), ends[:, inner.arc].ravel()
    node_of = components(row_of, count + level_of, count + size)
    nodes, node_of_row = np.unique(node_of[:count], return_inverse=True)
    depot, owned = len(nodes), np.unique(level_of)
    node_of_level = np.searchsorted(nodes, node_of[count + owned])
    resource = np.unique(components(inner.tail, inner.head, size)[owned], return_inverse=True)[1]
    leaving, entering = (np.bincount(node_of_row[np.unique(end[end >= 0])], minlength=depot) for end in ends)
    if max(leaving.max(), entering.max()) > 1 or resource.max() >= _MOST_RESOURCES:
        return None
    levels = np.full((resource.max() + 1, depot + 1), -1)
    levels[resource, node_of_level] = owned

    source, target = np.append(node_of_row, depot)[ends]
    usable = np.flatnonzero(source != target)
    usable = usable[np.argsort(-face.cost[usable], kind="stable")]  # Of parallel arcs, the cheapest stays.
    columns = np.full((depot + 1, depot + 1), -1)
    columns[source[usable], target[usable]] = usable
    columns[depot, np.flatnonzero(entering == 0)] = columns[np.flatnonzero(leaving == 0), depot] = -2
    columns[depot, depot] = -2
    side_rows = np.flatnonzero((others == 0) & ~one_hot)
    return Arcs(columns, levels, *_limits(face, links, columns, levels, source, target), side_rows)


def _links(face: Face, candidates: Indices, is_arc: Mask) -> _Links:
    """Read each row as a difference of levels, with its heaviest arc in use and its others not."""
    sides = np.append(face.upper[candidates], -face.lower[candidates])
    finite = np.flatnonzero(np.isfinite(sides))
    entries = sparse.vstack([face.rows[candidates], -face.rows[candidates]], format="csr")[finite].tocoo()
    row, column, weight = entries.row, entries.col, entries.data

    def heaviest(among: Mask) -> tuple[Indices, Floats]:
        order = np.flatnonzero(among)[np.argsort(np.abs(weight[among]), kind="stable")]
        columns, weights = np.full(len(finite), -1), np.zeros(len(finite))
        columns[row[order]], weights[row[order]] = column[order], np.abs(weight[order])
        return columns, weights

    arc, big = heaviest(is_arc[column] & (weight > 0))
    (tail, up), (head, down) = (heaviest(~is_arc[column] & (sign * weight > 0)) for sign in (1, -1))
    levels, arcs = (np.bincount(row, among, len(finite)) for among in (~is_arc[column], is_arc[column]))
    readable = np.where(levels == 2, up == down, arcs <= 1)
    with np.errstate(all="ignore"):
        rise = np.ceil((big - sides[finite]) / np.maximum(up, down) - _ROUNDING)
    links = _Links(arc, tail, head, rise).take(readable & ((arc >= 0) | (levels == 1) & (arcs == 0)))
    # An equality gives a link each way, and routes run the way that the level grows.
    links = links.take(np.argsort(-links.rise, kind="stable"))
    paired = (links.tail >= 0) & (links.head >= 0)
    keys = np.where(
        paired, links.arc * face.size + np.minimum(links.tail, links.head), -1 - np.arange(len(paired))
    )
    return links.take(np.unique(keys, return_index=True)[1])


def _orient(choices: sparse.csr_array, inner: _Links) -> Indices | None:
    """[2, columns] the row by which each arc leaves and the row by which it enters; -1 for none."""
    if (ends := two_sides(choices)) is None:
        return None
    # The arcs from one level all leave by one row.
    spread = [len(np.unique(inner.tail * choices.shape[1] + end[inner.arc])) for end in ends]
    return ends if spread[0] <= spread[1] else ends[::-1]


def _limits(
    face: Face, links: _Links, columns: Indices, levels: Indices, source: Indices, target: Indices
) -> tuple[Floats, Floats, Floats, Floats]:
    """`rise`, `floor`, `ceiling` and `rest` of `Arcs`."""
    low, high = np.append(face.low, 0.0), np.append(face.high, 0.0)
    always = links.take(links.arc < 0)
    np.maximum.at(low, always.head[always.head >= 0], always.rise[always.head >= 0])
    np.minimum.at(high, always.tail[always.tail >= 0], -always.rise[always.tail >= 0])
    shape, known = (len(levels), *columns.shape), levels >= 0
    rise = np.full(shape, -np.inf)
    floor = np.broadcast_to(np.where(known, low[levels], -np.inf)[:, None], shape).copy()
    ceiling = np.broadcast_to(np.where(known, high[levels], np.inf)[:, :, None], shape).copy()

    links = links.take((links.arc >= 0) & (columns[source[links.arc], target[links.arc]] == links.arc))
    start, end, rest = source[links.arc], target[links.arc], low.copy()
    rest[links.head] = high[links.head]  # The depot's own levels give way as far as they can.
    for resource, own in enumerate(levels):
        tail, head = (
            (links.tail >= 0) & (own[start] == links.tail),
            (links.head >= 0) & (own[end] == links.head),
        )
        free_tail, free_head = ~np.isin(links.tail, levels[known]), ~np.isin(links.head, levels[known])
        for table, pick, chosen, values in (
            (rise, np.maximum, tail & head, links.rise),
            (floor, np.maximum, free_tail & head, rest[links.tail] + links.rise),
            (ceiling, np.minimum, tail & free_head, rest[links.head] - links.rise),
        ):
            pick.at(table[resource], (start[chosen], end[chosen]), values[chosen])
    return rise, floor, ceiling, rest[:-1]
