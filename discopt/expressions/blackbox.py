"""Any Python function as an expression."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from discopt.errors import ModelError
from discopt.expressions.algebra import apply
from discopt.expressions.expression import Expression
from discopt.expressions.labels import Shape
from discopt.expressions.operands import as_expression
from discopt.numerics.rows import Array
from discopt.runtime import calls


@dataclass(frozen=True, eq=False)
class BlackBox:
    function: Callable[[Any], Any]
    shape: Shape
    whole: bool
    workers: int

    @property
    def __name__(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def value(self, point: Array) -> float:
        argument = np.array(point, dtype=np.int64 if self.whole else np.float64)
        outer = calls.current.set(None)  # The function may evaluate or solve models of its own.
        try:
            value = self.function(argument)
        finally:
            calls.current.reset(outer)
        if not isinstance(value, float):
            value = self._as_number(value)
        return value if math.isfinite(value) else math.nan

    def _as_number(self, value: Any) -> float:
        shape = getattr(value, "shape", None)
        number = value.item() if shape is not None and math.prod(shape) == 1 else value
        if isinstance(number, Real | Decimal):
            return float(number)
        given = (
            "None" if value is None else type(value).__name__ + (f" of shape {tuple(shape)}" if shape else "")
        )
        raise ModelError(f"the black box {self.__name__} must return one number, but returned {given}")

    def on_host(self, batch: Array) -> Array:
        return calls.values(self, batch)


def blackbox(f: Callable[[Any], Any], x: Any, *, workers: int = 1) -> Expression:
    """The number that `f` returns for one NumPy array of `x`'s shape, of integers if `x` is whole.

    A solve calls it at most once on a point, and never where another constraint is known to be broken. A
    point at which it is not finite is infeasible. With `workers`, so many calls may run at once, on threads.

    >>> from discopt import Binary, Model
    >>> x = Binary("x", 4)
    >>> Model().maximize(blackbox(lambda w: [3, 1, 4, 1] @ w % 5, x)).solve().objective
    4.0
    """
    if not callable(f):
        raise ModelError(f"discopt.blackbox takes a function first and then its argument, but got {f!r:.60}")
    if isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1:
        raise ModelError(f"workers must be a whole number of at least 1, not {workers!r}")
    array = as_expression(x)
    if not array.size:
        raise ModelError("discopt.blackbox needs an argument with at least one entry")
    result = apply("call", (array,), None, BlackBox(f, array.shape, array.whole, int(workers)))
    result.shape = ()
    return result
