"""The operator for a few long rows that must be met exactly, or that the relaxation would have met so.

Trees and single moves both take exponential time on these. But with bits written as -1 and 1, the answers
are just the points of a lattice within a known distance of a target (Wassermann, 2002).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from discopt.program.program import Bits, Floats
from discopt.search.budget import Budget
from discopt.search.finding import Finding
from discopt.search.operator import Bid, Operator
from discopt.search.situation import Situation

_FEWEST_BITS, _MOST_BITS = 24, 120  # Fewer are soon enumerated; with more, a reduction takes many seconds.
_MOST_ROWS, _BITS_PER_ROW = 16, 3
_SMALLEST, _LARGEST = 8, 2.0**36  # Coefficients: single moves hit sums of smaller ones; floats lose larger.
_STRESS = 128  # The distance that missing a sum by 1 counts for: well beyond any answer's.
_ZERO = 1e-7  # Of the dearest cost: a smaller price is rounding.
_STEPS, _STEP_SECONDS = 2000, 1.5e-9  # Of a reduction between two looks at the budget; for each entry.
_NODES, _NODE_SECONDS = 4_000_000, 2e-8  # A listing takes about as long as the reduction before it.
_ADAPTATION = 1.15  # Of the pruning, after each listing.
_FRUITLESS = 100  # Listings after which the bid halves.


class ExactSums(Operator):
    """Looks for a point at the relaxation's bound, which is then optimal; or else for a first point."""

    name, weight, exact = "exact sums", 40.0, True

    def __init__(self, situation: Situation) -> None:
        super().__init__(situation)
        self._sums: Sums | None = None
        self._is_retired = False

    def suits(self) -> bool:
        program = self.situation.program
        few = 0 < program.row_count <= _MOST_ROWS and _FEWEST_BITS <= program.size <= 4 * _MOST_BITS
        return few and program.is_linear and not program.tolerance.any()

    def bid(self) -> Bid | None:
        if self._is_retired or self.situation.multipliers is None:
            return None
        return Bid(self.weight / (1 + (self._sums.listings if self._sums else 0) / _FRUITLESS))

    def run(self, budget: Budget) -> Iterator[Finding]:
        ledger, prices = self.situation.ledger, self.situation.multipliers
        assert prices is not None
        if self._sums is None:
            linear = self.situation.program.linear
            self._is_retired = not (
                self._prepare(linear, prices)
                or (ledger.point is None and self._prepare(0 * linear, 0 * prices))
            )
        while self._sums is not None and not (self._is_retired or budget.over):
            if (bits := self._sums.step(budget)) is not None:
                self._point[self._free] = bits
                yield from ledger.offer(self._point)
                self._is_retired = ledger.value(self._point) < np.inf

    def _prepare(self, cost: Floats, prices: Floats) -> bool:
        """At the bound, rows with a price are tight, and variables with one are at their cheaper end."""
        program = self.situation.program
        rows, zero = program.rows.toarray(), _ZERO * np.abs(cost).max()
        reduced = cost + prices @ rows
        self._free, self._point = np.abs(reduced) <= zero, (reduced < -zero).astype(np.uint8)
        tight = (program.lower == program.upper) | (np.abs(prices) * np.abs(rows).max(axis=1) > zero)
        sides = (np.where(prices > 0, program.upper, program.lower) - rows @ self._point)[tight]
        rows = rows[tight][:, self._free]
        fits = max(_FEWEST_BITS, _BITS_PER_ROW * len(rows)) <= rows.shape[1] <= _MOST_BITS
        if fits and _SMALLEST <= np.abs(rows).max(initial=0) <= _LARGEST and np.isfinite(sides).all():
            self._sums = Sums(rows, sides, np.random.default_rng(self.situation.random.integers(2**63)))
        return self._sums is not None


class Sums:
    """A search for bits with ``rows @ bits == sides``: reduce, list, shuffle, and again."""

    def __init__(self, rows: Floats, sides: Floats, random: np.random.Generator) -> None:
        from discopt.search.columns import basis_kernel as kernel

        size = self._size = rows.shape[1]
        self._kernel, self._random = kernel, random
        vectors = np.block([[2 * np.eye(size), _STRESS * rows.T], [np.ones(size), _STRESS * sides]])
        vectors = np.ascontiguousarray(vectors)
        self._basis = kernel.Basis(vectors, vectors.copy(), np.zeros(size + 1), np.zeros((size + 1, size)))
        nearest, _, rank, _ = np.linalg.lstsq(rows, 2 * sides - rows.sum(axis=1), rcond=None)
        self._freedom, self._settled = size - int(rank), float(nearest @ nearest)
        """The dimensions that the sums leave, and the squared distance that they use up."""
        self._next, self._pruning, self.listings = 0, 1.0, 0

    def step(self, budget: Budget) -> Bits | None:
        basis, size, freedom = self._basis, self._size, self._freedom
        if self._next <= size:
            self._next = self._kernel.reduce(basis, self._next, _STEPS)
            budget.charge(_STEPS * _STEP_SECONDS * basis.vectors.size)
            return None
        depths = (1 - np.arange(size) / freedom).clip(0) ** self._pruning
        radii = self._settled + (size - self._settled) * depths + 0.5
        times = np.zeros(size)
        left = self._kernel.near(basis, radii, times, np.zeros((size + 4, size + 1)), _NODES)
        budget.charge(_NODE_SECONDS * (_NODES - abs(left)))
        signs = (times @ basis.vectors[:size] - basis.vectors[size])[:size]
        self._pruning *= _ADAPTATION if not left else 1 / _ADAPTATION if abs(left) > _NODES / 2 else 1
        self._random.shuffle(basis.vectors[:freedom])
        self._next, self.listings = 0, self.listings + 1
        return (signs > 0).astype(np.uint8) if left > 0 else None
