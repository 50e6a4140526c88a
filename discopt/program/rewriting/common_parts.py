"""The part that many forms share, as each deviation from a mean holds the whole mean."""

from __future__ import annotations

import numpy as np

from discopt.numerics.rows import Rows
from discopt.program.rewriting.columns import minus, varying

_FEWEST_FORMS = 5
_MAJORITY = 2 / 3  # Of the forms, those in which a column must stand.
_SAVING = 3  # A column more, and the rows that define it, must make the forms this many times shorter.


def split_common(forms: Rows) -> tuple[Rows, Rows] | None:
    """One form, and what is left of each without it; `None` unless that is far shorter."""
    parts = varying(forms)
    counts = np.bincount(parts.columns)
    shared = np.flatnonzero(counts >= _MAJORITY * len(forms))
    if len(forms) < _FEWEST_FORMS or _SAVING * (len(parts.data) - counts[shared].sum()) >= len(parts.data):
        return None
    ordered = parts.data[np.lexsort((parts.data, parts.columns))]
    medians = ordered[(np.cumsum(counts) - 1 - counts // 2)[shared]]
    common = Rows(np.array([0, len(shared)]), shared, medians)
    rest = minus(forms, common.take(np.zeros(len(forms), dtype=np.int64)))
    return (common, rest) if _SAVING * (len(varying(rest).data) + len(shared)) < len(parts.data) else None
