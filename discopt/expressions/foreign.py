"""NumPy's spellings of the operations on expressions."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from discopt.errors import ModelError
from discopt.expressions import advice, algebra, choices, composites, functions, logic, rearranging, shaping
from discopt.expressions.expression import Expression
from discopt.expressions.labels import tidy
from discopt.expressions.matmul import matmul
from discopt.expressions.operands import as_expression, line_up


def is_matrix(value: Any) -> bool:
    """Whether `*` means the matrix product for this value, as for SciPy's older classes."""
    return isinstance(value, (sparse.spmatrix, np.matrix))


def dot(a: Any, b: Any) -> Expression:
    scalar = any(np.isscalar(side) or getattr(side, "shape", None) == () for side in (a, b))
    return a * b if scalar else matmul(a, b)


def _operator(name: str, reflected: str) -> Callable[[Any, Any], Any]:
    return lambda a, b: getattr(a, name)(b) if isinstance(a, Expression) else getattr(b, reflected)(a)


def _hstack(arrays: Any) -> Expression:
    parts = [part if part.ndim else part[None] for part in map(as_expression, arrays)]
    return functions.concatenate(parts, min(parts[0].ndim - 1, 1))


def _correlate(a: Any, v: Any, mode: str = "valid") -> Expression:
    a, v = as_expression(a), as_expression(v)
    if a.size < v.size:
        return composites.convolve(v, a[::-1], mode)[::-1]
    return composites.convolve(a, v[::-1], mode)


def _vdot(a: Any, b: Any) -> Expression:
    a, b = as_expression(a), as_expression(b)
    return (a * b).sum() if a.shape == b.shape else matmul(a.ravel(), b.ravel())


def _diagonal_matrix(vector: Expression) -> Expression:
    matrix = vector * np.eye(vector.size)
    return shaping.pick(matrix, matrix.grid, vector.axes and vector.axes * 2)


def _choose(a: Any, options: Any) -> Expression:
    (index, *arrays), shape, axes = line_up(a, *options)
    result = functions.stack(arrays).unlabelled()[(index.unlabelled(), *np.indices(shape, sparse=True))]
    return shaping.pick(result, result.grid, axes)


def _split(split: Any, array: Expression, sections: Any, axis: int = 0) -> list[Expression]:
    places = split(np.arange(array.shape[axis]), sections)
    return [rearranging.move(np.take, array, part, axis) for part in places]


def _take_along_axis(array: Any, indices: Any, axis: int = -1) -> Expression:
    array = as_expression(array)
    keys: list[Any] = list(np.indices(array.shape, sparse=True))
    keys[axis] = indices
    result = array.unlabelled()[tuple(keys)]
    kept = (
        labels if labels and at != axis % array.ndim and len(labels) == result.shape[at] else None
        for at, labels in enumerate(shaping.axes_of(array))
    )
    return shaping.pick(result, result.grid, tidy(kept))


