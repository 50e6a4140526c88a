"""Presolve keeps the optimum, and maps answers back."""

import numpy as np

from discopt.program.presolve import presolve
from discopt.program.program import Program


def test_presolve_shrinks_and_maps_back():
    rows = np.zeros((5, 30))
    rows[0, 0], rows[1, :2], rows[2], rows[3], rows[4] = 1, 1, np.arange(30), 2 * np.arange(30), 1
    program = Program.build(-np.arange(1, 31), rows, [1, 0, 0, 0, 0], [1, 1, 100, 200, 30])
    presolved = presolve(program, lambda: False)
    assert (presolved.program.size, presolved.program.row_count) == (28, 1)
    point = (np.arange(28) < 5).astype(np.uint8)[None]
    assert presolved.restore(point)[0, :8].tolist() == [1, 0, 1, 1, 1, 1, 1, 0]
    assert program.evaluate(presolved.restore(point)) == presolved.program.evaluate(point)
