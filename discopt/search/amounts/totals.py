"""Rows that each add a little to the one before, as `cumsum` writes them, as balances between stocks.

They hold far fewer entries that way, and HiGHS knows cuts for such paths.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from discopt.numerics.csr import per_row, with_data
from discopt.numerics.rounding import is_whole
from discopt.program.face import Face

_SHORTEST = 6  # Rows in a run; fewer save nothing.


def with_running_totals(face: Face) -> Face:
    """With a real column after the face's own for each such row's sum."""
    rows, lengths = face.rows, np.diff(face.rows.indptr)
    plain = per_row(np.logical_and, is_whole(rows.data), rows.indptr) & (face.tolerance == 0)
    chosen = np.flatnonzero(plain & (lengths > 1))
    heads = [part[rows.indptr[chosen] + at] for at in (0, 1) for part in (rows.indices, rows.data)]
    chosen = chosen[np.lexsort((lengths[chosen], *heads))]
    added = np.diff((rows[chosen[1:]] - rows[chosen[:-1]]).indptr)
    extends = np.append(False, (added > 0) & (added == np.diff(lengths[chosen])))[: len(chosen)]
    run = np.cumsum(~extends)
    long = np.bincount(run)[run] >= _SHORTEST
    chosen, extends, count = chosen[long], extends[long], long.sum()
    if not count:
        return face

    own = rows[chosen]
    later = np.flatnonzero(extends)
    step = sparse.eye_array(count) - sparse.coo_array(
        (np.ones(len(later)), (later, later - 1)), (count, count)
    )
    least, most = (with_data(own, end(own.data, 0)) @ face.high for end in (np.minimum, np.maximum))
    low, high = np.maximum(least, face.lower[chosen]), np.minimum(most, face.upper[chosen])
    rest, zeros = np.delete(np.arange(len(lengths)), chosen), np.zeros(count)
    matrix = sparse.block_array([[rows[rest], None], [step @ own, -step]], format="csr")
    matrix.eliminate_zeros()
    return replace(
        face,
        cost=np.append(face.cost, zeros),
        quadratic=sparse.csr_array((face.size + count, face.size + count)),
        rows=matrix,
        lower=np.append(face.lower[rest], step @ low),
        upper=np.append(face.upper[rest], step @ low),
        tolerance=np.append(face.tolerance[rest], zeros),
        low=np.append(face.low, zeros),
        high=np.append(face.high, high - low),
        integral=np.append(face.integral, zeros > 0),
        auxiliary=np.append(face.auxiliary, zeros == 0),
        lift=lambda bits: np.append(z := face.lift(bits), own @ z - low),
        bits=lambda z: face.bits(z[: face.size]),
    )
