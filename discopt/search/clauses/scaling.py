"""Writing a face as a lattice, without losing any of its points."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from discopt.numerics.csr import with_data
from discopt.numerics.rounding import NOISE
from discopt.program.face import Face
from discopt.program.presolve.whole_rows import row_units
from discopt.program.program import Bits, Floats, Mask
from discopt.search.clauses.lattice import Lattice, Whole

_LEVEL_BITS = 20  # A real column takes about 2**20 levels.
_SUM_BITS = 40  # A sum with no common unit is scaled to 2**40.
_LARGEST_SUM = 2.0**50  # One with a unit stays exact up to here, and CP-SAT has room for its own arithmetic.


class Scaled:
    """A face with no products, and its lattice. Rounding only ever widens a row."""

    def __init__(self, face: Face) -> None:
        self.face = face
        reach = np.maximum(np.abs(face.low), np.abs(face.high))
        self._step = step = np.where(face.integral, 1.0, np.exp2(np.frexp(reach)[1] - _LEVEL_BITS))
        low, high = np.floor(face.low / step), np.ceil(face.high / step)
        reach, blur = np.maximum(np.maximum(-low, high), 1), np.where(face.integral, 0.0, 0.5)

        rows = (
            face.rows
            if face.integral.all()
            else with_data(face.rows, face.rows.data * step[face.rows.indices])
        )
        rows, unit, error, has_unit = _round(rows, reach, blur)
        margin, limit = face.tolerance / unit + error, 2 * _LARGEST_SUM
        lower = np.clip(np.ceil(face.lower / unit - margin), -limit, limit)
        upper = np.clip(np.floor(face.upper / unit + margin), -limit, limit)
        self.is_exact = bool(face.exact and has_unit.all() and face.integral.all())
        """Whether the rows are the face's own. Otherwise points need a check, and nothing is proven."""

        cost, units, errors, _ = _round(sparse.csr_array((face.cost * step)[None]), reach, blur)
        self._unit, self._error = float(units[0]), float(errors[0])
        lower, upper, low, high = (side.astype(np.int64) for side in (lower, upper, low, high))
        self.lattice = Lattice(cost.toarray()[0], rows, lower, upper, low, high, face.auxiliary)

    @staticmethod
    def fits(face: Face) -> bool:
        reach = np.maximum(np.abs(face.low), np.abs(face.high))
        return bool(face.size and reach[face.integral].sum() < _LARGEST_SUM and np.isfinite(reach).all())

    def lift(self, point: Bits) -> Whole:
        values = np.nan_to_num(np.rint(self.face.lift(point) / self._step))
        return np.clip(values, self.lattice.low, self.lattice.high).astype(np.int64)

    def bits(self, point: Whole) -> Bits:
        return self.face.bits((point * self._step).astype(float))

    def bound(self, least_cost: float) -> float:
        """For the program, given one for the lattice."""
        if math.isfinite(least_cost):  # CP-SAT scales its bound in floats, so it may be a hair too high.
            least_cost = float(np.rint(least_cost - NOISE * abs(least_cost)))
        value, offset = (least_cost - self._error) * self._unit, self.face.offset - self.face.noise
        whole = not (self._error or self._unit % 1 or offset % 1) and abs(value) + abs(offset) < _LARGEST_SUM
        return offset + value - (0 if whole or math.isinf(value) else NOISE * (abs(offset) + abs(value)))


def _round(
    sums: sparse.csr_array, reach: Floats, blur: Floats
) -> tuple[sparse.csr_array, Floats, Floats, Mask]:
    """Each sum in whole units; the unit; how many units it may be off; and whether the unit is its own."""
    magnitude = abs(sums) @ reach
    unit = row_units(sums.data, sums.indptr) if sums.nnz else np.ones(len(magnitude))
    has_unit = magnitude < _LARGEST_SUM * unit
    unit = np.where(has_unit, unit, np.exp2(np.frexp(magnitude)[1] - _SUM_BITS))
    exact = sums.data / np.repeat(unit, np.diff(sums.indptr))
    whole = np.rint(exact)
    error = with_data(sums, np.abs(exact - whole)) @ reach + with_data(sums, np.abs(exact)) @ blur
    error += np.where(unit % 1 > 0, NOISE * magnitude / unit, 0)
    rounded = with_data(sums, whole.astype(np.int64))
    if not whole.all():
        rounded = rounded.copy()
        rounded.eliminate_zeros()
    return rounded, unit, error, has_unit
