"""What keeps a search in float32 within that type's range and precision, whatever the model's numbers."""

import math

import numpy as np

from discopt.program.program import Floats, Program

SATURATED = 30.0
"""The sigmoid's argument is clipped here: its slope is 1e-13, whose square is close to a slow denormal."""
SINGLE_INTEGERS = 2**24
"""float32 adds whole numbers exactly up to here."""


def paper_units(program: Program) -> tuple[float, float]:
    """For the objective and the row: a power of two (exact to divide by) near the largest coefficient."""
    return objective_unit(program), _unit(program.rows.data)


def objective_unit(program: Program) -> float:
    return _unit(program.linear, program.quadratic.data)


def sums_fit_single(program: Program) -> bool:
    """Whether float32 gives the objective and every row's activity exactly."""
    costs = np.concatenate([program.linear, program.quadratic.data])
    if program.network is not None or (costs % 1).any() or (program.rows.data % 1).any():
        return False
    return bool(abs(program.rows).sum(axis=1).max(initial=np.abs(costs).sum()) < SINGLE_INTEGERS)


def _unit(*coefficients: Floats) -> float:
    largest = max(max(each.max(initial=0.0), -each.min(initial=0.0)) for each in coefficients)
    return math.ldexp(1.0, math.frexp(largest)[1])
