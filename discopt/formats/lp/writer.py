"""Writing the LP format."""

from __future__ import annotations

import numpy as np

from discopt.formats.lp.reader import KEYWORDS
from discopt.formats.names import lp_name, unique
from discopt.formats.problem import OBJECTIVE, Problem
from discopt.formats.writing import by_row, numerals, one_sided, quadratic, strings

_RESERVED = {*KEYWORDS, "obj", "free", "int", "to", "that"}
_PER_LINE = 8  # Terms on a line; some readers limit its length.


def write(problem: Problem) -> str:
    offset, linear, products, rows = quadratic(problem)
    names, lower, upper = problem.columns
    column, labels = (
        strings(unique(list(map(lp_name, part)), part, _RESERVED)) for part in (names, rows.names)
    )

    # Readers number columns as they meet them, so the objective lists every one, in order.
    costs, in_objective = np.zeros(len(column)), linear.rows == OBJECTIVE
    costs[linear.factors[in_objective, 0]] = linear.weights[in_objective]
    linear = linear.select(~in_objective)
    sums = by_row(
        len(labels), linear.rows, numerals(linear.weights, "+") + (" " + column)[linear.factors[:, 0]]
    )
    first, second = products.factors.T
    spelled = (
        numerals(products.weights * np.where(products.rows == OBJECTIVE, 2, 1), "+") + " " + column[first]
    )
    spelled += np.where(first == second, " ^2", " * " + column[second])
    brackets = by_row(len(labels), products.rows, spelled)

    objective = [*next(sums), *(numerals(costs, "+") + " " + column), *_bracket(next(brackets), "] / 2")]
    objective += numerals(np.array([offset] if offset else []), "+").tolist()
    comparisons, sides = one_sided(rows, "<= ", ">= ", "= ")
    nothing = [f"0 {column[0]}" if len(column) else "0"]
    binary = (lower == 0) & (upper == 1)
    lines = [
        "Maximize" if problem.sense == "maximize" else "Minimize",
        f" obj: {_wrapped(objective)}",
        "Subject To",
        *(
            f" {label}: {_wrapped(terms + _bracket(bracket, ']') or nothing)} {side}"
            for label, terms, bracket, side in zip(
                labels, sums, brackets, comparisons + numerals(sides), strict=True
            )
        ),
    ]
    if not binary.all():
        bounds = " " + numerals(lower[~binary]) + " <= " + column[~binary] + " <= " + numerals(upper[~binary])
        lines += ["Bounds", *bounds, "Generals", " " + _wrapped(column[~binary].tolist())]
    if binary.any():
        lines += ["Binaries", " " + _wrapped(column[binary].tolist())]
    return "\n".join([*lines, "End\n"])


def _bracket(terms: list[str], closing: str) -> list[str]:
    return ["+ [", *terms, closing] if terms else []


def _wrapped(words: list[str]) -> str:
    return "\n  ".join(" ".join(words[k : k + _PER_LINE]) for k in range(0, len(words), _PER_LINE))
