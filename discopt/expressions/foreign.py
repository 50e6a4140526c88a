"""Getting NumPy, SciPy and pandas to hand their operators and functions over to expressions."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from discopt.errors import ModelError
from discopt.expressions import algebra, functions, logic, shaping
from discopt.expressions.expression import Expression
from discopt.expressions.labels import is_instance
from discopt.expressions.matmul import matmul
from discopt.expressions.operands import as_expression
from discopt.numerics.rows import Array, check_nonzeros


def is_matrix(value: Any) -> bool:
    """Whether `*` means the matrix product for this value, as for SciPy's older classes."""
    return isinstance(value, (sparse.spmatrix, np.matrix))


def dot(a: Any, b: Any) -> Expression:
    scalar = any(np.isscalar(side) or getattr(side, "shape", None) == () for side in (a, b))
    return a * b if scalar else matmul(a, b)


def _clip(a: Expression, low: Any = None, high: Any = None) -> Expression:
    a = a if low is None else functions.maximum(a, low)
    return a if high is None else functions.minimum(a, high)


def _operator(name: str, reflected: str) -> Callable[[Any, Any], Any]:
    return lambda a, b: getattr(a, name)(b) if isinstance(a, Expression) else getattr(b, reflected)(a)


def _norm(x: Expression, ord: Any = None, axis: Any = None) -> Expression:
    if ord is None or (ord in (1, 2, math.inf) and (x.ndim == 1 or isinstance(axis, int))):
        if ord == math.inf:
            return abs(x).max(axis)
        return abs(x).sum(axis) if ord == 1 else functions.sqrt((x**2).sum(axis))
    raise ModelError("np.linalg.norm takes expressions only as vectors, with ord 1, 2 or inf")


def _difference(a: Expression, axis: int = -1) -> Expression:
    places = np.arange(a.shape[axis])
    return shaping.along(a, axis % a.ndim, places[1:]) - shaping.along(a, axis % a.ndim, places[:-1])


def _cumsum(a: Expression, axis: int | None = None) -> Expression:
    a, axis = (a.ravel(), 0) if axis is None else (a, axis)
    order = list(range(a.ndim))
    order[axis], order[-1] = order[-1], order[axis]
    length = a.shape[axis]
    check_nonzeros(a.size * length)
    return (a.transpose(order) @ sparse.coo_array(~np.tri(length, k=-1, dtype=bool))).transpose(order)


def _hstack(arrays: Any) -> Expression:
    parts = [part if part.ndim else part[None] for part in map(as_expression, arrays)]
    return functions.concatenate(parts, min(parts[0].ndim - 1, 1))


