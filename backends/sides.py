"""Rows as the sweeps see them: one `<=` for each finite bound."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from discopt.program.program import Floats, Indices, Mask, Program


class Sides(NamedTuple):
    """Side k is broken when ``matrix[k] @ x - bound[k]``, its excess, is positive."""

    matrix: sparse.csr_array
    bound: Floats
    """Includes the row's tolerance."""
    row: Indices
    """The program's row that each side comes from."""
    uppers: int
    """This many sides, the first, are upper bounds."""


def split_rows(program: Program, keep: Mask) -> Sides:
    """The sides of the rows in `keep`."""
    above = np.flatnonzero(keep & np.isfinite(program.upper))
    below = np.flatnonzero(keep & np.isfinite(program.lower))
    row = np.concatenate([above, below])
    matrix = program.rows[row]
    matrix.data[matrix.indptr[len(above)] :] *= -1
    bound = np.concatenate([program.upper[above], -program.lower[below]]) + program.tolerance[row]
    return Sides(matrix, bound, row, len(above))
