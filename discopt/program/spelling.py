"""A linear face as a program of bits again, which the fast kernels can run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from discopt.numerics.arrays import Bits
from discopt.program.face import Face
from discopt.program.integers import Integers
from discopt.program.program import Digits, Program


@dataclass(frozen=True, eq=False)
class Spelt:
    face: Face
    integers: Integers
    program: Program

    @classmethod
    def of(cls, face: Face) -> Spelt:
        """Every column must be integral, and begin at 0."""
        span = face.high.astype(np.int64)
        counts = np.maximum(np.frexp(span)[1], 1)
        first, owner = np.cumsum(counts) - counts, np.arange(face.size).repeat(counts)
        digit = np.arange(len(owner)) - first[owner]
        weight = np.where(digit == counts[owner] - 1, span[owner] + 1 - (1 << digit), 1 << digit)
        values = sparse.csr_array((weight.astype(float), (owner, np.arange(len(owner)))))
        rows, quadratic = face.rows @ values, (values.T @ face.quadratic @ values).tocsr()
        for matrix in (rows, quadratic):
            matrix.eliminate_zeros()
            matrix.sort_indices()
        program = Program(
            face.cost @ values,
            quadratic,
            face.offset,
            rows,
            face.lower,
            face.upper,
            face.tolerance,
            digits=Digits(owner, weight) if len(owner) > face.size else None,
        )
        return cls(face, Integers(first, owner, weight), program)

    def inward(self, point: Bits) -> Bits:
        """From the face's own program to this one."""
        return self.integers.bits(self.face.lift(point))

    def outward(self, point: Bits) -> Bits:
        return self.face.bits(self.integers.values(point))
