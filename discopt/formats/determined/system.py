"""A problem while its helper variables are worked out."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from discopt.errors import ModelError
from discopt.expressions.derived import Derived
from discopt.expressions.labels import Labels
from discopt.formats.decimals import less_constants
from discopt.formats.problem import OBJECTIVE, Columns, Problem, Rows, Terms, constants, short_terms
from discopt.program.program import Floats, Indices, Mask

LARGEST = 2.0**52
"""The largest bound that an integer may have."""
ONE = -1
"""The feature that is always 1."""

Sum = dict[int, Any]
"""Features and their weights. A feature is a column or, numbered after them, a product of two."""


class Undetermined(Exception):
    """Columns that cannot be taken, and why; the caller knows their names and lines."""

    def __init__(self, columns: Indices, cause: str) -> None:
        self.columns, self.cause = columns, cause


def refuse(wrong: Mask, cause: str) -> None:
    if wrong.any():
        raise Undetermined(np.flatnonzero(wrong), cause)


class Directions(NamedTuple):
    """The way that each column can move with no harm to the objective or to a product."""

    falls: Mask
    rises: Mask


class System:
    """The rows that hold a helper are dictionaries, since they change; the others stay in a matrix.

    The objective, minimised, is the last row, and its sides hold minus its constant.
    """

    def __init__(self, problem: Problem, integer: Mask, opaque: Mask | None) -> None:
        self._original, self.row_names = problem, list(problem.rows.names)
        self.size, self.objective = len(integer), len(self.row_names)
        self.low, self.high = (side.astype(float) for side in problem.columns[1:])
        self.integer, self._continuous = integer.copy(), ~integer
        self.opaque = np.zeros(self.size, bool) if opaque is None else opaque.copy()
        """Columns whose effect the rows do not show in full."""
        self.definitions: dict[int, tuple[int, list[Sum]]] = {}
        """A column's sign and sums, as in `Derived`."""
        self.added: list[tuple[str, int, float, float]] = []
        """Further rows on single columns: the name, the column and the sides."""
        self.narrowed = ~integer
        """Columns that may be kept from feasible values, where others are as good."""

        fixed, linear, pairs = short_terms(problem.terms)
        keys, place = np.unique(np.sort(pairs.factors) @ np.array([self.size, 1]), return_inverse=True)
        self.pairs = np.column_stack(np.divmod(keys, self.size))
        self._signs = np.append(np.ones(self.objective), -1 if problem.sense == "maximize" else 1)
        owners = np.append(linear.rows, pairs.rows) % len(self._signs)
        weights = np.append(linear.weights, pairs.weights) * self._signs[owners]
        features = np.append(linear.factors[:, 0], self.size + place)
        matrix = sparse.csr_array((weights, (owners, features)), (len(self._signs), self.size + len(keys)))
        matrix.eliminate_zeros()
        held_by = fixed.rows % len(self._signs)
        shifts = fixed.weights * self._signs[held_by]
        self.lower: list[Any] = less_constants(np.append(problem.rows.lower, 0), held_by, shifts).tolist()
        self.upper: list[Any] = less_constants(np.append(problem.rows.upper, 0), held_by, shifts).tolist()
        self.nonzeros = matrix.nnz
        if not np.isfinite(matrix.data).all() or np.inf in self.lower or -np.inf in self.upper:
            raise ModelError("added up, the numbers in a row are beyond 1e308; scale the data down")

        entries = matrix.tocoo()
        in_rows = np.bincount(entries.col[entries.row != self.objective], minlength=matrix.shape[1])
        self.slacks = integer & np.isinf(self.high - self.low) & (in_rows[: self.size] == 1)
        """Unbounded integers that stand in one row."""
        helper = np.append(~integer | self.slacks, np.zeros(len(keys), bool))
        touched = np.zeros(len(self._signs), bool)
        touched[entries.row[helper[entries.col]]] = True
        still = ~touched[entries.row]
        self._still = entries.row[still], entries.col[still], entries.data[still]
        self.rows: dict[int, Sum] = {}
        for row in np.flatnonzero(touched).tolist():
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            self.rows[row] = dict(zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True))
        self.open = set(np.flatnonzero(~integer).tolist())
        """The continuous columns that nothing determines yet."""
        self.open_in = {row: self.open.intersection(terms) for row, terms in self.rows.items()}
        self.rows_of: dict[int, set[int]] = {column: set() for column in np.flatnonzero(helper).tolist()}
        held = helper[entries.col]
        for row, column in zip(entries.row[held].tolist(), entries.col[held].tolist(), strict=True):
            self.rows_of[column].add(row)

    def convert(self, number: Callable[[Any], Any]) -> None:
        """Turn the numbers that elimination works on into decimals, or back into floats."""
        for row in self.rows:
            self.lower[row], self.upper[row] = number(self.lower[row]), number(self.upper[row])
        for terms in (*self.rows.values(), *(s for _, sums in self.definitions.values() for s in sums)):
            terms.update(zip(terms, list(map(number, terms.values())), strict=True))

    def columns_in(self, features: Iterable[int]) -> list[int]:
        if not len(self.pairs):
            return [feature for feature in features if feature != ONE]
        parts = ((f,) if f < self.size else self.pairs[f - self.size].tolist() for f in features if f != ONE)
        return [column for part in parts for column in part]

    def multiplies_open(self, row: int) -> bool:
        products = (feature for feature in self.rows[row] if feature >= self.size)
        return bool(len(self.pairs)) and not self.open.isdisjoint(self.columns_in(products))

    def solved_for(self, column: int, row: int, side: float) -> Sum:
        """The value of the column at which the row equals `side`."""
        pivot = self.rows[row][column]
        rest = {feature: -weight / pivot for feature, weight in self.rows[row].items() if feature != column}
        return rest | {ONE: side / pivot}

    def is_whole(self, terms: Sum, assumed: Mask | None = None) -> bool:
        integer = self.integer if assumed is None else assumed
        return all(float(w).is_integer() for w in terms.values()) and bool(
            integer[self.columns_in(terms)].all()
        )

    def close(self, column: int) -> None:
        self.open.discard(column)
        for row in self.rows_of[column]:
            self.open_in[row].discard(column)

    def keep_as_integer(self, column: int) -> None:
        self.integer[column] = True
        self.low[column], self.high[column] = np.ceil(self.low[column]), np.floor(self.high[column])
        if self.low[column] > self.high[column]:  # No point is feasible, and a row must say so.
            self.add_bound(column, -np.inf, self.high[column])
            self.high[column] = self.low[column]
        self.close(column)

    def add_bound(self, column: int, lower: float, upper: float) -> None:
        self.added.append((f"{self._original.columns.names[column]}.bound", column, lower, upper))

    def matrix(self) -> sparse.csr_array:
        owners = np.repeat(np.array(list(self.rows), np.intp), [len(terms) for terms in self.rows.values()])
        features = np.fromiter((f for terms in self.rows.values() for f in terms), np.intp, len(owners))
        weights = np.fromiter((w for terms in self.rows.values() for w in terms.values()), float, len(owners))
        owners, features, weights = map(np.append, self._still, (owners, features, weights))
        shape = (self.objective + 1, self.size + len(self.pairs))
        return sparse.csr_array((weights, (owners, features)), shape)

    def directions(self) -> Directions:
        matrix = self.matrix()
        costs = matrix[[self.objective]].toarray()[0]
        hidden = self.opaque.copy()
        features = matrix.indices[: matrix.indptr[self.objective]]
        hidden[self.pairs[features[features >= self.size] - self.size]] = True
        falls, rises = ~hidden & (costs[: self.size] >= 0), ~hidden & (costs[: self.size] <= 0)
        for own, other in (self.pairs.T, self.pairs.T[::-1]):
            for sign in (np.sign(self.low[other]), np.sign(self.high[other])):
                falls[own[costs[self.size :] * sign < 0]] = rises[own[costs[self.size :] * sign > 0]] = False
        return Directions(falls, rises)

    def problem(self) -> Problem:
        """The integers keep their order; the derived values follow them, each after those that it needs."""
        needs = {
            column: sorted({c for terms in sums for c in self.columns_in(terms)} & self.definitions.keys())
            for column, (_, sums) in sorted(self.definitions.items())
        }
        kept, derived = np.flatnonzero(self.integer), list(TopologicalSorter(needs).static_order())
        place = np.empty(self.size, np.intp)
        place[[*kept.tolist(), *derived]] = np.arange(self.size)

        entries = self.matrix().tocoo()
        alive = (np.isfinite(self.lower) | np.isfinite(self.upper))[entries.row]
        owners, features = entries.row[alive].astype(np.intp), entries.col[alive].astype(np.intp)
        weights = entries.data[alive] * self._signs[owners]
        owners[owners == self.objective] = OBJECTIVE
        single = features < self.size
        names, columns, lower, upper = zip(*self.added, strict=True) if self.added else ((), (), (), ())
        terms = [
            Terms(owners[single], weights[single], place[features[single], None]),
            Terms(owners[~single], weights[~single], place[self.pairs[features[~single] - self.size]]),
            Terms(self.objective + np.arange(len(names)), np.ones(len(names)), place[list(columns), None]),
            constants(np.array([OBJECTIVE]), -self._signs[-1:] * self.lower[-1]),
        ]
        labels = self._original.columns.names
        return Problem(
            self._original.sense,
            Columns(
                [labels[column] for column in kept.tolist()], self.low[kept] + 0.0, self.high[kept] + 0.0
            ),
            Rows(
                [*self.row_names, *names],
                np.append(self.lower[:-1], lower),
                np.append(self.upper[:-1], upper),
            ),
            terms,
            self._derived(derived, place) if derived else None,
            bounded=np.flatnonzero(
                (self.narrowed | np.isinf(np.subtract(*self._original.columns[1:])))[kept]
            ),
            narrowed=np.flatnonzero((self.narrowed & ~self.opaque)[kept]),
            followers=tuple(np.flatnonzero(self._continuous[kept]).tolist()),
        )

    def _derived(self, columns: list[int], place: Indices) -> Derived:
        sums = [terms for column in columns for terms in self.definitions[column][1]]
        signs = np.array([self.definitions[column][0] for column in columns])
        counts = np.array([len(self.definitions[column][1]) for column in columns])
        lengths = np.array([len(terms) for terms in sums])
        weights: Floats = np.array([weight for terms in sums for weight in terms.values()])
        if not np.isfinite(weights).all():
            raise ModelError("solved for a continuous variable, a row passes 1e308; scale the data down")
        factors = np.vstack([np.column_stack([place + 1, 0 * place]), place[self.pairs] + 1, [[0, 0]]])
        return Derived(
            Labels([self._original.columns.names[column] for column in columns]),
            signs,
            counts,
            lengths,
            weights * np.repeat(np.repeat(signs, counts), lengths),
            factors[[feature for terms in sums for feature in terms]],
        )
