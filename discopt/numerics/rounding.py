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


def is_whole(values: Array) -> Array:
    return values % 1 == 0 if values.dtype == object else values == np.rint(values)
