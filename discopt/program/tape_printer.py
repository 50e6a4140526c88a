"""Prints SymPy expressions to a `Tape`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import sympy

from discopt.errors import ModelError
from discopt.program.tape import Op, TapeWriter

_UNARY = {
    sympy.exp: Op.EXP,
    sympy.log: Op.LOG,
    sympy.sin: Op.SIN,
    sympy.cos: Op.COS,
    sympy.tanh: Op.TANH,
    sympy.Abs: Op.ABS,
}
_FOLDED = {sympy.Add: Op.ADD, sympy.Max: Op.MAX, sympy.Min: Op.MIN, sympy.Or: Op.MAX, sympy.And: Op.MIN}


class _RealAbs(sympy.Function):
    """SymPy's own `Abs` allows for a complex ``log(u)``, and differentiates to real and imaginary parts."""

    def fdiff(self, argindex: int = 1) -> Any:
        return sympy.sign(self.args[0], evaluate=False)


def derivatives(expression: Any, symbols: Sequence[Any]) -> tuple[Any, ...]:
    real = expression.replace(sympy.re, lambda part: part).replace(sympy.Abs, _RealAbs)
    slopes = (real.diff(symbol) for symbol in symbols)
    return tuple(slope.replace(_RealAbs, lambda part: sympy.Abs(part, evaluate=False)) for slope in slopes)


class TapePrinter(TapeWriter):
    """It never rewrites an expression, so domains are kept."""

    def __init__(self, symbols: Sequence[Any]) -> None:
        super().__init__(len(symbols))
        self._slots: dict[Any, int] = {symbol: slot for slot, symbol in enumerate(symbols)}

    def slot(self, expression: Any) -> int:
        """The slot that holds the value of `expression`."""
        if expression not in self._slots:
            self._slots[expression] = self._print(expression)
        return self._slots[expression]

    def _print(self, node: Any) -> int:
        kind, parts = node.func, node.args
        if node is sympy.true or node is sympy.false:
            return self.constant(float(bool(node)))
        if node.is_Atom and node.is_number:
            return self.constant(float(node) if node.is_extended_real else math.nan)
        if kind in _UNARY and len(parts) == 1:
            return self.step(_UNARY[kind], self.slot(parts[0]))
        if kind in _FOLDED:
            return self.fold(_FOLDED[kind], map(self.slot, parts))
        if kind is sympy.Mul:
            return self._product(parts)
        if kind is sympy.Pow:
            return self._power(*parts)
        if node.is_Relational:
            return self.relation(node.rel_op, *map(self.slot, parts))
        if kind is sympy.Piecewise:
            return self._piecewise(parts)
        return self._derived(node)

    def _derived(self, node: Any) -> int:
        """What SymPy brings in when it differentiates or tidies conditions."""
        kind, parts = node.func, node.args
        if kind is sympy.Not:
            return self.negation(self.slot(parts[0]))
        if kind is sympy.ITE:
            return self.step(Op.SELECT, *map(self.slot, parts))
        if kind is sympy.Xor:
            return reduce(lambda a, b: self.relation("!=", a, b), map(self.slot, parts))
        if kind in (sympy.re, sympy.UnevaluatedExpr):
            return self.slot(parts[0])
        if kind in (sympy.sign, sympy.Heaviside):
            return (self.sign if kind is sympy.sign else self.heaviside)(self.slot(parts[0]))
        name = node if node.is_Atom else kind.__name__
        raise ModelError(
            f"{name} is not supported in a formula; write it with + - * / **, sqrt, exp, log, sin, cos, "
            "tanh, Abs, Max, Min and Piecewise"
        )

    def _product(self, factors: Sequence[Any]) -> int:
        above = [self.slot(factor) for factor in factors if not _is_reciprocal(factor)]
        below = [self._power(factor.base, -factor.exp) for factor in factors if _is_reciprocal(factor)]
        return self.quotient(above, below)

    def _power(self, base: Any, exponent: Any) -> int:
        if exponent.is_Number:
            return self.power(self.slot(base), float(exponent))
        return self.step(Op.POWER, self.slot(base), self.slot(exponent))

    def _piecewise(self, branches: Sequence[Any]) -> int:
        if not branches:
            return self.constant(math.nan)
        value, condition = branches[0].args
        if condition is sympy.true:
            return self.slot(value)
        return self.step(Op.SELECT, self.slot(condition), self.slot(value), self._piecewise(branches[1:]))


def _is_reciprocal(node: Any) -> bool:
    return bool(node.is_Pow and node.exp.is_Number and node.exp.is_negative)
