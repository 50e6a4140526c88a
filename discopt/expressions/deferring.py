"""Libraries that do not ask an operand first: making them hand over, and what they see of an expression."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from types import FrameType
from typing import Any

import numpy as np

from discopt.errors import ModelError
from discopt.expressions import callers, choices, shaping
from discopt.expressions.constraint import Constraint
from discopt.expressions.expression import Expression
from discopt.expressions.labels import Labels, is_instance
from discopt.expressions.matmul import matmul
from discopt.expressions.operands import as_expression
from discopt.numerics.rows import Array

_POLARS_OPERATORS = "add sub mul truediv pow matmul and or xor le lt ge gt eq ne"
_deferring: set[str] = set()


def make_libraries_defer() -> None:
    """For any other operand, what is wrapped here runs unchanged."""
    for name, wrap in (("numpy", _wrap_numpy), ("pandas", _wrap_pandas), ("polars", _wrap_polars)):
        if name not in _deferring and name in sys.modules:
            wrap(sys.modules[name])
            _deferring.add(name)


def _wrap_numpy(_: Any) -> None:
    """`np.take` asks only its table. It ends up in this fallback when the index is no array of integers."""
    module = sys.modules.get("numpy._core.fromnumeric")
    if module is None or not hasattr(module, "_wrapit"):
        return
    fallback = module._wrapit

    @functools.wraps(fallback)
    def wrapped(table: Any, method: str, *arguments: Any, **options: Any) -> Any:
        if method == "take" and arguments and isinstance(arguments[0], Expression):
            return choices.numpy_take(table, *arguments, **options)
        return fallback(table, method, *arguments, **options)

    module._wrapit = wrapped  # type: ignore[attr-defined]


def _wrap_pandas(pandas: Any) -> None:
    """Its ``@`` ignores `__pandas_priority__` and would drop the labels."""
    for kind in (pandas.Series, pandas.DataFrame):
        kind.dot = _unless_expression(kind.dot, matmul)


def _wrap_polars(polars: Any) -> None:
    for kind in (polars.Series, polars.DataFrame):
        for name in (f"__{operator}__" for operator in _POLARS_OPERATORS.split()):
            if name in vars(kind):
                setattr(kind, name, _unless_expression(vars(kind)[name], lambda *_: NotImplemented))


def _unless_expression(method: Callable[..., Any], instead: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def deferring(self: Any, other: Any) -> Any:
        return instead(self, other) if isinstance(other, Expression | Constraint) else method(self, other)

    return deferring


class NotAnIndex(ModelError, IndexError, TypeError):
    """An expression where a list or a NumPy array needs a position."""

    def __init__(self, *_: object) -> None:
        super().__init__(
            "an expression has no value before the model is solved, so it cannot index a list or a NumPy "
            "array. For table[k] write discopt.take(table, k), and for table[i, j] "
            "discopt.take(table, (i, j))"
        )


def as_objects(array: Expression, caller: FrameType) -> Array:
    """What ``np.asarray`` sees: the entries as scalar expressions, so that ``a.dot(x)`` means ``a @ x``."""
    module = callers.module_of(caller)
    in_numpy = module.startswith("numpy.") and caller.f_code.co_name == "_wrapfunc"
    in_pandas = module.startswith("pandas.") and caller.f_code.co_name == "take"
    if in_pandas or (in_numpy and caller.f_locals.get("method") == "take") or callers.is_subscripting(caller):
        raise NotAnIndex
    # SciPy's sparse operators give way only to an operand that NumPy takes for one opaque object.
    if not array.shape or module.startswith("scipy.sparse"):
        return np.fromiter([array], dtype=object).reshape(())
    places = array.grid if array.axes is None else _in_pandas_order(array, caller)
    entries = (shaping.entry(array, place) for place in places.ravel().tolist())
    return np.fromiter(entries, dtype=object).reshape(array.shape)


def listed_by_pandas(vector: Expression, caller: FrameType) -> list[Expression] | None:
    """pandas also iterates, as when it swallows the error of `as_objects`. None for any other caller."""
    if not callers.module_of(caller).startswith("pandas."):
        return None
    return [shaping.entry(vector, place) for place in _in_pandas_order(vector, caller).tolist()]


def _in_pandas_order(array: Expression, frame: FrameType | None) -> Array:
    """Positions that match the labels of the Series or frame which pandas is about to fill by position."""
    places, axes = array.grid, shaping.axes_of(array)
    while frame is not None and callers.module_of(frame).startswith("pandas."):
        names, owner = frame.f_locals, frame.f_locals.get("self")
        if frame.f_code.co_name == "dot" and is_instance(owner, "pandas", "Series", "DataFrame"):
            # pandas was imported after the last variable was made.
            make_libraries_defer()
            theirs = shaping.axes_of(as_expression(owner))[-1]
            order = None if theirs is None or axes[0] is None else theirs.order_in(axes[0])
            return places if order is None else places[order]
        targets = [names.get(name) for name in ("index", "columns")]
        if any(target is not None for target in targets):
            for axis, (ours, target) in enumerate(zip(axes, targets, strict=False)):
                if (order := _reordering(ours, target)) is not None:
                    places = places.take(order, axis)
            if places is array.grid and len(axes) == 1:
                _warn_of_a_crossed_column(axes[0], frame)
            return places
        if any(_reordering(ours, theirs) is not None for theirs in _axes_held(owner) for ours in axes):
            raise ModelError(
                "pandas would pair this expression by position with the same labels in another order. "
                'Write frame["x"] = x, which goes by label, or select first: x[frame.index].unlabelled()'
            )
        frame = frame.f_back
    return places


def _warn_of_a_crossed_column(ours: Labels | None, frame: FrameType | None) -> None:
    """As for ``Binary("x", frame["name"])``, put in that frame once it has been sorted."""
    while ours and frame is not None and callers.module_of(frame).startswith("pandas."):
        table: Any = frame.f_locals.get("self")
        if frame.f_code.co_name == "_sanitize_column" and table.index.tolist() != ours.values:
            crossed = []
            for title, column in table.items():
                values = column.tolist()
                if not all(isinstance(value, str | int) for value in values):
                    continue
                if values == ours.values:
                    return
                crossed += [title] * (_reordering(ours, values) is not None)
            if crossed:
                callers.warn(
                    f"this goes into the frame by position, but its column {crossed[0]!r} has the same "
                    f"labels in another order. To go by them, write x[frame[{crossed[0]!r}]]; "
                    "if position is meant, x.unlabelled()"
                )
            return
        frame = frame.f_back


def _axes_held(owner: Any) -> list[Any]:
    """Those of a Series or a frame, or of the one behind `.loc`; none while it is being built."""
    if not is_instance(owner, "pandas", "Series", "DataFrame"):
        owner = getattr(owner, "obj", None)
    try:
        return object.__getattribute__(owner, "_mgr").axes
    except AttributeError:
        return []


def _reordering(ours: Labels | None, target: Any) -> Array | None:
    if ours is None or not (isinstance(target, list) or is_instance(target, "pandas", "Index")):
        return None
    theirs = Labels(target)
    same = len(ours) == len(theirs) == len(ours.places) and ours.places.keys() == theirs.places.keys()
    return theirs.order_in(ours) if same else None