_SPELLINGS: dict[Any, Callable[..., Any]] = {
    np.add: _operator("__add__", "__radd__"),
    np.subtract: _operator("__sub__", "__rsub__"),
    np.multiply: lambda a, b: algebra.multiply(a, b) if isinstance(a, Expression) else algebra.multiply(b, a),
    np.divide: algebra.divide,
    np.power: algebra.power,
    np.matmul: matmul,
    np.less_equal: _operator("__le__", "__ge__"),
    np.greater_equal: _operator("__ge__", "__le__"),
    np.less: _operator("__lt__", "__gt__"),
    np.greater: _operator("__gt__", "__lt__"),
    np.equal: _operator("__eq__", "__eq__"),
    np.not_equal: _operator("__ne__", "__ne__"),
    np.negative: lambda a: -a,
    np.positive: lambda a: a,
    np.square: lambda a: a**2,
    np.reciprocal: lambda a: a**-1,
    np.log1p: lambda a: functions.log(1 + a),
    np.log2: lambda a: functions.log(a) / math.log(2),
    np.log10: lambda a: functions.log(a) / math.log(10),
    np.expm1: lambda a: functions.exp(a) - 1,
    np.fabs: functions.abs,
    **dict.fromkeys([np.invert, np.logical_not], logic.negation),
    **dict.fromkeys([np.bitwise_and, np.logical_and], logic.both),
    **dict.fromkeys([np.bitwise_or, np.logical_or], logic.either),
    **dict.fromkeys([np.bitwise_xor, np.logical_xor], logic.differ),
    **{
        getattr(np, name): getattr(functions, name)
        for name in ("abs", "sqrt", "exp", "log", "sin", "cos", "tanh", "minimum", "maximum", "where")
    },
    **{
        getattr(np, name): getattr(functions, name)
        for name in ("sum", "mean", "prod", "stack", "concatenate")
    },
    **dict.fromkeys([np.max, np.amax], Expression.max),
    **dict.fromkeys([np.min, np.amin], Expression.min),
    np.all: lambda a, axis=None: logic.as_boolean(a).prod(axis),
    np.any: lambda a, axis=None: ~(~a).prod(axis),
    np.clip: _clip,
    np.dot: dot,
    np.outer: lambda a, b: as_expression(a).ravel()[:, None] * as_expression(b).ravel(),
    np.trace: lambda a, offset=0: a.diagonal(offset).sum(),
    np.triu: lambda a, k=0: a * ~np.tri(a.shape[-2], a.shape[-1], k - 1, dtype=bool),
    np.tril: lambda a, k=0: a * np.tri(a.shape[-2], a.shape[-1], k, dtype=bool),
    np.diag: lambda a: a.diagonal() if a.ndim > 1 else a * np.eye(a.size),
    np.diff: _difference,
    np.cumsum: _cumsum,
    np.linalg.norm: _norm,
    np.hstack: _hstack,
    np.vstack: lambda arrays: functions.concatenate(
        part if part.ndim > 1 else part[None] if part.ndim else part[None, None]
        for part in map(as_expression, arrays)
    ),
    np.transpose: shaping.transpose,
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a: a.size,
    **{
        move: functools.partial(shaping.rearrange, move)
        for move in (
            *(np.reshape, np.ravel, np.roll, np.flip, np.diagonal, np.swapaxes, np.moveaxis),
            *(np.squeeze, np.expand_dims, np.broadcast_to, np.repeat, np.tile, np.take),
        )
    },
}


def call_ufunc(ufunc: Any, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if "out" in options:
        raise ModelError("a NumPy array cannot hold an expression; write a = a + e in place of a += e")
    if method != "__call__":
        raise ModelError(
            f"np.{ufunc.__name__}.{method} does not take expressions; see discopt.sum and discopt.prod"
        )
    return call_function(ufunc, inputs, options)


def call_function(function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if function not in _SPELLINGS:
        raise ModelError(
            f"np.{function.__name__} does not take expressions. Build it from arithmetic and discopt's "
            "functions, or write it in torch and wrap it with discopt.function"
        )
    try:
        return _SPELLINGS[function](*arguments, **options)
    except ModelError:
        raise
    except TypeError as error:
        raise ModelError(
            f"np.{function.__name__} does not take these arguments with expressions: {error}"
        ) from None


def as_objects(array: Expression) -> Array:
    """What ``np.asarray`` sees: the entries as scalar expressions, so that ``a.dot(x)`` means ``a @ x``."""
    caller = sys._getframe(2)
    # SciPy's sparse operators give way only to an operand that NumPy takes for one opaque object.
    if not array.shape or caller.f_globals.get("__name__", "").startswith("scipy.sparse"):
        return np.fromiter([array], dtype=object).reshape(())
    places = array.grid
    owner = caller.f_locals.get("self") if caller.f_code.co_name == "dot" else None
    if is_instance(owner, "pandas", "Series", "DataFrame"):
        # pandas was imported after the last variable was made, and is about to multiply by position.
        make_pandas_defer()
        theirs, ours = shaping.axes_of(as_expression(owner))[-1], shaping.axes_of(array)[0]
        order = None if theirs is None or ours is None else theirs.order_in(ours)
        places = places if order is None else places[order]
    entries = (shaping.pick(array, place) for place in places.ravel().tolist())
    return np.fromiter(entries, dtype=object).reshape(array.shape)


def make_pandas_defer() -> None:
    """pandas' ``@`` ignores `__pandas_priority__` and would drop the labels; other operands are untouched."""
    pandas = sys.modules.get("pandas")
    if pandas is None or hasattr(pandas.Series.dot, "defers_to_expressions"):
        return
    for kind in (pandas.Series, pandas.DataFrame):
        kind.dot = _deferring(kind.dot)


def _deferring(method: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    @functools.wraps(method)
    def deferring(self: Any, other: Any) -> Any:
        return matmul(self, other) if isinstance(other, Expression) else method(self, other)

    deferring.defers_to_expressions = True  # type: ignore[attr-defined]
    return deferring
