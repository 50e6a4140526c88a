"""Finding the unit in which a row of numbers is whole, so that 0.1 and 0.25 become 2 and 5."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from discopt.numerics.csr import magnitudes, per_row, with_data
from discopt.numerics.rounding import EXACT_INTEGERS, NOISE, is_whole
from discopt.program.program import Floats, Indices, Program

_FEW, _BLOCK = 256, 1 << 15  # A block stays in the cache.
_DIGITS = 12  # More digits than this cannot be told from noise.
_FRACTIONS = 720720.0  # Every denominator up to 16 divides it.


def row_units(data: Floats, starts: Indices) -> Floats:
    """For each row the largest number of which all entries are multiples; 0 if there is none."""
    size, lengths = np.abs(data), np.diff(starts)
    if (size == 1).all():
        return np.ones(len(lengths))
    if len(lengths) == 1 and lengths[0] and (unit := whole_unit([size])) is not None:
        return np.array([unit])
    largest = per_row(np.maximum, size, starts, 1)
    units = np.zeros(len(lengths))
    with np.errstate(all="ignore"):
        attempts = (
            (np.ones(len(lengths)), 0.0),
            (10.0 ** np.floor(_DIGITS - np.log10(largest)), NOISE),
            (_FRACTIONS / per_row(np.minimum, size, starts, 1), NOISE),
        )
        for factor, noise in attempts:
            scaled = size * np.repeat(factor, lengths)
            whole = np.rint(scaled)
            fits = (np.abs(scaled - whole) <= noise * scaled) & (whole >= 1)
            fits &= whole <= (10.0**_DIGITS if noise else EXACT_INTEGERS)
            found = per_row(np.logical_and, fits, starts, True) & (units == 0)
            if found.any():
                divisor = per_row(np.gcd, np.where(fits, whole, 1).astype(np.int64), starts, 1)
                units[found] = (divisor / factor)[found]
            if units.all():
                break
        return np.where(per_row(np.add, size, starts) < units * EXACT_INTEGERS, units, 0.0)


def unit_of(numbers: Floats) -> float:
    """The largest number of which all are multiples; 0 if there is none."""
    if (whole := whole_unit([numbers])) is not None:
        return whole
    sizes = np.abs(numbers[numbers != 0])
    if len(sizes) > _BLOCK and not unit_of(np.append(sizes[:_FEW], sizes.min())):
        return 0.0
    return float(row_units(sizes, np.array([0, len(sizes)]))[0])


def whole_unit(arrays: Iterable[Floats], total: float = 0.0) -> float | None:
    """The greatest common divisor, if all are whole and their sizes and `total` add up exactly."""
    unit = 0
    for block in (array[at : at + _BLOCK] for array in arrays for at in range(0, len(array), _BLOCK)):
        if not (total := total + np.abs(block).sum()) < EXACT_INTEGERS:
            return None
        # Integer divisions are slow, and the first few numbers nearly always settle the divisor.
        while len(odd := block[~is_whole(block / unit) if unit else block != 0][:_FEW]):
            if not is_whole(odd).all():
                return None
            unit = math.gcd(unit, int(np.gcd.reduce(odd.astype(np.int64))))
    return float(unit or 1)


def is_provable(program: Program) -> bool:
    """Whether it accepts all that the model does, and float64 sums its rows without tolerance exactly."""
    if not program.faithful or program.doubtful is not None:
        return False
    if np.abs(program.rows.data).sum() < EXACT_INTEGERS:
        return True
    return not ((magnitudes(program.rows) >= EXACT_INTEGERS) & (program.tolerance == 0)).any()


def make_rows_whole(program: Program) -> Program:
    """Write linear rows in coprime integers wherever that admits exactly the same points."""
    rows, tolerance = program.rows, program.tolerance
    units = row_units(rows.data, rows.indptr)
    if (units == 1).all() and not tolerance.any():
        return program
    sides = np.stack([-program.lower, program.upper])
    divisor = np.where(units > 0, units, 1.0)
    noise = np.minimum(tolerance, 4 * NOISE * np.abs(np.nan_to_num(sides)))
    with np.errstate(all="ignore"):
        strict, lenient = np.floor((sides + noise) / divisor), np.floor((sides + tolerance) / divisor)
    whole = (units > 0) & (strict == lenient).all(axis=0)
    lengths = np.diff(rows.indptr)
    data = np.where(np.repeat(whole, lengths), np.rint(rows.data / np.repeat(divisor, lengths)), rows.data)
    sides = np.where(whole, strict, sides)
    return replace(
        program,
        rows=with_data(rows, data),
        lower=0 - sides[0],
        upper=sides[1],
        tolerance=np.where(whole, 0.0, tolerance),
    )
