"""Trees as SymPy templates. They are built unevaluated, because simplifying could widen a domain."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import sympy

from discopt.expressions.sympy_out import FUNCTIONS, number
from discopt.lowering.fusion import Tree
from discopt.program.formula import Formula


@lru_cache(maxsize=1024)
def template(tree: Tree, lenient: bool) -> Formula:
    """If `lenient`, logarithms and powers are 0 where they would be undefined."""
    symbols: list[Any] = []
    expression = _build(tree, symbols, lenient)
    # A layer needs an argument even if its value is fixed.
    return Formula(expression, symbols or [sympy.Symbol("u0", real=True)])


def _build(tree: Tree, symbols: list[Any], lenient: bool) -> Any:
    op, parameter, *children = tree
    if op == "number":
        return number(parameter)
    if op == "sum":
        symbols.append(sympy.Symbol(f"u{len(symbols)}", real=True))
        return symbols[-1]
    parts = [_build(child, symbols, lenient) for child in children]
    if op == "step":
        return _choice(sympy.Le(*parts, evaluate=False), sympy.S.One, sympy.S.Zero)
    if op == "where":
        return _choice(sympy.Gt(parts[0], sympy.S.Half, evaluate=False), *parts[1:])
    if op == "pow":
        parts.append(number(parameter))
    result = (sympy.Add if op == "add" else FUNCTIONS[op])(*parts, evaluate=False)
    if (
        not lenient
        or op not in ("log", "pow", "power")
        or (op == "pow" and parameter % 1 == 0 and parameter >= 0)
    ):
        return result
    relation = sympy.Ne if op == "pow" and parameter % 1 == 0 else sympy.Gt
    return _choice(relation(parts[0], sympy.S.Zero, evaluate=False), result, sympy.S.Zero)


def _choice(condition: Any, then: Any, otherwise: Any) -> Any:
    return sympy.Piecewise((then, condition), (otherwise, True), evaluate=False)