_REDUCTIONS: dict[Any, Callable[..., Expression]] = {
    np.add: functions.sum,
    np.multiply: functions.prod,
    np.maximum: Expression.max,
    np.minimum: Expression.min,
    **dict.fromkeys([np.logical_and, np.bitwise_and], composites.all_of),
    **dict.fromkeys([np.logical_or, np.bitwise_or], composites.any_of),
}
_RUNNING: dict[Any, Callable[..., Expression]] = {np.add: composites.cumsum, np.multiply: composites.cumprod}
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
    np.all: composites.all_of,
    np.any: composites.any_of,
    np.linalg.norm: composites.norm,
    **{
        getattr(np, name): getattr(composites, name)
        for name in [
            "average",
            "clip",
            "convolve",
            "count_nonzero",
            "cumprod",
            "cumsum",
            "diff",
            "einsum",
            "interp",
            "isin",
            "pad",
            "ptp",
            "select",
            "std",
            "tensordot",
            "var",
        ]
    },
    np.correlate: _correlate,
    np.inner: lambda a, b: composites.tensordot(a, b, (-1, -1)),
    np.vdot: _vdot,
    np.vecdot: lambda a, b: composites.einsum("...i,...i", a, b),
    np.sign: lambda a: (a > 0) - (a < 0),
    np.hypot: lambda a, b: functions.sqrt(as_expression(a) ** 2 + as_expression(b) ** 2),
    np.exp2: lambda a: 2**a,
    np.tan: lambda a: functions.sin(a) / functions.cos(a),
    np.sinh: lambda a: (functions.exp(a) - functions.exp(-a)) / 2,
    np.cosh: lambda a: (functions.exp(a) + functions.exp(-a)) / 2,
    np.fmax: functions.maximum,
    np.fmin: functions.minimum,
    np.copy: lambda a: a,
    np.zeros_like: lambda a, dtype=float: np.zeros(a.shape, dtype),
    np.ones_like: lambda a, dtype=float: np.ones(a.shape, dtype),
    np.append: lambda arr, values, axis=None: functions.concatenate([arr, values], axis),
    np.column_stack: lambda arrays: functions.concatenate(
        (part if part.ndim > 1 else part.ravel()[:, None] for part in map(as_expression, arrays)), 1
    ),
    **{split: functools.partial(_split, split) for split in (np.split, np.array_split)},
    np.take: choices.numpy_take,
    np.take_along_axis: _take_along_axis,
    np.choose: _choose,
    np.roll: rearranging.roll,
    np.diagonal: rearranging.diagonal,
    np.reshape: functools.partial(shaping.rearrange, np.reshape),
    np.dot: dot,
    np.outer: lambda a, b: as_expression(a).ravel()[:, None] * as_expression(b).ravel(),
    np.trace: Expression.trace,
    np.triu: lambda a, k=0: a * ~np.tri(a.shape[-2], a.shape[-1], k - 1, dtype=bool),
    np.tril: lambda a, k=0: a * np.tri(a.shape[-2], a.shape[-1], k, dtype=bool),
    np.diag: lambda a: a.diagonal() if a.ndim > 1 else _diagonal_matrix(a),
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
        move: functools.partial(rearranging.move, move)
        for move in (
            *(np.ravel, np.flip, np.fliplr, np.flipud, np.rot90, np.swapaxes, np.moveaxis),
            *(np.squeeze, np.expand_dims, np.broadcast_to, np.repeat, np.tile, np.delete),
            *(np.atleast_1d, np.atleast_2d, np.lib.stride_tricks.sliding_window_view),
        )
    },
}


def call_ufunc(ufunc: Any, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if "out" in options:
        raise ModelError("a NumPy array cannot hold an expression; write a = a + e in place of a += e")
    if method == "reduce" and ufunc in _REDUCTIONS and options.keys() <= {"axis", "keepdims"}:
        return _REDUCTIONS[ufunc](*inputs, **({"axis": 0} | options))
    if method == "accumulate" and ufunc in _RUNNING and options.keys() <= {"axis"}:
        return _RUNNING[ufunc](inputs[0], options.get("axis", 0))
    if method == "outer":
        a, b = map(as_expression, inputs)
        return call_function(ufunc, (a[(..., *[None] * b.ndim)], b), options)
    if method != "__call__":
        raise ModelError(
            f"np.{ufunc.__name__}.{method} does not take expressions; see discopt.sum and discopt.prod"
        )
    return call_function(ufunc, inputs, options)


def call_function(function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if function not in _SPELLINGS:
        instead = advice.FOR_FUNCTIONS.get(
            function.__name__,
            "Build it from arithmetic and discopt's functions, or see discopt.blackbox",
        )
        raise ModelError(f"np.{function.__name__} does not take expressions. {instead}")
    try:
        return _SPELLINGS[function](*arguments, **options)
    except ModelError:
        raise
    except (TypeError, ValueError, IndexError) as error:
        raise ModelError(
            f"np.{function.__name__} does not take these arguments with expressions: {error}"
        ) from None
