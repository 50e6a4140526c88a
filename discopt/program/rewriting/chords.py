"""The chords of a parabola between whole numbers. Their maximum meets it at each of their ends."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.numerics.arrays import Floats, Indices
from discopt.numerics.csr import per_row
from discopt.numerics.rows import offsets, spans

_MOST_CHORDS = 40_000  # Each is a row.
_COARSE_CHORDS = 8000  # Once they must leave integers out, few rows matter more than a close fit.
_FEWEST_EACH, _MOST_EACH = 8, 200  # On either side of 0. A move of the integer visits each of its chords.
_FARTHEST = 1e6  # Chords further out have coefficients that no linear solver can use.


class Chords(NamedTuple):
    """Chord k is ``(near[k] + far[k]) * u - near[k] * far[k]``."""

    near: Floats
    far: Floats
    starts: Indices
    """[squares + 1]"""
    excess: Floats
    """[squares] the most by which they pass above the square of a whole number."""

    @property
    def owners(self) -> Indices:
        return np.arange(len(self.excess)).repeat(np.diff(self.starts))


def chords(low: Floats, high: Floats) -> Chords | None:
    """For integers with ``low <= 0 <= high``. Where there would be too many, they lengthen away from 0."""
    sides = np.column_stack([-low, np.maximum(high, low == 0)]).ravel()
    if sides.max(initial=0) > _FARTHEST:
        return None
    each = np.clip(_COARSE_CHORDS // max(int(np.count_nonzero(sides)), 1), _FEWEST_EACH, _MOST_EACH)
    counts = np.minimum(sides, _MOST_EACH if sides.sum() <= _MOST_CHORDS else each).astype(np.int64)
    if counts.sum() > _MOST_CHORDS:
        return None
    side, place = np.arange(len(sides)).repeat(counts), spans(0 * counts, counts)
    near, far = (
        (at + np.floor((sides - counts)[side] * (at / counts[side]) ** 2)) * (2 * (side % 2) - 1)
        for at in (place, place + 1)
    )
    starts = offsets(counts)[::2]
    return Chords(near, far, starts, per_row(np.maximum, (far - near) ** 2 // 4, starts))
