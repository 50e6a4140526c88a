"""What the writers of the standard formats share: the checks of what a format can hold, and spelling."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from discopt.formats.problem import OBJECTIVE, Problem, Rows, Terms, merge, short_terms
from discopt.formats.text import CannotHold
from discopt.formats.tokens import EXACT
from discopt.program.program import Floats, Indices

Strings = NDArray[np.object_]


class Quadratic(NamedTuple):
    """A problem's terms multiplied out and merged, with the rows' constants moved to their sides."""

    offset: float
    linear: Terms
    products: Terms
    rows: Rows


def place(problem: Problem, row: int) -> str:
    return "the objective" if row == OBJECTIVE else f"constraint {problem.rows.names[row]!r}"


def quadratic(problem: Problem) -> Quadratic:
    for terms in problem.terms:
        if terms.degree > 2 and len(terms.rows):
            raise CannotHold(f"the product of {terms.degree} variables in {place(problem, terms.rows[0])}")
    fixed, linear, products = map(merge, short_terms(problem.terms))
    if (np.abs(products.weights) > np.finfo(float).max / 2).any():
        raise CannotHold("a coefficient this close to 1e308 on a product")
    offset, rows = without_constants(problem.rows, fixed)
    return Quadratic(offset, linear, products, rows)


def without_constants(rows: Rows, constants: Terms) -> tuple[float, Rows]:
    """The objective's constant, and the rows with theirs moved to the sides."""
    sums = np.bincount(constants.rows - OBJECTIVE, constants.weights, len(rows.names) + 1)
    return float(sums[0]), Rows(rows.names, rows.lower - sums[1:], rows.upper - sums[1:])


def require_binary(problem: Problem) -> None:
    names, lower, upper = problem.columns
    if (wrong := (lower != 0) | (upper != 1)).any():
        raise CannotHold(f"the variable {names[wrong.argmax()]!r}, which is not binary")


def require_whole(problem: Problem, rows: Indices, values: Floats) -> None:
    if (wrong := (values != np.rint(values)) | (np.abs(values) > EXACT)).any():
        value, where = float(values[wrong][0]), place(problem, rows[wrong][0])
        raise CannotHold(f"the number {value!r} in {where}: it takes whole numbers (here, up to 2**53)")


def strings(texts: list[str]) -> Strings:
    """An array in which ``+`` joins strings elementwise."""
    return np.fromiter(texts, object, len(texts))


def numerals(values: Floats, plus: str = "") -> Strings:
    """The shortest spellings that read back exactly; `plus` leads those that are not negative."""
    distinct, index = np.unique(values + 0.0, return_inverse=True)
    return strings([plus * (v >= 0) + repr(v).removesuffix(".0") for v in distinct.tolist()])[index]


def by_row(count: int, rows: Indices, texts: Strings) -> Iterator[list[str]]:
    """The texts of the objective, then those of each of `count` rows."""
    order = np.argsort(rows, kind="stable")
    ordered = texts[order].tolist()
    bounds = np.searchsorted(rows[order], np.arange(OBJECTIVE, count + 1))
    return (ordered[start:end] for start, end in pairwise(bounds.tolist()))


def one_sided(rows: Rows, less: str, greater: str, equal: str) -> tuple[Strings, Floats]:
    """Each row's comparison and side. The rows of a model are never ranges."""
    kinds = np.where(rows.lower == rows.upper, 2, rows.upper == np.inf)
    return strings([less, greater, equal])[kinds], np.where(kinds == 1, rows.lower, rows.upper)


def legend(mark: str, numbers: list[str], names: list[str]) -> list[str]:
    """Comments that tell the model's names, for the formats that only number variables."""
    return [
        f"{mark} {number} is {name!a}" for number, name in zip(numbers, names, strict=True) if number != name
    ]
