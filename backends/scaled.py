"""A program as a `MomentumJob` reads it, divided by powers of two so that float32 holds any model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from discopt.backends.jobs import MomentumJob
from discopt.backends.precision import objective_unit
from discopt.backends.sides import Sides, split_rows
from discopt.numerics.csr import per_row
from discopt.program.program import Floats, Mask, Program
from discopt.program.structure import Structure

_WHOLE_BITS = 15


class Scaled(NamedTuple):
    unit: float
    """Of the objective: `linear`, and the products, are to be multiplied by it."""
    linear: Floats
    quadratic: sparse.csr_array
    """Not yet divided by `unit`, since it may be large and each backend converts it anyway."""
    sides: Sides
    """Each is divided by its `side_unit`, which leaves its largest coefficient from 1 up to 2."""
    side_unit: Floats
    """[sides] negative for a lower bound."""
    gravity: Floats
    """[sides] what a unit of excess adds to the violation."""
    curved: Mask
    """[sides]"""

    def weights(self, row_weights: Floats) -> Floats:
        """[sides] a job's weights in these units."""
        return row_weights[self.sides.row] * np.abs(self.side_unit) / self.unit

    def shared_weight(self, job: MomentumJob) -> float | None:
        """The one weight that all sides have throughout the job, if there is one."""
        weights, adapts = self.weights(job.row_weights), job.stages.rise.any() or job.stages.decay.any()
        return None if adapts or not len(weights) or np.ptp(weights) else float(weights[0])

    def conflicts(self) -> sparse.csr_array | None:
        """If each side only keeps two variables from both being 1: the symmetric matrix of those pairs."""
        matrix, bound = self.sides.matrix, self.sides.bound
        are_pairs = len(bound) and (np.diff(matrix.indptr) == 2).all() and not self.curved.any()
        if not (are_pairs and (matrix.data == 1).all() and (bound == 1).all()):
            return None
        ends = matrix.indices.reshape(-1, 2).T
        pairs = sparse.csr_array((np.ones(len(bound)), ends), (matrix.shape[1],) * 2)
        return pairs + pairs.T


def scale(program: Program, structure: Structure) -> Scaled:
    keep = np.ones(program.row_count, dtype=bool)
    keep[structure.group_rows] = False
    matrix, bound, row, uppers = split_rows(program, keep)
    sizes = np.ldexp(1.0, np.frexp(per_row(np.maximum, np.abs(matrix.data), matrix.indptr))[1] - 1)
    matrix.data /= np.repeat(sizes, np.diff(matrix.indptr))
    unit, quadratic = objective_unit(program), program.quadratic
    if structure.group_count and quadratic.nnz and program.network is None:
        own = np.repeat(structure.group_of, np.diff(quadratic.indptr))
        quadratic = quadratic.copy()
        quadratic.data[(own >= 0) & (own == structure.group_of[quadratic.indices])] = 0
        quadratic.eliminate_zeros()
    return Scaled(
        unit,
        program.linear / unit,
        quadratic,
        Sides(matrix, bound / sizes, row, uppers),
        np.where(np.arange(len(row)) < uppers, sizes, -sizes),
        sizes / program.row_scale[row],
        program.curved_rows[row],
    )


def whole_multiples(matrix: sparse.csr_array) -> tuple[NDArray[np.int16], float] | None:
    """The matrix as dense whole numbers times a power of two, if 16 bits hold it exactly."""
    step = float(np.ldexp(1.0, np.frexp(max(matrix.data.max(), -matrix.data.min()))[1] - _WHOLE_BITS))
    exact = matrix.data / step
    whole = exact.astype(np.int16)
    if (whole != exact).any():
        return None
    used = int(np.bitwise_or.reduce(whole))
    spare = (used & -used).bit_length() - 1
    whole >>= spare
    return sparse.csr_array((whole, matrix.indices, matrix.indptr), matrix.shape).toarray(), step * 2**spare
