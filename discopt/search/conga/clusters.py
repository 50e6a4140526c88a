"""Clusters of variables that keep together in several good points, as the variables of a smaller program.

This is the genetic renormalisation of Houdayer and Martin. In the smaller program, one flip turns over a
whole cluster, which single flips could only do by climbing.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from discopt.backends.jobs import Samples
from discopt.program.program import Bits, Indices, Program

_PARENTS = (
    64,
    32,
    16,
    12,
    8,
    6,
    4,
    3,
    2,
)  # The more parents, the more clusters: the first that fits is used.
_SHRINKING = 0.5  # A level has at most this share of the variables of the one above.


class Clusters(NamedTuple):
    program: Program
    """Its variable k says whether cluster k is turned over, and its values are those of the original."""
    base: Bits
    cluster_of: Indices
    parents: Bits
    """As points of `program`."""

    def restore(self, samples: Samples) -> Samples:
        return replace(samples, points=samples.points[:, self.cluster_of] ^ self.base)


def contract(program: Program, parents: Bits) -> Clusters | None:
    """For a quadratic program without rows, and parents with the best first. `None` if it hardly shrinks."""
    quadratic, base = program.quadratic, parents[0]
    moved = np.zeros((program.size, 64), np.uint8)
    moved[:, : len(parents)] = (parents[:64] ^ base).T
    habits = np.packbits(moved, axis=1, bitorder="little").view("<u8")[:, 0]
    edges = sparse.triu(quadratic, format="coo")
    parted = habits[edges.row] ^ habits[edges.col]
    for count in sorted({min(count, len(parents)) for count in _PARENTS}, reverse=True):
        kept = parted & np.uint64(2**count - 1) == 0
        bonds = sparse.coo_array((edges.data[kept], (edges.row[kept], edges.col[kept])), quadratic.shape)
        size, cluster_of = connected_components(bonds, directed=False)
        if size <= _SHRINKING * program.size:
            break
    else:
        return None
    turn = sparse.csr_array((1 - 2.0 * base, cluster_of, np.arange(program.size + 1)), (program.size, size))
    field = quadratic @ base
    smaller = Program.build(
        turn.T @ (program.linear + field),
        products=turn.T @ quadratic @ turn / 2,
        offset=program.offset + (program.linear + field / 2) @ base,
    )
    member = np.zeros(size, int)
    member[cluster_of] = np.arange(program.size)
    return Clusters(smaller, base, cluster_of, moved[member, :count].T)
