"""Prints SymPy expressions to a `Tape`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy

from discopt.errors import ModelError
from discopt.program.tape import Op, Tape

_UNARY = {
    sympy.exp: Op.EXP,
    sympy.log: Op.LOG,
    sympy.sin: Op.SIN,
    sympy.cos: Op.COS,
    sympy.tanh: Op.TANH,
    sympy.Abs: Op.ABS,
}
_FOLDED = {sympy.Add: Op.ADD, sympy.Max: Op.MAX, sympy.Min: Op.MIN, sympy.Or: Op.MAX, sympy.And: Op.MIN}
_RELATIONS = {"<": Op.LESS, "<=": Op.LESS_EQUAL, "==": Op.EQUAL}
_LARGEST_UNROLLED_POWER = 2**16  # Sixteen squarings cost about as much as one general power.


class TapePrinter:
    """Collects steps, each distinct one once. It never rewrites an expression, so domains are kept."""

    def __init__(self, symbols: Sequence[Any]) -> None:
        self._arity = len(symbols)
        self._slots: dict[Any, int] = {symbol: slot for slot, symbol in enumerate(symbols)}
        self._steps: dict[tuple[int, int, int, int, float], int] = {}

    def define(self, symbol: Any, expression: Any) -> None:
        """Let `symbol` stand for `expression` from here on."""
        self._slots[symbol] = self.slot(expression)

    def slot(self, expression: Any) -> int:
        """The slot that holds the value of `expression`."""
        if expression not in self._slots:
            self._slots[expression] = self._print(expression)
        return self._slots[expression]

    def tape(self, outputs: Iterable[int]) -> Tape:
        """The steps so far, frozen."""
        results = tuple(outputs)
        steps = np.array([step[:4] for step in self._steps], dtype=np.int32).reshape(-1, 4)
        constants = np.array([step[4] for step in self._steps], dtype=np.float64)
        steps.flags.writeable = constants.flags.writeable = False
        return Tape(self._arity, steps, constants, results)

    def _step(self, op: Op, a: int = 0, b: int = 0, c: int = 0, constant: float = 0.0) -> int:
        return self._steps.setdefault((op, a, b, c, constant), self._arity + len(self._steps))

    def _constant(self, value: float) -> int:
        return self._step(Op.CONSTANT, constant=value)

    def _fold(self, op: Op, slots: Iterable[int]) -> int:
        return reduce(lambda a, b: self._step(op, a, b), slots)

    def _not(self, slot: int) -> int:
        return self._step(Op.SUBTRACT, self._constant(1.0), slot)

    def _print(self, node: Any) -> int:
        kind, parts = node.func, node.args
        if node is sympy.true or node is sympy.false:
            return self._constant(float(bool(node)))
        if node.is_Atom and node.is_number:
            return self._constant(float(node) if node.is_extended_real else math.nan)
        if kind in _UNARY and len(parts) == 1:
            return self._step(_UNARY[kind], self.slot(parts[0]))
        if kind in _FOLDED:
            return self._fold(_FOLDED[kind], map(self.slot, parts))
        if kind is sympy.Mul:
            return self._product(parts)
        if kind is sympy.Pow:
            return self._product([node]) if _is_reciprocal(node) else self._power(*parts)
        if node.is_Relational:
            return self._relation(node.rel_op, *map(self.slot, parts))
        if kind is sympy.Piecewise:
            return self._piecewise(parts)
        return self._derived(node)

    def _derived(self, node: Any) -> int:
        """What SymPy brings in when it differentiates or tidies conditions."""
        kind, parts = node.func, node.args
        if kind is sympy.Not:
            return self._not(self.slot(parts[0]))
        if kind is sympy.ITE:
            return self._step(Op.SELECT, *map(self.slot, parts))
        if kind is sympy.Xor:
            return reduce(lambda a, b: self._relation("!=", a, b), map(self.slot, parts))
        if kind in (sympy.re, sympy.UnevaluatedExpr):
            return self.slot(parts[0])
        if kind in (sympy.sign, sympy.Heaviside):
            value, zero = self.slot(parts[0]), self._constant(0.0)
            sign = self._step(Op.SUBTRACT, self._step(Op.LESS, zero, value), self._step(Op.LESS, value, zero))
            if kind is sympy.sign:
                return sign
            return self._step(Op.MULTIPLY, self._step(Op.ADD, sign, self._constant(1.0)), self._constant(0.5))
        name = node if node.is_Atom else kind.__name__
        raise ModelError(
            f"{name} is not supported in a formula; write it with + - * / **, sqrt, exp, log, sin, cos, "
            "tanh, Abs, Max, Min and Piecewise"
        )

    def _product(self, factors: Sequence[Any]) -> int:
        """One true division, so that 49 / 49 is exactly 1."""
        above = [self.slot(factor) for factor in factors if not _is_reciprocal(factor)]
        below = [self._power(factor.base, -factor.exp) for factor in factors if _is_reciprocal(factor)]
        numerator = self._fold(Op.MULTIPLY, above or [self._constant(1.0)])
        return self._step(Op.DIVIDE, numerator, self._fold(Op.MULTIPLY, below)) if below else numerator

    def _power(self, base: Any, exponent: Any) -> int:
        slot = self.slot(base)
        halves = 2 * float(exponent) if exponent.is_Number else math.nan
        if not (0 < halves <= 2 * _LARGEST_UNROLLED_POWER and halves.is_integer()):
            return self._step(Op.POWER, slot, self.slot(exponent))
        whole, half = divmod(int(halves), 2)
        factors = [self._step(Op.SQRT, slot)] if half else []
        while whole:
            if whole & 1:
                factors.append(slot)
            whole >>= 1
            if whole:
                slot = self._step(Op.SQUARE, slot)
        return self._fold(Op.MULTIPLY, factors)

    def _relation(self, sign: str, left: int, right: int) -> int:
        if sign == "!=":
            return self._not(self._step(Op.EQUAL, left, right))
        if sign.startswith(">"):
            sign, left, right = sign.replace(">", "<"), right, left
        return self._step(_RELATIONS[sign], left, right)

    def _piecewise(self, branches: Sequence[Any]) -> int:
        if not branches:
            return self._constant(math.nan)
        value, condition = branches[0].args
        if condition is sympy.true:
            return self.slot(value)
        return self._step(Op.SELECT, self.slot(condition), self.slot(value), self._piecewise(branches[1:]))


def _is_reciprocal(node: Any) -> bool:
    return bool(node.is_Pow and node.exp.is_Number and node.exp.is_negative)
