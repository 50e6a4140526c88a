"""Merging pair conflicts ``x + y <= 1`` into cliques, which give a far stronger relaxation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from discopt.numerics.csr import per_row
from discopt.program.presolve.propagation import Compressed
from discopt.program.presolve.row_passes import keep_rows
from discopt.program.program import Indices, Program
from discopt.runtime.jit import kernel

_WORK = 10_000_000  # Neighbours visited, about 30 ms; conflicts not covered by then stay pairs.
_GROWTH = 4  # The cliques may hold this many times the entries of the pairs.


def merge_cliques(program: Program) -> Program:
    """A linear program with the same feasible points, and cliques in place of its pair conflicts."""
    rows = program.rows
    pairs = (np.diff(rows.indptr) == 2) & (program.upper == 1) & (program.lower <= 0)
    pairs &= per_row(np.logical_and, rows.data == 1, rows.indptr) & (program.tolerance == 0)
    if pairs.sum() < 3:
        return program
    first, second = (rows.indices[rows.indptr[:-1][pairs] + end] for end in (0, 1))
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), shape=program.quadratic.shape)
    graph = (graph + graph.T).tocsr()
    graph.sort_indices()
    members = np.empty(_GROWTH * graph.nnz + program.size, dtype=np.int64)
    starts = np.zeros(graph.nnz + 1, dtype=np.int64)
    count = _cover(Compressed.of(graph), starts, members, np.zeros((3, program.size), dtype=np.int64))
    entries = starts[count]
    cliques = sparse.csr_array(
        (np.ones(entries), members[:entries], starts[: count + 1]), shape=(count, program.size)
    )
    cliques.sort_indices()
    rest = keep_rows(program, ~pairs)
    return replace(
        rest,
        rows=sparse.vstack([rest.rows, cliques], format="csr"),
        lower=np.append(rest.lower, np.full(count, -np.inf)),
        upper=np.append(rest.upper, np.ones(count)),
        tolerance=np.append(rest.tolerance, np.zeros(count)),
    )


@kernel
def _cover(graph: Compressed, starts: Indices, members: Indices, scratch: Indices) -> int:
    """Grow a maximal clique from each edge not yet covered, whose weight is then set to 0."""
    adjacent, seen_in, member_of = scratch[0], scratch[1], scratch[2]
    count = end = work = 0
    for vertex in range(len(adjacent)):
        low, degree = graph.starts[vertex], graph.starts[vertex + 1] - graph.starts[vertex]
        for seed in range(degree):
            if graph.data[low + seed] == 0 or graph.indices[low + seed] < vertex:
                continue
            begin, count = end, count + 1
            members[end] = vertex
            member_of[vertex] = count
            end += 1
            if work > _WORK or end > (_GROWTH - 1) * len(graph.data):
                members[end] = graph.indices[low + seed]
                starts[count] = end = end + 1
                continue
            for turn in range(degree):
                other = graph.indices[low + (seed + turn) % degree]
                if turn == 0 or (seen_in[other] == count and adjacent[other] == end - begin - 1):
                    members[end] = other
                    member_of[other] = count
                    end += 1
                    for entry in range(graph.starts[other], graph.starts[other + 1]):
                        neighbour = graph.indices[entry]
                        adjacent[neighbour] = adjacent[neighbour] + 1 if seen_in[neighbour] == count else 1
                        seen_in[neighbour] = count
            for position in range(begin, end):
                member = members[position]
                work += 2 * (graph.starts[member + 1] - graph.starts[member])
                for entry in range(graph.starts[member], graph.starts[member + 1]):
                    if member_of[graph.indices[entry]] == count:
                        graph.data[entry] = 0
            starts[count] = end
    return count
