"""The checker: each instance as plain arrays, sharing no code with discopt. Whole data is judged exactly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

_TOLERANCE = 1e-9  # For rows with decimals, relative to the row's largest possible sum.
_MIXED = 1e-6  # With continuous variables: what the MIP solvers allow themselves.


def _exact(values: ArrayLike) -> np.ndarray:
    array = np.asarray(values)
    return array.astype(np.int64) if (array % 1 == 0).all() else array


class Polynomial:
    """Optimise ``costs @ z + offset`` with ``lower <= matrix @ z <= upper``.

    Variables are 0 or 1 unless `low`, `high` and `integral` are changed.
    ``z`` is the point followed by the value of each product. A product is a tuple of literals:
    ``j`` stands for ``x[j]`` and ``~j`` for ``1 - x[j]``.
    """

    def __init__(
        self,
        costs: ArrayLike,
        matrix: ArrayLike | sparse.sparray | None = None,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        products: Sequence[tuple[int, ...]] = (),
        offset: float = 0,
        names: Sequence[str] = (),
    ) -> None:
        self.costs, self.offset = _exact(costs), _exact(offset).item()
        self.products, self.names = products, names
        self.size = len(self.costs) - len(products)
        self.low, self.high, self.integral = np.zeros(self.size), np.ones(self.size), np.ones(self.size, bool)
        self.matrix = sparse.csr_array((0, len(self.costs)) if matrix is None else matrix)
        self.matrix.data = _exact(self.matrix.data)
        self.lower, self.upper = (np.full(self.matrix.shape[0], side, float) for side in (lower, upper))
        self._slack = 0 if self.matrix.dtype == np.int64 else _TOLERANCE * abs(self.matrix).sum(axis=1)
        self._literals = np.array([literal for product in products for literal in product], dtype=np.int64)
        self._owners = np.repeat(np.arange(len(products)), [len(product) for product in products])

    def value(self, point: np.ndarray) -> float | None:
        """The objective at `point`, or `None` if it is infeasible."""
        if point.shape != (self.size,) or (point[self.integral] % 1).any():
            return None
        mixed = not self.integral.all()
        if (point < self.low - _MIXED * mixed).any() or (point > self.high + _MIXED * mixed).any():
            return None
        x, slack = (point, self._slack + _MIXED) if mixed else (point.astype(np.int64), self._slack)
        # Index ~j of the reversed complement is 1 - x[j].
        false = np.concatenate([x, 1 - x[::-1]])[self._literals] == 0
        z = np.concatenate([x, np.bincount(self._owners[false], minlength=len(self.products)) == 0])
        sums = self.matrix @ z
        if (sums < self.lower - slack).any() or (sums > self.upper + slack).any():
            return None
        return (self.costs @ z).item() + self.offset


@dataclass(frozen=True)
class Assignment:
    """Quadratic assignment. A point is a permutation matrix, row by row."""

    flows: np.ndarray
    distances: np.ndarray
    names: Sequence[str] = ()
    integral = True

    def value(self, point: np.ndarray) -> float | None:
        size = len(self.flows)
        place = point.reshape(size, size).argmax(axis=1)
        if len(set(place)) < size or not np.array_equal(point, np.eye(size)[place].ravel()):
            return None
        return (self.flows * self.distances[np.ix_(place, place)]).sum().item()


Problem = Polynomial | Assignment


class Builder:
    """Collects a `Polynomial` term by term. Row -1 is the objective."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._products: dict[tuple[int, ...], int] = {}
        self._terms: list[tuple[int, int, float]] = []

    def add(self, row: int, coefficient: float, *literals: int) -> None:
        product = tuple(sorted(set(literals)))
        if len(product) == 1 and product[0] >= 0:
            column = product[0]
        else:
            column = self._products.setdefault(product, self.size + len(self._products))
        if coefficient:
            self._terms.append((row + 1, column, coefficient))

    def build(
        self,
        lower: Sequence[float] = (),
        upper: Sequence[float] = (),
        offset: float = 0,
        names: Sequence[str] = (),
    ) -> Polynomial:
        rows, columns, values = zip(*self._terms, strict=True)
        shape = (len(lower) + 1, self.size + len(self._products))
        matrix = sparse.csr_array((values, (rows, columns)), shape=shape)
        return Polynomial(
            matrix[[0]].toarray()[0], matrix[1:], lower, upper, list(self._products), offset, names
        )
