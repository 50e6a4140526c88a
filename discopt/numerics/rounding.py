"""What float64 holds exactly, and the tolerance that the check on a model and the search share."""

from __future__ import annotations

import numpy as np

from discopt.numerics.rows import Array

ROUNDING = 1e-12
"""A row with non-integer data may be off by this share of the magnitudes summed in it."""

EXACT_INTEGERS = 2.0**53
"""Sums of integers below this are exact in float64."""
NOISE = 1e-15
"""The share by which a number that was typed, scaled and stored may miss what was meant."""
EPSILON = float(np.finfo(np.float64).eps)
"""Twice the share by which one addition or multiplication is off."""
FUNCTION_ERROR = 8 * EPSILON
"""Twice the share by which NumPy's elementary functions are off."""
PAIRWISE = 64
"""NumPy adds blocks of 128 in 8 lanes and then pairwise, so no term is rounded this many times."""


def is_whole(values: Array) -> Array:
    return values % 1 == 0 if values.dtype == object else values == np.rint(values)
