"""Telling the models that gain from clause learning from those on which single moves do better."""

from __future__ import annotations

import numpy as np

from discopt.numerics.csr import per_row, with_data
from discopt.program.face import Face
from discopt.search.clauses.lattice import Lattice

_TANGLED_SHARE = 0.02  # Of the rows or columns: a few odd ones do not stop single moves.
_CLAUSAL_SHARE, _CLAUSAL_ENTRIES = 0.9, 0.5  # Of the rows, and of their entries.


def is_tangled(face: Face, has_rows: bool) -> bool:
    """Whether rows tie the columns together in ways that single moves seldom get through.

    Not so a packing or a covering, even over one-hot groups, nor one row, nor bits that are free to flip.
    """
    rows, wide = face.rows, face.high - face.low > 1
    if rows.shape[0] < 2 or not (has_rows or (wide & ~face.auxiliary).any()):
        return False
    width, lengths = face.high - face.low, np.diff(rows.indptr)
    least = rows @ face.low + with_data(rows, np.minimum(rows.data, 0)) @ width
    floored, capped = face.lower > least, face.upper < least + with_data(rows, np.abs(rows.data)) @ width
    rising, falling = (per_row(np.logical_or, side, rows.indptr) for side in (rows.data > 0, rows.data < 0))
    two_sided = floored & capped
    crossed = np.bincount(rows.indices[np.repeat(two_sided, lengths)], minlength=face.size) > 2
    packs, covers = (np.where(rising, a, b) & ~two_sided for a, b in ((capped, floored), (floored, capped)))
    shares = (rising & falling).mean(), crossed.mean(), wide.mean(), min(packs.mean(), covers.mean())
    return bool(max(shares) > _TANGLED_SHARE)


def is_clausal(model: Lattice) -> bool:
    """Whether nearly every row rules out just one corner of its columns, so that a relaxation says little.

    A few long rows, such as capacities, can be what the model is about, so entries count as well as rows.
    """
    least, most = model.extremes
    ruled_out = np.maximum(model.lower - least, 0) + np.maximum(most - model.upper, 0)
    clauses, lengths = ruled_out <= 1, np.diff(model.rows.indptr)
    return bool(clauses.mean() > _CLAUSAL_SHARE and lengths @ clauses > _CLAUSAL_ENTRIES * lengths.sum())
