"""Structure that moves can respect, found in the rows however they were written."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from discopt.numerics.csr import per_row
from discopt.program.program import Floats, Indices, Mask, Program

_SAME = 1e-13  # Relative difference below which scaled copies of one number count as equal.


@dataclass(frozen=True, eq=False)
class Structure:
    """One-hot groups are disjoint; a one-hot row that overlaps one stays an ordinary row."""

    group_starts: Indices
    """[groups + 1] group g is ``members[group_starts[g]:group_starts[g + 1]]``; exactly one is 1."""
    members: Indices
    group_rows: Indices
    """[groups] the row that says so."""
    group_of: Indices
    """[variables] -1 outside all groups."""
    slot_of: Indices
    """[variables] for a group's member, the row it competes in with other groups' members (a machine's
    capacity, a permutation's column), else -1. Two groups exchange by taking each other's slots."""
    permutations: tuple[Indices, ...]
    """Square arrays of variables: each row is a group, and each column a slot with exactly one 1."""
    conflicts: Mask
    """[rows] the row only says that two variables are not both 1."""
    weighed_share: float = 0.0
    """Of the entries outside one-hot rows, the share in rows whose coefficients differ in size."""

    @property
    def group_count(self) -> int:
        return len(self.group_rows)


def find_structure(program: Program) -> Structure:
    rows = program.rows
    length = np.diff(rows.indptr)
    least, most = (per_row(reduce, rows.data, rows.indptr) for reduce in (np.minimum, np.maximum))
    plain = ~program.curved_rows & (length > 1)
    one_hot = plain & (most - least <= _SAME * np.abs(most)) & _allows(program, most)
    one_hot &= ~_allows(program, 0 * most) & ~_allows(program, 2 * most)
    conflicts = plain & (length == 2) & _allows(program, 0 * most) & ~_allows(program, least + most)
    conflicts &= _allows(program, least) & _allows(program, most)

    weighed = per_row(np.minimum, np.abs(rows.data), rows.indptr) < (1 - _SAME) * np.maximum(-least, most)
    weighed_share = float(length[weighed].sum() / max(length[~one_hot].sum(), 1))

    candidates = np.flatnonzero(one_hot)
    if not len(candidates):
        nowhere = np.full(program.size, -1)
        return Structure(
            np.zeros(1, int), candidates, candidates, nowhere, nowhere, (), conflicts, weighed_share
        )
    squares = _permutations(rows, candidates)
    group_rows = _disjoint(rows, candidates, [across for _, across, _ in squares])
    groups = rows[group_rows]
    group_of = np.full(program.size, -1)
    group_of[groups.indices] = np.repeat(np.arange(len(group_rows)), np.diff(groups.indptr))
    slot_of = _slots(program, group_rows, group_of)
    for square, _, down in squares:
        slot_of[square] = down
    permutations = tuple(square for square, _, _ in squares)
    return Structure(
        groups.indptr, groups.indices, group_rows, group_of, slot_of, permutations, conflicts, weighed_share
    )


def _allows(program: Program, activity: Floats) -> Mask:
    return (program.lower - program.tolerance <= activity) & (activity <= program.upper + program.tolerance)


def _permutations(rows: sparse.csr_array, candidates: Indices) -> list[tuple[Indices, Indices, Indices]]:
    """Each permutation as (its square of variables, the rows across it, the rows down it).

    Take the one-hot rows as nodes and the variables as edges: a permutation is a component that is a
    complete bipartite graph.
    """
    incidence = rows[candidates].T.tocsr()
    degree = np.diff(incidence.indptr)
    edges = np.flatnonzero(degree == 2)
    ends = incidence.indices[incidence.indptr[edges, None] + np.arange(2)]
    graph = sparse.coo_array((np.ones(len(edges)), tuple(ends.T)), shape=(len(candidates),) * 2)
    count, component = connected_components(graph, directed=False)
    nodes = np.bincount(component, minlength=count)
    of_edge = component[ends[:, 0]]
    sizes = np.bincount(of_edge, minlength=count)
    misfit = np.bincount(component, 2 * np.diff(rows.indptr)[candidates] != nodes[component], count)
    order, starts = np.argsort(of_edge, kind="stable"), np.cumsum(sizes) - sizes
    found = []
    for index in np.flatnonzero((4 * sizes == nodes**2) & (misfit == 0)):
        own = order[starts[index] : starts[index] + sizes[index]]
        pairs = ends[own]
        down = np.unique(pairs[pairs[:, 0] == pairs.min(), 1])
        pairs = np.where(np.isin(pairs[:, :1], down), pairs[:, ::-1], pairs)
        across = np.unique(pairs[:, 0])
        if not len(across) == len(down) == nodes[index] // 2 or not np.isin(pairs[:, 1], down).all():
            continue
        square = np.full((len(across), len(down)), -1)
        square[np.searchsorted(across, pairs[:, 0]), np.searchsorted(down, pairs[:, 1])] = edges[own]
        if (square >= 0).all():
            found.append((square, candidates[across], candidates[down]))
    return found


def _disjoint(rows: sparse.csr_array, candidates: Indices, first: list[Indices]) -> Indices:
    """Disjoint rows among the candidates: those in `first`, then greedily the shortest."""
    uses = np.bincount(rows[candidates].indices, minlength=rows.shape[1])
    alone = abs(rows[candidates]) @ (uses > 1) == 0
    chosen = np.concatenate([candidates[alone], *first])
    taken = np.zeros(rows.shape[1], dtype=bool)
    taken[rows[chosen].indices] = True
    contested = candidates[abs(rows[candidates]) @ taken == 0]
    more = []
    for row in contested[np.argsort(np.diff(rows.indptr)[contested], kind="stable")].tolist():
        variables = rows.indices[rows.indptr[row] : rows.indptr[row + 1]]
        if not taken[variables].any():
            taken[variables] = True
            more.append(row)
    return np.sort(np.concatenate([chosen, np.array(more, dtype=int)]))


def _slots(program: Program, group_rows: Indices, group_of: Indices) -> Indices:
    """Each member's longest row among those that hold at most one member of its group."""
    entries = program.rows.tocoo()
    row, variable = (part[group_of[entries.col] >= 0] for part in (entries.row, entries.col))
    _, which, count = np.unique(
        row.astype(np.int64) * len(group_rows) + group_of[variable], return_inverse=True, return_counts=True
    )
    row, variable = row[count[which] == 1], variable[count[which] == 1]
    order = np.argsort(np.diff(program.rows.indptr)[row], kind="stable")
    slot_of = np.full(program.size, -1)
    slot_of[variable[order]] = row[order]
    return slot_of
