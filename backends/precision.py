"""What keeps a search in float32 within that type's range and precision, whatever the model's numbers."""

import math

import numpy as np

from discopt.program.program import Floats, Program

SATURATED = 30.0
"""The sigmoid's argument is clipped here: its slope is 1e-13, whose square is close to a slow denormal."""
_SINGLE_INTEGERS = 2**24  # float32 adds whole numbers exactly up to here.


def paper_units(program: Program) -> tuple[float, float]:
    """For the objective and the row: a power of two (exact to divide by) near the largest coefficient."""
    return _unit(program.linear, program.quadratic.data), _unit(program.rows.data)


def sums_fit_single(program: Program) -> bool:
    """Whether float32 gives the objective and every row's activity exactly."""
    costs = np.concatenate([program.linear, program.quadratic.data])
    if program.network is not None or (costs % 1).any() or (program.rows.data % 1).any():
        return False
    return bool(abs(program.rows).sum(axis=1).max(initial=np.abs(costs).sum()) < _SINGLE_INTEGERS)


def _unit(*coefficients: Floats) -> float:
    largest = max(np.abs(each).max(initial=0.0) for each in coefficients)
    return math.ldexp(1.0, math.frexp(largest)[1])
