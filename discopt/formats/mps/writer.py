"""Writing MPS. Fields stand in the fixed columns as long as they fit, so both forms share one layout."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from discopt.formats.mps.reader import SECTIONS
from discopt.formats.names import single_words
from discopt.formats.problem import OBJECTIVE, Columns, Problem, Terms, join, numbered
from discopt.formats.text import CannotHold
from discopt.formats.tokens import changes
from discopt.formats.writing import Strings, numerals, one_sided, quadratic, strings
from discopt.program.program import Floats

_RESERVED = {*SECTIONS, "obj", "bnd", "marker", "max", "min"}
_NAME_WIDTH, _NUMBER_WIDTH = 8, 12
_MARKER = "    MARKER    'MARKER'                 '{}'"

_Speller = Callable[[Floats], Strings]


def write(problem: Problem) -> str:
    names = (single_words(part.names, _RESERVED) for part in (problem.columns, problem.rows))
    return _text(problem, next(names), next(names), numerals)


def write_fixed(problem: Problem) -> str:
    """Columns, or rows, are numbered instead if one of their names does not fit."""

    def short(names: list[str], prefix: str) -> list[str]:
        names = single_words(names, _RESERVED)
        if all(len(name) <= _NAME_WIDTH and name.isascii() for name in names):
            return names
        if len(f"{prefix}{len(names)}") > _NAME_WIDTH:
            raise CannotHold(f"{len(names):,} names (free MPS can)")
        return numbered(prefix, len(names))

    return _text(problem, short(problem.columns.names, "x"), short(problem.rows.names, "R"), _short_numerals)


def _short_numerals(values: Floats) -> Strings:
    texts = numerals(values)
    if len(longest := max(texts, key=len, default="")) > _NUMBER_WIDTH:
        raise CannotHold(f"the number {longest} in its {_NUMBER_WIDTH} columns (free MPS can)")
    return texts


def _text(problem: Problem, column_names: list[str], row_names: list[str], spell: _Speller) -> str:
    offset, linear, products, rows = quadratic(problem)
    column = strings([name.ljust(_NAME_WIDTH) + "  " for name in column_names])
    row = strings([name.ljust(_NAME_WIDTH) + "  " for name in [*row_names, "OBJ"]])
    kinds, sides = one_sided(rows, " L  ", " G  ", " E  ")
    sides = np.append(sides, -offset)
    # A column exists only through its entries.
    absent = np.setdiff1d(np.arange(len(column)), linear.factors)
    linear = join([linear, Terms(np.full(len(absent), OBJECTIVE), np.zeros(len(absent)), absent[:, None])], 1)
    linear = linear.select(np.argsort(linear.factors[:, 0], kind="stable"))
    lines = [
        "NAME          discopt",
        *(["OBJSENSE", "    MAX"] if problem.sense == "maximize" else []),
        "ROWS",
        " N  OBJ",
        *(kinds + strings(row_names)),
        "COLUMNS",
        _MARKER.format("INTORG"),
        *(("    " + column)[linear.factors[:, 0]] + row[linear.rows] + spell(linear.weights)),
        _MARKER.format("INTEND"),
        "RHS",
        *("    RHS       " + row[sides != 0] + spell(sides[sides != 0])),
        "BOUNDS",
        *_bounds(problem.columns, column, spell),
        *_products(products, column, row_names, spell),
        "ENDATA\n",
    ]
    return "\n".join(lines)


def _bounds(columns: Columns, column: Strings, spell: _Speller) -> list[str]:
    _, lower, upper = columns
    stated = (lower != 0) | (upper == 0)
    return [
        *(" LO BND       " + column[stated] + spell(lower[stated])),
        *(" UP BND       " + column + spell(upper)),
    ]


def _products(products: Terms, column: Strings, row_names: list[str], spell: _Speller) -> list[str]:
    """QUADOBJ holds a triangle of Q in x'Qx/2, and QCMATRIX all of Q in x'Qx."""
    rows, weights, factors = products
    square, in_row = factors[:, 0] == factors[:, 1], rows != OBJECTIVE
    halves = Terms(rows, weights * np.where(square, 2, 1) / np.where(in_row, 2, 1), factors)
    entries = join([halves, halves._replace(factors=factors[:, ::-1]).select(in_row & ~square)], 2)
    rows, weights, factors = entries.select(np.lexsort([*entries.factors.T[::-1], entries.rows]))
    lines = "    " + column[factors[:, 0]] + column[factors[:, 1]] + spell(weights)
    headings = strings([*(f"QCMATRIX   {name}\n" for name in row_names), "QUADOBJ\n"])
    lines[changes(rows)] = headings[rows[changes(rows)]] + lines[changes(rows)]
    return lines.tolist()
