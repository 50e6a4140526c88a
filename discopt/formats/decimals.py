"""A file's numbers as the decimals that it spells, for sums in which millions cancel and cents are left.

In doubles, what is left would bear the rounding of what cancelled, which is far more than its own tolerance.
"""

from __future__ import annotations

import math
from decimal import Context, Decimal, localcontext

import numpy as np

from discopt.program.program import Floats, Indices

PRECISE = Context(prec=60)
"""Enough that a quotient's last digit never shows in a double, whatever cancels."""


def as_decimal(value: float) -> Decimal:
    """Without the noise of the program that wrote it: 0.30000000000000004 is 0.3."""
    if value.is_integer() or math.isinf(value):
        return Decimal(value)
    short = f"{value:.15g}"
    return Decimal(short if abs(float(short) - value) <= 2 * math.ulp(value) else repr(value))


def less_constants(sides: Floats, rows: Indices, constants: Floats) -> Floats:
    """Each side, less the constants that stand in its row."""
    result = sides - np.bincount(rows, constants, len(sides))
    finite = np.isfinite(sides[rows]) & (constants != 0)
    fractional = finite & ((constants != np.rint(constants)) | (sides[rows] != np.rint(sides[rows])))
    redone = {row: as_decimal(float(sides[row])) for row in np.unique(rows[fractional]).tolist()}
    chosen = np.isin(rows, list(redone))
    with localcontext(PRECISE):
        for row, constant in zip(rows[chosen].tolist(), constants[chosen].tolist(), strict=True):
            redone[row] -= as_decimal(float(constant))
    result[list(redone)] = list(map(float, redone.values()))
    return result
