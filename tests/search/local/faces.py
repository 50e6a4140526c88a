"""Small faces, and their optima by enumeration."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from discopt.program.face import Face


def face_of(cost, rows, lower, upper, high, products=None, integral=True):
    size, rows = len(cost), sparse.csr_array(np.array(rows, dtype=float))
    return Face(
        cost=np.array(cost, dtype=float),
        quadratic=sparse.csr_array((size, size) if products is None else products, dtype=float),
        offset=3.0,
        rows=rows,
        lower=np.full(rows.shape[0], lower, dtype=float),
        upper=np.full(rows.shape[0], upper, dtype=float),
        tolerance=np.zeros(rows.shape[0]),
        low=np.zeros(size),
        high=np.full(size, high, dtype=float),
        integral=np.full(size, integral),
        auxiliary=np.zeros(size, dtype=bool),
        lift=None,
        bits=None,
    )


def grid(low, high):
    return np.array(list(itertools.product(*map(np.arange, low, high + 1))), dtype=float)


def values(face, points):
    """Infinite where a point is not feasible."""
    sums = points @ face.rows.T
    fits = ((sums >= face.lower - 1e-6) & (sums <= face.upper + 1e-6)).all(axis=1)
    fits &= ((points >= face.low - 1e-6) & (points <= face.high + 1e-6)).all(axis=1)
    fits &= (points == points.round())[:, face.integral].all(axis=1)
    worth = face.offset + points @ face.cost + (points @ face.quadratic * points).sum(axis=1) / 2
    return np.where(fits, worth, np.inf)


def assert_reaches(walk, face, optimum):
    for _ in range(40):
        walk.advance(20_000)
        broken, value = walk.standing
        if not broken:
            assert values(face, walk.best()[None])[0] == pytest.approx(value)
            if value <= optimum + 1e-6:
                return
        walk.vary()
    pytest.fail(f"ended at {walk.standing}, not {optimum}")
