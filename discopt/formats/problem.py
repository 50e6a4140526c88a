"""`Problem`: what every standard format can say, as flat arrays. Readers make one and writers take one."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from discopt.expressions.derived import Derived
from discopt.program.program import Floats, Indices, Mask

OBJECTIVE = -1
"""The row of the objective's terms."""


class Terms(NamedTuple):
    """Term k adds ``weights[k]`` times the product of ``factors[k]`` to row ``rows[k]``."""

    rows: Indices
    weights: Floats
    factors: Indices
    """[terms, degree] column c, or ~c for one minus that column, which must then be binary."""

    @property
    def degree(self) -> int:
        return self.factors.shape[1]

    def select(self, index: Mask | Indices) -> Terms:
        return Terms(self.rows[index], self.weights[index], self.factors[index])


class Columns(NamedTuple):
    names: list[str]
    lower: Floats
    upper: Floats

    @classmethod
    def binary(cls, names: list[str]) -> Columns:
        return cls(names, np.zeros(len(names)), np.ones(len(names)))


class Rows(NamedTuple):
    names: list[str]
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Problem:
    """Integer columns, polynomial rows with two sides, and a polynomial objective."""

    sense: str | None
    columns: Columns
    rows: Rows
    terms: list[Terms]
    derived: Derived | None = None
    """Helper variables that follow from the columns; terms number them after the columns."""
    written: tuple[Problem, Mask] | None = None
    """For a file with helper variables: the problem as it stands there, and which columns are integers."""

    bounded: Indices | None = None
    """The columns whose bounds were worked out from the rows and the objective."""
    narrowed: Indices | None = None
    """Those of them that are kept from feasible values, where others are as good."""
    followers: tuple[int, ...] = ()
    """The columns that were continuous, and are integers since they are whole at their best."""

    def of_degree(self, degree: int) -> Terms:
        return join((terms for terms in self.terms if terms.degree == degree), degree)


def join(parts: Iterable[Terms], degree: int) -> Terms:
    empty = Terms(np.zeros(0, np.intp), np.zeros(0), np.zeros((0, degree), np.intp))
    return Terms(*map(np.concatenate, zip(empty, *parts, strict=True)))


def constants(rows: Indices, weights: Floats) -> Terms:
    return Terms(rows, weights, np.zeros((len(rows), 0), np.intp))


def by_degree(rows: Indices, weights: Floats, degrees: Indices, factors: Indices) -> list[Terms]:
    """Group terms of mixed degrees, whose factors stand one after another."""
    starts = np.cumsum(degrees) - degrees
    counts = np.bincount(degrees)
    groups = np.split(np.argsort(degrees, kind="stable"), np.cumsum(counts[counts > 0])[:-1])
    return [
        Terms(rows[group], weights[group], factors[starts[group, None] + np.arange(degrees[group[0]])])
        for group in groups
        if len(group)
    ]


def numbered(prefix: str, count: int) -> list[str]:
    """Names for what a file leaves unnamed, counted from 1 as the formats do."""
    return [f"{prefix}{number}" for number in range(1, count + 1)]


def expand(terms: Terms) -> list[Terms]:
    """Multiply out the complemented factors. This doubles the terms per factor, so it is for short ones."""
    for position in range(terms.degree):
        if (negated := terms.factors[:, position] < 0).any():
            rows, weights, factors = terms.select(negated)
            plain = terms.factors.copy()
            plain[negated, position] = ~factors[:, position]
            kept = Terms(terms.rows, np.where(negated, -terms.weights, terms.weights), plain)
            return expand(kept) + expand(Terms(rows, weights, np.delete(factors, position, axis=1)))
    return [terms]


def merge(terms: Terms) -> Terms:
    """Add up like terms and drop zeros. Factors ascend within a term, and terms by row and factors."""
    keys = np.column_stack([terms.rows, np.sort(terms.factors, axis=1)])
    order = np.lexsort(keys.T[::-1])
    keys = keys[order]
    starts = np.flatnonzero(np.append(True, (keys[1:] != keys[:-1]).any(axis=1))[: len(keys)])
    merged = Terms(keys[starts, 0], np.add.reduceat(terms.weights[order], starts), keys[starts, 1:])
    return merged.select(merged.weights != 0)


def short_terms(groups: Iterable[Terms]) -> list[Terms]:
    """The terms of up to two factors, multiplied out: the constants, the linear terms and the pairs."""
    parts = [part for terms in groups if terms.degree <= 2 for part in expand(terms)]
    return [join((part for part in parts if part.degree == degree), degree) for degree in range(3)]
