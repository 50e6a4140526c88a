"""`Expression`: an array that depends on variables, kept as the operations that the user wrote."""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from discopt.errors import ModelError
from discopt.expressions.labels import Axes, Shape
from discopt.numerics.rows import Array

if TYPE_CHECKING:
    from discopt.expressions.constraint import Constraint

_serials = itertools.count()


class Expression:
    """An array of values that depend on variables. It follows NumPy's rules and never changes.

    >>> from discopt import Binary
    >>> x = Binary("x", 3)
    >>> [2, 3, 4] @ x + x[0] * x[1]
    2*x[0] + 3*x[1] + 4*x[2] + x[0]*x[1]
    """

    # Each expression is a node of a graph. By `op`, `data` holds:
    #   constant  the flat values              pick   flat positions in the operand (an int for a scalar)
    #   sum       (weights, number added)      scale  a flat factor for each entry
    #   map       `Rows` over the operand      join   nothing: the flat operands, one after another
    # and for the functions in operations.py, their parameter.
    __slots__ = ("_grid", "axes", "boolean", "data", "depth", "op", "operands", "serial", "shape", "whole")
    __array_priority__ = 1000
    __pandas_priority__ = 5000

    def __init__(
        self,
        op: str,
        operands: tuple[Expression, ...],
        data: Any,
        shape: Shape,
        axes: Axes,
        whole: bool,
        boolean: bool,
        depth: int,
    ) -> None:
        self.op = op
        self.operands = operands
        self.data = data
        self.shape = shape
        self.axes = axes
        self.whole = whole  # Known to be an integer everywhere.
        self.boolean = boolean  # Known to be 0 or 1 everywhere.
        self.depth = depth  # Non-linear operations nested in it.
        self.serial = next(_serials)  # Larger than that of any operand.
        self._grid: Array | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def grid(self) -> Array:
        """The flat position of each entry."""
        if self._grid is None:
            self._grid = np.arange(self.size).reshape(self.shape)
        return self._grid

    @property
    def T(self) -> Expression:
        return shaping.transpose(self)

    def transpose(self, *axes: Any) -> Expression:
        return shaping.transpose(self, (axes[0] if len(axes) == 1 else axes) or None)

    def reshape(self, *shape: Any) -> Expression:
        return shaping.reshape(self, shape[0] if len(shape) == 1 else shape)

    def ravel(self) -> Expression:
        return self if self.ndim == 1 else rearranging.ravel(self)

    flatten = ravel

    def diagonal(self, offset: int = 0) -> Expression:
        return rearranging.diagonal(self, offset)

    def squeeze(self, axis: Any = None) -> Expression:
        return rearranging.move(np.squeeze, self, axis)

    def swapaxes(self, axis1: int, axis2: int) -> Expression:
        return rearranging.move(np.swapaxes, self, axis1, axis2)

    def repeat(self, repeats: Any, axis: int | None = None) -> Expression:
        return rearranging.move(np.repeat, self, repeats, axis)

    def take(self, indices: Any, axis: int | None = None, mode: str = "raise") -> Expression:
        return choices.numpy_take(self, indices, axis, mode=mode)

    def unlabelled(self) -> Expression:
        """The same without labels, so that it meets others by position."""
        return rearranging.unlabelled(self)

    def sum(self, axis: Any = None, keepdims: bool = False, *, by: Any = None) -> Expression:
        """Over all entries or along `axis`; with `by`, a key for each row, for each group of rows."""
        return functions.sum(self, axis, keepdims=keepdims, by=by)

    def cumsum(self, axis: int | None = None) -> Expression:
        return composites.cumsum(self, axis)

    def cumprod(self, axis: int | None = None) -> Expression:
        return composites.cumprod(self, axis)

    def any(self, axis: Any = None, keepdims: bool = False) -> Expression:
        return composites.any_of(self, axis, keepdims=keepdims)

    def all(self, axis: Any = None, keepdims: bool = False) -> Expression:
        return composites.all_of(self, axis, keepdims=keepdims)

    def var(self, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Expression:
        return composites.var(self, axis, ddof=ddof, keepdims=keepdims)

    def std(self, axis: Any = None, *, ddof: float = 0, keepdims: bool = False) -> Expression:
        return composites.std(self, axis, ddof=ddof, keepdims=keepdims)

    def clip(self, min: Any = None, max: Any = None) -> Expression:
        return composites.clip(self, min, max)

    def astype(self, dtype: Any) -> Expression:
        return composites.astype(self, dtype)

    def trace(self, offset: int = 0) -> Expression:
        return self.diagonal(offset).sum(-1)

    def mean(self, axis: Any = None, keepdims: bool = False) -> Expression:
        return functions.mean(self, axis, keepdims=keepdims)

    def prod(self, axis: Any = None, keepdims: bool = False) -> Expression:
        return functions.prod(self, axis, keepdims=keepdims)

    def max(self, axis: Any = None, keepdims: bool = False) -> Expression:
        return functions.largest(self, axis, keepdims=keepdims)

    def min(self, axis: Any = None, keepdims: bool = False) -> Expression:
        return functions.smallest(self, axis, keepdims=keepdims)

    def dot(self, other: Any) -> Expression:
        return foreign.dot(self, other)

    def to_sympy(self) -> Any:
        """A SymPy expression, or a SymPy array of them, with a symbol named like ``x[0]`` for each entry."""
        from discopt.expressions.sympy_out import to_sympy

        return to_sympy(self)

    def __getitem__(self, key: Any) -> Expression:
        if type(key) not in (int, str) and choices.is_variable_index(key):
            return choices.chosen(self, key if isinstance(key, tuple) else (key,))
        return shaping.index(self, key)

    def __setitem__(self, key: Any, value: Any) -> NoReturn:
        raise ModelError("expressions never change. To fix a variable, write subject_to(x[0] == 1)")

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a scalar expression has no length. For table[k], write discopt.take(table, k)")
        return self.shape[0]

    def __iter__(self) -> Iterator[Expression]:
        if self.axes and self.ndim == 1 and (entries := deferring.listed_by_pandas(self, sys._getframe(1))):
            return iter(entries)
        return (shaping.along(self, 0, place) for place in range(len(self)))

    def __add__(self, other: Any) -> Expression:
        return algebra.add(self, other)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Expression:
        return algebra.add(self, other, -1)

    def __rsub__(self, other: Any) -> Expression:
        return algebra.subtract_from(other, self)

    def __neg__(self) -> Expression:
        return algebra.affine(self, -1, 0)

    def __pos__(self) -> Expression:
        return self

    def __mul__(self, other: Any) -> Expression:
        return matmul.matmul(self, other) if foreign.is_matrix(other) else algebra.multiply(self, other)

    def __rmul__(self, other: Any) -> Expression:
        return matmul.matmul(other, self) if foreign.is_matrix(other) else algebra.multiply(self, other)

    def __truediv__(self, other: Any) -> Expression:
        return algebra.divide(self, other)

    def __rtruediv__(self, other: Any) -> Expression:
        return algebra.divide(other, self)

    def __floordiv__(self, other: Any) -> NoReturn:
        raise ModelError(
            "// and % do not take expressions. Add Integer variables q and r with e == n * q + r"
        )

    __rfloordiv__ = __mod__ = __rmod__ = __divmod__ = __floordiv__

    def __round__(self, digits: int | None = None) -> Expression:
        return self if self.whole and (digits or 0) >= 0 else foreign.call_function(np.round, (), {})

    def __pow__(self, other: Any) -> Expression:
        return algebra.power(self, other)

    def __rpow__(self, other: Any) -> Expression:
        return algebra.power(other, self)

    def __matmul__(self, other: Any) -> Expression:
        return matmul.matmul(self, other)

    def __rmatmul__(self, other: Any) -> Expression:
        return matmul.matmul(other, self)

    def __abs__(self) -> Expression:
        return functions.abs(self)

    def __invert__(self) -> Expression:
        return logic.negation(self)

    def __and__(self, other: Any) -> Expression:
        return logic.both(self, other)

    def __or__(self, other: Any) -> Expression:
        return logic.either(self, other)

    def __xor__(self, other: Any) -> Expression:
        return logic.differ(self, other)

    __rand__, __ror__, __rxor__ = __and__, __or__, __xor__

    def __rshift__(self, other: Any) -> Expression:
        return functions.implies(self, other)

    def __le__(self, other: Any) -> Constraint:
        return constraint.compare(self, "<=", other)

    def __ge__(self, other: Any) -> Constraint:
        return constraint.compare(self, ">=", other)

    def __lt__(self, other: Any) -> Constraint:
        return constraint.compare(self, "<", other)

    def __gt__(self, other: Any) -> Constraint:
        return constraint.compare(self, ">", other)

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return constraint.compare(self, "==", other)

    def __ne__(self, other: Any) -> Constraint:  # type: ignore[override]
        return constraint.compare(self, "!=", other)

    __hash__ = object.__hash__

    def __bool__(self) -> NoReturn:
        raise ModelError(
            "an expression is neither true nor false before the model is solved. Write a & b, a | b and ~a "
            "for `and`, `or` and `not`, discopt.where(a, u, v) for `if`, or read result[a] after solving"
        )

    def __float__(self) -> NoReturn:
        raise NotANumber(
            "an expression has no value before the model is solved. Write discopt.sqrt(e) or np.sqrt(e) for "
            "math.sqrt(e), discopt.stack to collect expressions, or read result[e] after solving"
        )

    def __index__(self) -> NoReturn:
        raise deferring.NotAnIndex

    def __int__(self) -> NoReturn:
        self.__float__()

    if not TYPE_CHECKING:  # Or every attribute would seem to exist.

        def __getattr__(self, name: str) -> Any:
            # NumPy's functions look for methods of their names on the entries of a list.
            if name in ("sqrt", "exp", "log", "sin", "cos", "tanh", "conjugate"):
                return lambda: self if name == "conjugate" else getattr(functions, name)(self)
            raise advice.missing(self, name, advice.FOR_EXPRESSIONS)

    def _sympy_(self) -> NoReturn:
        """Refusing makes SymPy's operators give way to ours."""
        from sympy import SympifyError

        raise SympifyError("a discopt expression; use discopt's functions on it, or .to_sympy()")

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return deferring.as_objects(self, sys._getframe(1))

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return foreign.call_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return foreign.call_function(function, arguments, options)

    def __reduce__(self) -> tuple[Any, ...]:
        return graph.rebuild_one, (graph.flatten([self]),)

    def __repr__(self) -> str:
        from discopt.expressions.printing import TEXT, show

        return show(self, TEXT)

    def _repr_latex_(self) -> str:
        from discopt.expressions.printing import LATEX, show

        return f"${show(self, LATEX)}$"

    # For the modules that these are built on, and that so cannot import them.

    @staticmethod
    def _from_sympy(item: Any) -> Any:
        from discopt.expressions.sympy_in import from_sympy

        return from_sympy(item)

    @staticmethod
    def _relations(compared: Constraint) -> Any:
        from discopt.expressions.sympy_out import to_relations

        return to_relations(compared)

    @staticmethod
    def _lines(compared: Constraint, latex: bool) -> list[str]:
        from discopt.expressions.printing import LATEX, TEXT, show_constraint

        return show_constraint(compared, LATEX if latex else TEXT)


class NotANumber(ModelError, TypeError):
    """An expression where Python needs a number."""


from discopt.expressions import (  # noqa: E402
    advice,
    algebra,
    choices,
    composites,
    constraint,
    deferring,
    foreign,
    functions,
    graph,
    logic,
    matmul,
    rearranging,
    shaping,
)
