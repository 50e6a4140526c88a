"""Trees as templates. Nothing is simplified, because that could widen a domain.

The tape is written at once, and SymPy, which is slow to load, spells the formula only when it is asked for.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

from discopt.lowering.fusion import Tree
from discopt.program.formula import Formula, Written
from discopt.program.tape import Op, TapeWriter

_OPS = {
    **{"add": Op.ADD, "max": Op.MAX, "power": Op.POWER, "step": Op.LESS_EQUAL},
    **{name: Op[name.upper()] for name in ("abs", "exp", "log", "sin", "cos", "tanh")},
}


@lru_cache(maxsize=1024)
def template(tree: Tree, lenient: bool) -> Formula:
    """If `lenient`, logarithms and powers are 0 where they would be undefined."""
    # A layer needs an argument even if its value is fixed.
    writer = TapeWriter(max(_arity(tree), 1))
    value = _write(tree, writer, iter(range(writer.arity)), lenient)
    return Written(writer.tape([value]), partial(_spell, tree, lenient))


def _arity(tree: Tree) -> int:
    return 1 if tree[0] == "sum" else sum(map(_arity, tree[2:]))


def _domain(tree: Tree, lenient: bool) -> str | None:
    """How the first child must compare with 0, if the tree is to be 0 elsewhere."""
    op, exponent = tree[:2]
    if not lenient or op not in ("log", "pow", "power"):
        return None
    return ">" if op != "pow" or exponent % 1 else "!=" if exponent < 0 else None


def _write(tree: Tree, writer: TapeWriter, arguments: Iterator[int], lenient: bool) -> int:
    op, parameter, *children = tree
    if op == "number":
        return writer.constant(float(parameter))
    if op == "sum":
        return next(arguments)
    if op == "mul":
        above, below = [], []
        for child in children:
            if child[0] == "pow" and child[1] < 0 and not lenient:
                below.append(writer.power(_write(child[2], writer, arguments, lenient), -child[1]))
            else:
                above.append(_write(child, writer, arguments, lenient))
        return writer.quotient(above, below)
    parts = [_write(child, writer, arguments, lenient) for child in children]
    if op == "where":
        return writer.step(Op.SELECT, writer.relation(">", parts[0], writer.constant(0.5)), *parts[1:])
    if op == "pow":
        result = writer.power(parts[0], parameter)
    else:
        result = writer.step(_OPS[op], *parts) if len(parts) == 1 else writer.fold(_OPS[op], parts)
    if (sign := _domain(tree, lenient)) is None:
        return result
    zero = writer.constant(0.0)
    return writer.step(Op.SELECT, writer.relation(sign, parts[0], zero), result, zero)


def _spell(tree: Tree, lenient: bool, symbols: Sequence[Any]) -> Any:
    import sympy

    from discopt.expressions.sympy_out import FUNCTIONS, number

    def choice(sign: str, left: Any, right: Any, then: Any, otherwise: Any = sympy.S.Zero) -> Any:
        holds = sympy.Rel(left, right, sign, evaluate=False)
        return sympy.Piecewise((then, holds), (otherwise, True), evaluate=False)

    def build(tree: Tree) -> Any:
        op, parameter, *children = tree
        if op in ("number", "sum"):
            return next(arguments) if op == "sum" else number(parameter)
        parts = [build(child) for child in children] + ([number(parameter)] if op == "pow" else [])
        if op == "step":
            return choice("<=", parts[0], parts[1], sympy.S.One)
        if op == "where":
            return choice(">", parts[0], sympy.S.Half, *parts[1:])
        result = (sympy.Add if op == "add" else FUNCTIONS[op])(*parts, evaluate=False)
        sign = _domain(tree, lenient)
        return result if sign is None else choice(sign, parts[0], sympy.S.Zero, result)

    arguments = iter(symbols)
    return build(tree)
