"""A `Program` as the `Terrain` struct of momentum.cu, still on the host."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from discopt.backends.cupy.gather import gather_table
from discopt.backends.cupy.products import product_fields
from discopt.backends.cupy.program_arrays import group_fields, sparse_fields
from discopt.backends.cupy.structs import Fields
from discopt.backends.scaled import Scaled
from discopt.program.program import Program
from discopt.program.structure import Structure


def terrain_fields(program: Program, structure: Structure, scaled: Scaled) -> Fields:
    sides, matrix, networked = scaled.sides, scaled.sides.matrix, program.network is not None
    count = len(sides.row)
    straight = sparse.diags_array(1.0 * ~scaled.curved) @ matrix if scaled.curved.any() else matrix
    by_side = None
    if not networked:
        lengths, whole = np.diff(matrix.indptr), np.array([0, count])
        by_side = gather_table(np.arange(count), lengths, whole, matrix.indices, matrix.data)
    return {
        "size": program.size,
        "sides": count,
        "networked": networked,
        "unit": scaled.unit,
        "offset": program.offset,
        "linear": scaled.linear,
        "products": product_fields(scaled.quadratic, 1 / scaled.unit),
        "by_side": by_side,
        "by_variable": sparse_fields(straight.T.tocsr()),
        "bound": sides.bound,
        "gravity": scaled.gravity,
        "per_activity": 1 / scaled.side_unit,
        "row": sides.row,
        "curved": scaled.curved,
        **group_fields(structure),
    }
