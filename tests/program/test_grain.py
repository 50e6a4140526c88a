"""The unit in which an objective moves."""

import numpy as np
import pytest

from discopt.program.presolve.whole_rows import unit_of


@pytest.mark.parametrize(
    ("last", "unit"), [(0, 12), (-18, 6), (7, 1), (0.25, 0.25), (np.pi, 0), (1e-20, 0), (2.0**60, 0)]
)
def test_the_last_of_many_numbers_counts(last, unit):
    numbers = 12.0 * np.random.default_rng(0).integers(-50, 50, 100_000)
    assert unit_of(np.append(numbers, last)) == unit
