"""The kinds of variable. Each is an array of bounded integers that knows its encoding in bits."""

from __future__ import annotations

import math
import operator
import secrets
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NoReturn

import numpy as np

from discopt import limits
from discopt.errors import ModelError
from discopt.expressions import deferring
from discopt.expressions.coefficients import EXACT_BELOW
from discopt.expressions.constraint import Constraint
from discopt.expressions.derived import Derived
from discopt.expressions.expression import Expression
from discopt.expressions.labels import Axes, Labels, Shape, distinct, entry_name, tidy
from discopt.expressions.operands import is_data, line_up, values_of
from discopt.numerics.rows import Array


class Misuse(ModelError, TypeError, AttributeError):
    """A call or an assignment that other modelling tools have."""


class Variable(Expression):
    """Entries take the values ``lower, lower + step, ..., upper``; bounds are numbers or flat arrays."""

    step = 1
    one_hot_axes: tuple[int, ...] = ()
    """Along each of these, exactly one entry is 1."""
    derived: Derived | None = None
    """A file's helper variables, which follow from these entries."""
    followers: tuple[int, ...] = ()
    """The entries that a file has as continuous helpers: they tell no two solutions apart."""

    def __init__(self, name: str, shape: Any = (), *more: NoReturn) -> None:
        kind = type(self).__name__
        if not isinstance(name, str) or not name:
            raise ModelError(f'a variable needs a name first, as in {kind}("x", 10), but got {name!r:.60}')
        if more:
            raise Misuse(f'the axes go in one tuple, as in {kind}("{name}", (rows, columns))')
        lengths, axes = _read_shape(name, shape)
        check_bits(math.prod(lengths), f"the variable {name}")
        super().__init__("variable", (), None, lengths, axes, True, True, 0)
        self.name = name
        self.key: Hashable = secrets.token_hex(16)
        """Its identity, which copies and pickles keep."""
        self._lower: Any = 0
        self._upper: Any = 1
        self._entries: dict[int, Expression] = {}
        self.bare = False
        """Whether entries go by their labels alone, as the columns of a file do."""
        deferring.make_libraries_defer()

    @property
    def lower(self) -> Any:
        return self._lower

    @lower.setter
    def lower(self, value: Any) -> None:
        self._move_bounds(value, None)

    @property
    def upper(self) -> Any:
        return self._upper

    @upper.setter
    def upper(self, value: Any) -> None:
        self._move_bounds(None, value)

    def _move_bounds(self, lower: Any, upper: Any) -> None:
        raise Misuse(
            f"the bounds of a {type(self).__name__} are fixed. To hold {self.name} at a value, "
            f"write subject_to({self.name} == value)"
        )

    def _refuse(self, _: Any) -> NoReturn:
        raise Misuse(
            "assigning this would change nothing. An Integer has the bounds `lower` and `upper`; to fix any "
            "other variable, write subject_to(x == value)"
        )

    # What other modelling tools let one assign.
    lb = ub = LB = UB = lowBound = upBound = lower_bound = upper_bound = property(None, _refuse)
    cat = vtype = VType = var_type = property(None, _refuse)

    def rely_on_bounds(self) -> None:
        """From now on they may only be tightened."""

    def bounds(self) -> tuple[Array, Array]:
        """The flat lower and upper bounds."""
        return np.full(self.size, self.lower, dtype=np.int64), np.full(self.size, self.upper, dtype=np.int64)

    def decisions(self) -> Array:
        """A flat mask of the entries that count in the distance between solutions."""
        mask = np.ones(self.size, dtype=bool)
        mask[list(self.followers)] = False
        return mask

    def implied(self) -> list[Constraint]:
        """Constraints that come with the variable."""
        return []

    def entry_name(self, position: int, name: str | None = None) -> str:
        """`name` is the one that a model knows the variable by, if that differs from its own."""
        if self.bare and self.axes and self.axes[0] is not None:
            return self.axes[0].texts[position]
        return entry_name(name or self.name, self.shape, self.axes, position)

    def __reduce__(self) -> tuple[Any, ...]:
        fields = ("shape", "axes", "boolean", "serial")
        state: dict[str, Any] = (
            {field: getattr(self, field) for field in fields} | vars(self) | {"_entries": {}}
        )
        return _restore, (type(self), state)


