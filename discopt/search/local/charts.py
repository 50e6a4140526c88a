"""A terrain in the form that the kernels read, built once for all walks on it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from discopt.program.face import Face
from discopt.program.program import Floats
from discopt.search.local.covering import find_covering
from discopt.search.local.record_arrays import Array, record, table
from discopt.search.local.remembering import remembered
from discopt.search.local.terrain import Terrain, find_terrain
from discopt.search.local.ties import tie_bits

ENTRY = record(f8="slope", u4="index")
_WIDE, _WIDE_PROMISE = 20, 0.3  # With so many columns for each row, prices say more than weights do.
_MOST_NONZEROS = 6_000_000  # A layout and a walk take about 150 bytes for each, and a second to build.


class Links(NamedTuple):
    by_side: Array
    """Each side's entries: first the columns that are no bits, and then the bits by falling size."""
    column_starts: Array
    by_column: Array
    product_starts: Array
    products: Array


class Layout:
    def __init__(self, terrain: Terrain) -> None:
        self.terrain = terrain
        sides, columns, quadratic = terrain.sides, terrain.columns, terrain.quadratic
        sizes, lengths = np.abs(sides.data), np.diff(sides.indptr)
        reach = np.where(terrain.binary[sides.indices], sizes, np.inf)
        rises = (reach[1:] > reach[:-1]) & (terrain.owner[1:] == terrain.owner[:-1])
        order = np.arange(sides.nnz)
        unsorted = np.flatnonzero(
            (np.bincount(terrain.owner[1:][rises], None, len(lengths)) > 0)[terrain.owner]
        )
        order[unsorted] = unsorted[np.lexsort((-reach[unsorted], terrain.owner[unsorted]))]
        self.links = Links(
            by_side=table(ENTRY, sides.nnz, slope=sides.data[order], index=sides.indices[order]),
            column_starts=columns.indptr.astype(np.uint32),
            by_column=_entries(columns),
            product_starts=quadratic.indptr.astype(np.uint32),
            products=_entries(quadratic),
        )
        self.reach: Floats = np.where(lengths > 0, np.append(reach[order], 0)[sides.indptr[:-1]], 0)
        """[sides] the most that one move changes it by."""
        inverse = lengths / np.maximum(np.bincount(terrain.owner, sizes, len(lengths)), 1e-300)
        harmonic = np.bincount(terrain.owner, 1 / sizes, len(lengths)) / np.maximum(lengths, 1)
        bits = np.bincount(terrain.owner, reach < np.inf, len(lengths))
        self.unit: Floats = (terrain.fine == 0) * np.where(2 * bits > lengths, inverse, harmonic)
        """[sides] the inverse of the mean coefficient; 0 on soft sides. Among integers the mean is
        harmonic, or a big M would make the side weigh nothing."""
        costs = np.abs(np.concatenate([terrain.cost, terrain.fine, quadratic.data]))
        terms = np.flatnonzero(costs)
        self.typical_cost = float(costs[terms].mean()) if len(terms) else 1.0
        alone = len(terms) == 1 and terms[0] < terrain.size and not terrain.binary[terms[0]]
        self.ceiling = int(terms[0]) if alone else -1
        """The one column that the objective is, as in a least maximum; or -1."""

    def start(self, point: Floats | None) -> Floats:
        """From a point of the face, or else as near to 0 as the bounds allow."""
        terrain = self.terrain
        return np.clip(0.0 if point is None else point[terrain.kept], terrain.low, terrain.high)


@remembered
def layout_of(face: Face) -> Layout:
    return Layout(find_terrain(face))


@remembered
def first_layout_of(face: Face) -> Layout:
    """For as long as no point is feasible."""
    layout = layout_of(face)
    return layout if (tied := tie_bits(layout.terrain)) is None else Layout(tied)


def has_layout(face: Face | None) -> bool:
    """Without rows there is nothing to weigh, and a cover has a quicker search of its own."""
    if face is None or not face.rows.nnz or face.nonzeros > _MOST_NONZEROS or find_covering(face):
        return False
    return layout_of(face).terrain.size > 0


def promise(face: Face) -> float:
    """A factor on the bid of a walk that is to improve a point."""
    is_wide = face.size > _WIDE * face.rows.shape[0] and not face.quadratic.nnz
    return _WIDE_PROMISE if is_wide else 1.0


def _entries(matrix: sparse.csr_array) -> Array:
    return table(ENTRY, matrix.nnz, slope=matrix.data, index=matrix.indices)
