"""SymPy expressions and relations from the user. Their free symbols are binary variables."""

from __future__ import annotations

import functools
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from discopt.errors import ModelError
from discopt.expressions import functions, logic
from discopt.expressions.coefficients import as_array
from discopt.expressions.constraint import Constraint
from discopt.expressions.expression import Expression
from discopt.expressions.labels import MissingEntry
from discopt.expressions.operands import as_expression
from discopt.expressions.sympy_out import NonBinarySymbol
from discopt.expressions.variables import Binary, check_bits
from discopt.numerics.rows import Array


def _chain(combine: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *parts: functools.reduce(combine, parts)


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda left, right: compare(as_expression(left), right)


def _product(*factors: Any) -> Any:
    """Numbers last, so that the variables are multiplied first."""
    return functools.reduce(operator.mul, sorted(factors, key=lambda factor: isinstance(factor, int | float)))


def _matrix_product(left: Any, right: Any) -> Expression:
    left, right = as_expression(left), as_expression(right)
    return left @ right if left.shape and right.shape else left * right


def _equivalent(*parts: Any) -> Expression:
    return functools.reduce(logic.both, (~logic.differ(parts[0], other) for other in parts[1:]))


_RULES: dict[type, Callable[..., Any]] = {
    sympy.Add: _chain(operator.add),
    sympy.Mul: _product,
    sympy.Pow: lambda base, exponent: as_expression(base) ** exponent,
    sympy.Abs: functions.abs,
    sympy.Max: functions.maximum,
    sympy.Min: functions.minimum,
    **{getattr(sympy, name): getattr(functions, name) for name in ("exp", "sin", "cos", "tanh")},
    sympy.log: lambda u, base=None: functions.log(u) / (1 if base is None else functions.log(base)),
    sympy.tan: lambda u: functions.sin(u) / functions.cos(u),
    sympy.sinh: lambda u: (functions.exp(u) - functions.exp(-u)) / 2,
    sympy.cosh: lambda u: (functions.exp(u) + functions.exp(-u)) / 2,
    sympy.sign: lambda u: (as_expression(u) > 0) - (as_expression(u) < 0),
    sympy.Heaviside: lambda u, middle: (as_expression(u) > 0) + middle * (as_expression(u) == 0),
    sympy.UnevaluatedExpr: lambda u: u,
    **dict.fromkeys([sympy.Eq, sympy.KroneckerDelta], _comparison(operator.eq)),
    **{
        getattr(sympy, name): _comparison(getattr(operator, name.lower()))
        for name in ("Ne", "Le", "Lt", "Ge", "Gt")
    },
    sympy.Not: logic.negation,
    sympy.And: _chain(logic.both),
    sympy.Or: _chain(logic.either),
    sympy.Xor: _chain(logic.differ),
    sympy.Implies: functions.implies,
    sympy.Equivalent: _equivalent,
    sympy.ITE: functions.where,
    sympy.MatAdd: _chain(operator.add),
    sympy.MatMul: _chain(_matrix_product),
    sympy.HadamardProduct: _product,
    sympy.Transpose: lambda matrix: matrix.T,
    sympy.Trace: lambda matrix: matrix.diagonal().sum(),
}


def from_sympy(item: Any) -> Expression | Constraint | int | float:
    return _convert_all(item, [item])[0]


def constraints_from_sympy(item: Any) -> list[Constraint | Expression | bool]:
    if item in (sympy.true, sympy.false):
        return [bool(item)]
    parts = _convert_all(item, item.args if isinstance(item, sympy.And | sympy.Tuple) else [item])
    return [part if isinstance(part, Constraint) else as_expression(part) for part in parts]


def _convert_all(root: Any, parts: Sequence[Any]) -> list[Any]:
    try:
        return list(map(_Converter(root).convert, parts))
    except RecursionError:
        raise ModelError(
            "this SymPy expression is nested too deeply; build it from discopt's variables"
        ) from None


def read_indexed(base: Any, values: Mapping[Any, Array]) -> Array:
    """The values of ``base[0]``, ``base[1]``, ... as one array; entries that the model never uses are 0."""
    found = {
        tuple(map(int, key.indices)): int(value[0])
        for key, value in values.items()
        if isinstance(key, sympy.Indexed) and key.base == base
    }
    if not found or len(set(map(len, found))) > 1 or min(map(min, found)) < 0:
        raise MissingEntry(
            f"the model has no array of entries of {base}; read them singly, as result[{base}[0]]"
        )
    shape = np.max(list(found), axis=0) + 1
    if base.shape is not None and all(length.is_Integer for length in base.shape):
        shape = np.maximum(shape, list(map(int, base.shape)))
    check_bits(int(shape.astype(object).prod()), str(base))
    array = np.zeros(shape, dtype=np.int64)
    array[tuple(np.transpose(list(found)))] = list(found.values())
    return array


def _variable(key: Any, name: str, shape: tuple[int, ...] = ()) -> Binary:
    """The symbol is the variable's identity, so it means the same in every expression and result."""
    variable = Binary(name, shape)
    variable.key = key
    return variable


def _natural_order(symbol: Any) -> list[Any]:
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", symbol.name))]


def _integers(values: Any, owner: Any) -> tuple[int, ...]:
    if not all(getattr(value, "is_Integer", isinstance(value, int)) for value in values):
        raise ModelError(
            f"indices, limits and shapes must be fixed integers, unlike those of {owner}; use .subs"
        )
    return tuple(map(int, values))


class _Converter:
    def __init__(self, root: Any) -> None:
        symbols = sorted((s for s in root.free_symbols if type(s) is sympy.Symbol), key=_natural_order)
        self.known: dict[Any, Any] = {symbol: _variable(symbol, symbol.name) for symbol in symbols}

    def convert(self, item: Any) -> Any:
        if isinstance(item, sympy.MatrixBase | sympy.NDimArray):
            return as_expression([self.convert(entry) for entry in sympy.flatten(item)]).reshape(
                _integers(item.shape, item)
            )
        if item not in self.known:
            self.known[item] = self._convert(item)
        return self.known[item]

    def _convert(self, item: Any) -> Any:
        if item in (sympy.true, sympy.false) or item.is_Integer:
            return int(item) if item.is_Integer else int(bool(item))
        if item.is_number:
            return as_array(item).item()
        if isinstance(item, NonBinarySymbol):
            raise ModelError(
                f"SymPy symbols are binary variables, but {item} is not one; use the discopt expression"
            )
        if isinstance(item, sympy.Symbol):
            return _variable(item, item.name)
        if isinstance(item, sympy.Indexed):
            return _variable(item, f"{item.base.name}[{','.join(map(str, _integers(item.indices, item)))}]")
        if isinstance(item, sympy.MatrixSymbol):
            return _variable(item, item.name, _integers(item.shape, item))
        if isinstance(item, MatrixElement):
            return self.convert(item.parent)[_integers(item.args[1:], item)]
        if isinstance(item, sympy.Sum | sympy.Product):
            return self._series(item)
        if isinstance(item, sympy.Piecewise):
            # Where no condition holds the value is undefined, as the logarithm of 0 is.
            result = None
            for value, condition in reversed(item.args):
                otherwise = functions.log(0) if result is None else result
                parts = self.convert(condition), self.convert(value)
                result = parts[1] if condition == sympy.true else functions.where(*parts, otherwise)
            return result
        rule = next((_RULES[kind] for kind in type(item).__mro__ if kind in _RULES), None)
        if rule is not None:
            return rule(*map(self.convert, item.args))
        if isinstance(item, sympy.MatrixExpr) and not isinstance(item, sympy.Inverse):
            return self.convert(item.as_explicit())
        raise ModelError(
            f"SymPy's {type(item).__name__} is not supported, in {item!s:.80}. Use arithmetic, exp, log, "
            "sqrt, sin, cos, tanh, Abs, Min, Max, Piecewise, Sum, Product, matrices, relations and logic"
        )

    def _series(self, item: Any) -> Expression:
        *inner, (index, *ends) = item.limits
        first, last = _integers(ends or [None], item)
        check_bits(abs(last - first), f"the range of {index}")
        body = item.func(item.function, *inner) if inner else item.function
        # xreplace is much faster than subs, but blind to an inner series that reuses the index.
        substitute = body.subs if body.has(sympy.Sum, sympy.Product) else body.xreplace
        backwards = last < first - 1
        values = range(last + 1, first) if backwards else range(first, last + 1)
        terms = [self.convert(substitute({index: sympy.Integer(value)})) for value in values]
        if isinstance(item, sympy.Sum):
            return functions.sum(terms, 0) * (-1 if backwards else 1)
        return functions.prod(terms, 0) ** (-1 if backwards else 1)
