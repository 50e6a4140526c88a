"""A program's linear face: rows over integer columns, as row-based searches and library solvers want them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from discopt.program.integers import Integers
from discopt.program.program import Bits, Floats, Mask, Program


@dataclass(frozen=True, eq=False)
class Face:
    """Minimise ``offset + cost @ z + z @ quadratic @ z / 2`` with ``lower <= rows @ z <= upper``.

    `lift` maps each point of the program to one here with the same value and feasibility. `bits` maps each
    feasible point here to a feasible point of the program that is worth no more.
    """

    cost: Floats
    quadratic: sparse.csr_array
    """Symmetric with an empty diagonal, and only between columns that are 0 or 1."""
    offset: float
    rows: sparse.csr_array
    lower: Floats
    upper: Floats
    tolerance: Floats
    """[rows] 0 where the row is whole."""
    low: Floats
    high: Floats
    """[columns] both are finite."""
    integral: Mask
    auxiliary: Mask
    """[columns] stands for a maximum, a comparison or the like: `bits` ignores it, and `lift` computes it."""
    lift: Callable[[Bits], Floats]
    bits: Callable[[Floats], Bits]

    @property
    def size(self) -> int:
        return len(self.cost)

    @property
    def nonzeros(self) -> int:
        return int(self.size + self.rows.nnz + self.quadratic.nnz)

    @cached_property
    def binary(self) -> Mask:
        return self.integral & (self.low == 0) & (self.high == 1)

    @cached_property
    def columns(self) -> sparse.csr_array:
        """[columns, rows] the transpose of `rows`."""
        return self.rows.T.tocsr()


def find_face(program: Program) -> Face | None:
    """`None` if some function has no exact linear form."""
    if program.network is not None:
        return None
    integers = Integers.of(program)
    size = len(integers.first)
    return Face(
        cost=program.linear[integers.first],
        quadratic=program.quadratic
        if size == program.size
        else program.quadratic[integers.first][:, integers.first],
        offset=program.offset,
        rows=program.rows if size == program.size else program.rows[:, integers.first],
        lower=program.lower,
        upper=program.upper,
        tolerance=program.tolerance,
        low=np.zeros(size),
        high=integers.high,
        integral=np.ones(size, dtype=bool),
        auxiliary=np.zeros(size, dtype=bool),
        lift=integers.values,
        bits=integers.bits,
    )
