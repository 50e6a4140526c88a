"""`Program`: a model as frozen arrays. It is all that the search and the backends see."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from discopt.numerics.rounding import ROUNDING

if TYPE_CHECKING:
    from discopt.program.network import Network

Floats = NDArray[np.float64]
Bits = NDArray[np.uint8]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


class Evaluation(NamedTuple):
    """A batch of points, evaluated in float64."""

    values: Floats
    """[points] objective; infinite where a function is undefined."""
    violations: Floats
    """[points] sum over broken rows of the excess, each in units of `row_scale`; 0 means feasible."""


class Digits(NamedTuple):
    """Which bits stand for one integer. They are neighbours, and enter every sum only through its value."""

    owner: Indices
    """[variables] ascending; a plain bit is its own integer."""
    weight: Indices
    """[variables] what the bit adds to its integer."""

    @property
    def shared(self) -> Mask:
        """[variables] the bit is one of several."""
        return np.bincount(self.owner)[self.owner] > 1


class Squares(NamedTuple):
    """``weight @ (forms @ x + shift) ** 2``, as it stood in the objective before it was multiplied out."""

    forms: sparse.csr_array
    shift: Floats
    weight: Floats

    def given(self, free: Indices, ones: Floats) -> Squares:
        """In the `free` variables, with the others at their values in `ones`."""
        return Squares(self.forms[:, free], self.shift + self.forms @ ones, self.weight)


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ``offset + linear @ x + x @ quadratic @ x / 2`` with ``lower <= rows @ x <= upper``.

    `x` is a vector of bits. If there is a `network`, it adds a non-linear part to the objective and to
    each row. Matrices are canonical CSR of float64 with no stored zeros.
    """

    linear: Floats
    quadratic: sparse.csr_array
    """[variables, variables], symmetric with an empty diagonal."""
    offset: float
    rows: sparse.csr_array
    lower: Floats
    upper: Floats
    tolerance: Floats
    """[rows] no point that the model as written accepts breaks a row by more; 0 for integer rows."""
    network: Network | None = None
    faithful: bool = True
    """False if float64 could not hold the model's integers: then nothing about it can be proven."""
    digits: Digits | None = None
    """Absent if every variable is a plain bit. A backend may ignore it."""
    error: float = 0.0
    """The most by which the objective differs from that of the model as written; infinite if unknown."""
    doubtful: Mask | None = None
    """[rows] those whose `tolerance` is only a guess. Present, even if it marks none, where the program may
    reject a point that the model accepts, as at the edge of a function's domain."""
    squares: Squares | None = None
    """Only a hint at where part of `quadratic` comes from: it adds nothing, and may be dropped."""

    @classmethod
    def build(
        cls,
        linear: ArrayLike,
        rows: Any = None,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        *,
        products: Any = None,
        offset: float = 0.0,
        network: Network | None = None,
    ) -> Program:
        """Make a program from loose arrays; `products` is any square P that adds ``x @ P @ x``."""
        costs = np.array(linear, dtype=np.float64)
        size = len(costs)
        square = _canonical((size, size) if products is None else products)
        diagonal = square.diagonal()
        matrix = _canonical((0, size) if rows is None else rows)
        low, high = (np.full(matrix.shape[0], side, dtype=np.float64) for side in (lower, upper))
        return cls(
            linear=costs + diagonal,
            quadratic=_canonical(square + square.T - sparse.diags_array(2 * diagonal, shape=square.shape)),
            offset=float(offset),
            rows=matrix,
            lower=low,
            upper=high,
            tolerance=_tolerance(matrix, low, high),
            network=network,
        )

    @property
    def size(self) -> int:
        """Number of variables."""
        return len(self.linear)

    @property
    def row_count(self) -> int:
        return len(self.lower)

    @cached_property
    def nonzeros(self) -> int:
        """Entries that one evaluation touches."""
        inner = 0 if self.network is None else self.network.nonzeros
        return int(self.size + self.rows.nnz + self.quadratic.nnz + inner)

    @property
    def is_linear(self) -> bool:
        return self.network is None and self.quadratic.nnz == 0

    @property
    def is_exact(self) -> bool:
        """Whether it computes just what the model as written does."""
        return self.faithful and self.doubtful is None and not (self.error or self.tolerance.any())

    @cached_property
    def columns(self) -> sparse.csr_array:
        """[variables, rows] the transpose of `rows`."""
        return self.rows.T.tocsr()

    @cached_property
    def row_scale(self) -> Floats:
        """[rows] mean absolute linear coefficient, or 1 if there is none: the row's own unit."""
        lengths = np.diff(self.rows.indptr)
        total = np.bincount(np.arange(self.row_count).repeat(lengths), np.abs(self.rows.data), self.row_count)
        return np.where(total > 0, total / np.maximum(lengths, 1), 1.0)

    @cached_property
    def curved_rows(self) -> Mask:
        """[rows] the network adds something to the row."""
        curved = np.zeros(self.row_count, dtype=bool)
        if self.network is not None:
            for fed in (self.network.pairs.target, *(layer.feed.indices for layer in self.network.layers)):
                curved[fed[fed < self.row_count]] = True
        return curved

    def activities(self, points: NDArray[Any]) -> tuple[Floats, Floats]:
        """Objective [points] and row activities [points, rows]; the objective is inf where undefined."""
        x = np.ascontiguousarray(points.T, dtype=np.float64)
        values = self.offset + np.einsum("i,ij->j", self.linear, x)
        if self.quadratic.nnz:
            values += 0.5 * np.einsum("ij,ij->j", self.quadratic @ x, x)
        activity = self.rows @ x
        if self.network is not None:
            sums, defined = self.network.forward(x)
            activity = activity + sums[: self.row_count]
            values = np.where(defined, values + sums[self.row_count], np.inf)
        return values, activity.T

    def excess(self, activity: Floats) -> Floats:
        """How far each row is broken, in its own unit; 0 within the tolerance."""
        beyond = np.maximum(self.lower - activity, activity - self.upper)
        return np.where(beyond > self.tolerance, beyond / self.row_scale, 0.0)

    def evaluate(self, points: NDArray[Any]) -> Evaluation:
        """Evaluate [points, variables]. An undefined function counts as one more unit of violation."""
        values, activity = self.activities(points)
        return Evaluation(values, self.excess(activity).sum(axis=1) + ~np.isfinite(values))


def _canonical(matrix: Any) -> sparse.csr_array:
    result = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    result.sum_duplicates()
    result.eliminate_zeros()
    return result


def _tolerance(rows: sparse.csr_array, lower: Floats, upper: Floats) -> Floats:
    sides = np.nan_to_num(np.stack([lower, upper]), posinf=0.0, neginf=0.0)
    fractions = sparse.csr_array((rows.data % 1, rows.indices, rows.indptr), shape=rows.shape)
    whole = (fractions.sum(axis=1) == 0) & (sides % 1 == 0).all(axis=0)
    return np.where(whole, 0.0, ROUNDING * (abs(rows).sum(axis=1) + np.abs(sides).max(axis=0)))