def _restore(kind: type[Variable], state: dict[str, Any]) -> Variable:
    variable = kind.__new__(kind)
    Variable.__init__(variable, state["name"])
    for field, value in state.items():
        setattr(variable, f"_{field}" if field in ("lower", "upper") else field, value)
    if variable.boolean:
        variable.rely_on_bounds()
    return variable


class Binary(Variable):
    """A scalar or an array of 0/1 values.

    `shape` is a length, a list of labels, a pandas index, or a tuple with one of these for each axis.

    >>> Binary("x", (3, 4)).shape
    (3, 4)
    >>> Binary("take", ["tent", "stove"])["stove"]
    take[stove]
    """


class Spin(Variable):
    """A scalar or an array of -1/+1 values."""

    step = 2

    def __init__(self, name: str, shape: Any = (), *more: NoReturn) -> None:
        super().__init__(name, shape, *more)
        self._lower, self.boolean = -1, False


class Integer(Variable):
    """Integers from `lower` to `upper`, both included; each bound is a number or an array."""

    _widest: tuple[Array, Array] | None = None
    """The bounds that some expression was built for."""

    def __init__(self, name: str, shape: Any = (), lower: Any = 0, upper: Any = None) -> None:
        if (
            upper is None
            and isinstance(shape, int | float)
            and isinstance(lower, int | float)
            and (lower or shape < 0)
        ):
            raise ModelError(
                "an integer needs an upper bound, and its shape comes before the bounds. Write "
                f'Integer("{name}", lower={shape}, upper={lower}) for one, or '
                f'Integer("{name}", shape, lower=..., upper=...) for an array'
            )
        super().__init__(name, shape)
        if upper is None:
            raise ModelError(f'an integer needs an upper bound, as in Integer("{name}", lower=0, upper=9)')
        self._set_bounds(self._bound("lower", lower), self._bound("upper", upper))
        self.boolean = bool((self.lower >= 0).all() and (self.upper <= 1).all())
        if self.boolean:
            self.rely_on_bounds()

    def rely_on_bounds(self) -> None:
        self._widest = self.bounds()
        self._lower.flags.writeable = self._upper.flags.writeable = False

    def _move_bounds(self, lower: Any, upper: Any) -> None:
        if lower is None and upper is None:
            raise ModelError(f"a bound of {self.name} must be a whole number, not None")

        def read(side: str, value: Any) -> Array:
            flat = isinstance(value, np.ndarray) and value.shape == (self.size,)
            return self._bound(side, value.reshape(self.shape) if flat else value)

        lower = self.lower if lower is None else read("lower", lower)
        upper = self.upper if upper is None else read("upper", upper)
        if self._widest is not None:
            if (lower < self._widest[0]).any() or (upper > self._widest[1]).any():
                raise ModelError(
                    f"the bounds of {self.name} can only be tightened, since expressions use it as a 0/1 "
                    "value or an index within them. Make a new Integer with the wider bounds"
                )
            lower.flags.writeable = upper.flags.writeable = False
        self._set_bounds(lower, upper)

    def _set_bounds(self, lower: Array, upper: Array) -> None:
        empty = np.flatnonzero(lower > upper)
        if len(empty):
            at = int(empty[0])
            raise ModelError(f"{self.entry_name(at)} has lower={lower[at]} above upper={upper[at]}")
        check_bits(int(np.frexp(upper - lower)[1].sum()), f"the variable {self.name}")
        self._lower, self._upper = lower, upper

    def _bound(self, side: str, value: Any) -> Array:
        try:
            (_, bound), shape, _ = line_up(self, value)
        except ModelError as error:
            raise ModelError(f"{side} of {self.name}: {error}") from None
        if shape != self.shape:
            raise ModelError(
                f"{side} of {self.name} has shape {np.shape(value)}, but the variable {self.shape}"
            )
        if not is_data(bound) or not bound.whole or (np.abs(values_of(bound)) > EXACT_BELOW // 2).any():
            raise ModelError(f"{side} of {self.name} must be whole numbers within ±2**52, not {value!r:.60}")
        return values_of(bound).astype(np.int64)


class OneHot(Variable):
    """0/1 values with exactly one 1 along the last axis."""

    one_hot_axes = (-1,)

    def __init__(self, name: str, shape: Any, *more: NoReturn) -> None:
        super().__init__(name, shape, *more)
        if not self.shape or not self.shape[-1]:
            raise ModelError(f'OneHot needs a last axis to choose along, as in OneHot("{name}", (jobs, 3))')

    def implied(self) -> list[Constraint]:
        return [Constraint(self.sum(-1) - 1, "==", f"{self.name}.one_hot")]


class Permutation(Variable):
    """An n x n array of 0/1 values with exactly one 1 in each row and column; `n` may be labels."""

    one_hot_axes = (-1, 0)

    def __init__(self, name: str, n: Any, *more: NoReturn) -> None:
        axis = _read_axis(name, n)
        both_given = isinstance(n, tuple) and len(n) == 2 and all(map(_is_axis, n))
        super().__init__(name, n if both_given else (axis, axis), *more)
        if self.shape[0] != self.shape[1]:
            raise ModelError(f"a Permutation is square, but {name} has shape {self.shape}; see OneHot")

    def implied(self) -> list[Constraint]:
        sides = ((1, "row"), (0, "column"))
        return [Constraint(self.sum(axis) - 1, "==", f"{self.name}.{side}") for axis, side in sides]


def columns(names: Sequence[str], lower: Any = 0, upper: Any = 1, name: str = "x") -> Variable:
    """A vector whose entries are known by `names` alone: binary if all its bounds are 0 and 1."""
    binary = np.all(np.equal(lower, 0)) and np.all(np.equal(upper, 1))
    variable = Binary(name, list(names)) if binary else Integer(name, list(names), lower, upper)
    variable.bare = True
    return variable


def by_name(variables: Iterable[Variable]) -> dict[str, Variable]:
    """Different variables of one name stay apart, as "x" and "x#2"."""
    listed = list(variables)
    return dict(zip(distinct([variable.name for variable in listed]), listed, strict=True))


def check_bits(count: int, owner: str) -> None:
    if count > limits.variables:
        raise ModelError(
            f"{owner} needs {count:,} bits, and the limit is {limits.variables:,}. "
            "If that is meant, raise discopt.limits.variables"
        )


def _is_axis(value: Any) -> bool:
    return isinstance(value, int | np.integer | float | Iterable | Labels) and not isinstance(
        value, str | tuple
    )


def _read_shape(name: str, shape: Any) -> tuple[Shape, Axes]:
    several = isinstance(shape, tuple) and (any(map(_is_axis, shape)) or not shape)
    axes = [_read_axis(name, axis) for axis in (shape if several else () if shape is None else (shape,))]
    for axis in axes:
        if isinstance(axis, Labels):
            axis.check_distinct(name)
    lengths = tuple(axis if isinstance(axis, int) else len(axis) for axis in axes)
    return lengths, tidy(None if isinstance(axis, int) else axis for axis in axes)


def _read_axis(name: str, axis: Any) -> int | Labels:
    if isinstance(axis, Labels):
        return axis
    if isinstance(axis, Iterable) and not isinstance(axis, str | bytes) and getattr(axis, "ndim", None) != 0:
        check_bits(operator.length_hint(axis), f"the variable {name}")
        return Labels(sorted(axis, key=repr) if isinstance(axis, set | frozenset) else axis)
    if isinstance(axis, bool) or not hasattr(axis, "__index__") or operator.index(axis) < 0:
        raise ModelError(
            f"an axis of {name} must be a length of 0 or more, or a list of labels, not {axis!r:.60}"
        )
    return operator.index(axis)
