"""`Constraint`: a comparison of two expressions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from operator import eq, ge, gt, le, lt, ne
from typing import Any, NoReturn

from discopt.errors import ModelError
from discopt.expressions.advice import FOR_EXPRESSIONS, missing
from discopt.expressions.algebra import add, affine, apply, is_difference_of_booleans
from discopt.expressions.expression import Expression
from discopt.expressions.labels import Shape, entry_name
from discopt.numerics.rows import Array

_HOLDS = {"<=": le, ">=": ge, "==": eq, ">": gt, "<": lt, "!=": ne}
_OPPOSITE = {"<=": ">", ">=": "<", "==": "!=", ">": "<=", "<": ">=", "!=": "=="}
_AS_VALUE = (
    "T all any astype cumprod cumsum diagonal dot flatten max mean min ndim prod ravel reshape squeeze std "
    "swapaxes trace transpose unlabelled var"
)


@dataclass(frozen=True, eq=False, repr=False)
class Constraint:
    """What comparing expressions gives: ``body sense 0``, entry by entry.

    Pass it to `Model.subject_to`. It also serves as a condition, worth 1 where it holds and 0 elsewhere,
    in ``~ & | ^``, `where`, `implies` and sums.
    """

    body: Expression
    """The left side minus the right."""
    sense: str
    """In a model, one of "<=", ">=" and "=="; before that also "<", ">" or "!="."""
    name: str | Sequence[str] = ""
    """One name, or one for each row."""
    weight: Array | None = None
    """For a soft constraint, the cost of a unit of violation in each row."""

    __array_priority__ = 1000
    __pandas_priority__ = 5000

    @property
    def shape(self) -> Shape:
        return self.body.shape

    @property
    def size(self) -> int:
        return self.body.size

    def row_name(self, position: int) -> str:
        if isinstance(self.name, str):
            return entry_name(self.name, self.shape, self.body.axes, position)
        return self.name[position]

    def closed(self) -> Constraint:
        """The same with "<=", ">=" or "=="."""
        if self.sense in ("<=", ">=", "=="):
            return self
        if not self.body.whole:
            raise ModelError(
                f"{self.sense} is exact only for integer data, and here a coefficient or function is not an "
                "integer, so no smallest difference exists. Write <= or >= with the margin you mean, "
                "as in e <= 5 - 0.001"
            )
        if self.sense != "!=":
            return Constraint(self.body + (1 if self.sense == "<" else -1), self.sense + "=", self.name)
        body = self.body
        if is_difference_of_booleans(body):
            total = Expression(
                "sum", body.operands, ((1, 1), -1), body.shape, body.axes, True, False, body.depth
            )
            return Constraint(total, "==", self.name)
        return Constraint(abs(body) - 1, ">=", self.name)

    def tightened(self) -> Constraint:
        """`closed`, in the form that is best to search when every row must hold."""
        return self.closed()

    def indicator(self) -> Expression:
        """1 where this holds, and 0 elsewhere."""
        polynomial = self._as_polynomial()
        if polynomial is not None:
            return polynomial
        if self.sense == "!=" or (self.sense in ("<", ">") and not self.body.whole):
            return affine((~self).indicator(), -1, 1)
        closed = self.closed()
        excess = (
            abs(closed.body) if closed.sense == "==" else closed.body * (1 if closed.sense == "<=" else -1)
        )
        return apply("step", (excess,), excess.axes, whole=True, boolean=True)

    def _as_polynomial(self) -> Expression | None:
        """The indicator of ``x == 1`` is x, and so on: a 0/1 value beside a number, or equal to another."""
        body = self.body
        if body.boolean:
            source, shift = body, 0
        elif body.whole and body.op == "sum" and body.data[0] == (1,) and body.operands[0].boolean:
            source, shift = body.operands[0], body.data[1]
        elif self.sense in ("==", "!=") and is_difference_of_booleans(body):
            source, shift = body**2, 0
        else:
            return None
        off, on = (int(_HOLDS[self.sense](value + shift, 0)) for value in (0, 1))
        terms = ((on - off,), off)
        return Expression("sum", (source,), terms, body.shape, body.axes, True, True, source.depth)

    def to_sympy(self) -> Any:
        """A SymPy relation, or a list of them for an array."""
        return Expression._relations(self)

    def sum(self, axis: Any = None, keepdims: bool = False, *, by: Any = None) -> Expression:
        """How many entries hold."""
        return self.indicator().sum(axis, keepdims, by=by)

    def __getattr__(self, name: str) -> Any:
        """An array's other methods see 1 where this holds."""
        if name not in _AS_VALUE.split():
            raise missing(self, name, FOR_EXPRESSIONS)
        return getattr(self.indicator(), name)

    def __getitem__(self, key: Any) -> Constraint:
        return Constraint(self.body[key], self.sense)

    def __iter__(self) -> Iterator[Constraint]:
        return (Constraint(body, self.sense) for body in self.body)

    def __invert__(self) -> Constraint:
        return replace(self, sense=_OPPOSITE[self.sense])

    def __and__(self, other: Any) -> Expression:
        return self.indicator() & other

    def __or__(self, other: Any) -> Expression:
        return self.indicator() | other

    def __xor__(self, other: Any) -> Expression:
        return self.indicator() ^ other

    def __rshift__(self, other: Any) -> Expression:
        return self.indicator() >> other

    def __add__(self, other: Any) -> Expression:
        return self.indicator() + other

    def __mul__(self, other: Any) -> Expression:
        return self.indicator() * other

    __rand__, __ror__, __rxor__, __radd__, __rmul__ = __and__, __or__, __xor__, __add__, __mul__

    def __sub__(self, other: Any) -> Expression:
        return self.indicator() - other

    def __rsub__(self, other: Any) -> Expression:
        return other - self.indicator()

    def __neg__(self) -> Expression:
        return -self.indicator()

    def __pos__(self) -> Expression:
        return self.indicator()

    __abs__ = __pos__

    def __truediv__(self, other: Any) -> Expression:
        return self.indicator() / other

    def __rtruediv__(self, other: Any) -> Expression:
        return self.indicator().__rtruediv__(other)

    def __pow__(self, other: Any) -> Expression:
        return self.indicator() ** other

    def __rpow__(self, other: Any) -> Expression:
        return self.indicator().__rpow__(other)

    def __matmul__(self, other: Any) -> Expression:
        return self.indicator() @ other

    def __rmatmul__(self, other: Any) -> Expression:
        return self.indicator().__rmatmul__(other)

    def __le__(self, other: Any) -> NoReturn:
        raise ModelError(
            "a constraint cannot be compared again. For a range write subject_to(4 <= e, e <= 8); "
            "to use it as 0 or 1, write 1 * (e <= 8)"
        )

    __ge__ = __lt__ = __gt__ = __le__

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return self.indicator() == other

    def __ne__(self, other: Any) -> Constraint:  # type: ignore[override]
        return self.indicator() != other

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc.__name__.startswith(("less", "greater")):
            self.__le__(inputs)
        return getattr(ufunc, method)(*map(_as_value, inputs), **options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return self.body.__array_function__(function, types, tuple(map(_as_value, arguments)), options)

    __hash__ = object.__hash__

    def __bool__(self) -> NoReturn:
        raise ModelError(
            "a constraint is neither true nor false before the model is solved. Instead of\n"
            "  4 <= e <= 8      write  subject_to(4 <= e, e <= 8)\n"
            "  c1 and c2        write  subject_to(c1, c2), or (c1) & (c2); for `or`, (c1) | (c2)\n"
            "  if x == 1: ...   write  discopt.implies(x, constraint) or discopt.where(x, u, v)\n"
            "  max(a, b)        write  discopt.maximum(a, b); for min, discopt.minimum(a, b)\n"
            "  k in [1, 2]      write  np.isin(k, [1, 2])\n"
            "  held <= 1        write  discopt.stack(held) <= 1, if an array or a Series holds expressions;\n"
            "                          for a.dot(x) write a @ x, and for a masked array x >= a.filled(...)"
        )

    def __repr__(self) -> str:
        return "\n".join(Expression._lines(self, latex=False))

    def _repr_latex_(self) -> str:
        return "$" + r",\quad ".join(Expression._lines(self, latex=True)) + "$"


def _as_value(item: Any) -> Any:
    return item.indicator() if isinstance(item, Constraint) else item


def compare(left: Expression, sense: str, right: Any) -> Constraint:
    if isinstance(right, Constraint) and sense not in ("==", "!="):
        right.__le__(left)  # `e <= (f <= 8)` is most likely a range, whose bound would be lost.
    return Constraint(add(left, right, -1), sense)
