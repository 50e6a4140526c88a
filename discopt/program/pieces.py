"""`Piece`: a maximum, a comparison or the like, which has a linear form as well as a tape."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum
from functools import cache, partial
from typing import Any

from discopt.program.formula import Written
from discopt.program.tape import Op, TapeWriter


class Kind(Enum):
    HINGE = "max(0, u)"
    ABS = "abs(u)"
    MAX = "max(u, v, ...)"
    STEP = "1 if u <= 0, else 0"
    ZERO = "1 if the integer u is 0, else 0"
    GATE = "u * v, where u is 0 or 1"
    WHERE = "v if u, else w, where u is 0 or 1"
    PRODUCT = "u * v"
    SQUARE = "u ** 2"


_ARITY = {Kind.GATE: 2, Kind.PRODUCT: 2, Kind.WHERE: 3}


class Piece(Written):
    """A comparison is flat, so its `gradient_tape` holds the slope of the chord to where it changes.

    >>> piece(Kind.MAX, 3).evaluate([[1, 5], [4, 2], [3, 3]]).tolist()
    [4.0, 5.0]
    """

    def __init__(self, kind: Kind, arity: int) -> None:
        writer = TapeWriter(arity)
        value = _value(writer, kind)
        super().__init__(writer.tape([value]), partial(_spell, kind))
        self.kind = kind
        if slopes := _own_slopes(writer, kind, value):
            self.gradient_tape = writer.tape([value, *slopes])

    def __repr__(self) -> str:
        return f"piece({self.kind}, {self.tape.arity})"


@cache
def piece(kind: Kind, arity: int | None = None) -> Piece:
    """Only a maximum needs its `arity`."""
    return Piece(kind, arity or _ARITY.get(kind, 1))


def kind_of(template: object) -> Kind | None:
    """Also of a formula that spells a hinge or an absolute value."""
    if isinstance(template, Piece):
        return template.kind
    return next((kind for kind in (Kind.HINGE, Kind.ABS) if template == piece(kind)), None)


def _value(writer: TapeWriter, kind: Kind) -> int:
    match kind:
        case Kind.HINGE:
            return writer.step(Op.MAX, writer.constant(0.0), 0)
        case Kind.ABS:
            return writer.step(Op.ABS, 0)
        case Kind.MAX:
            return writer.fold(Op.MAX, range(writer.arity))
        case Kind.STEP | Kind.ZERO:
            return writer.step(Op.LESS_EQUAL if kind is Kind.STEP else Op.EQUAL, 0, writer.constant(0.0))
        case Kind.WHERE:
            return writer.step(Op.SELECT, 0, 1, 2)
        case Kind.SQUARE:
            return writer.step(Op.SQUARE, 0)
    return writer.step(Op.MULTIPLY, 0, 1)


def _own_slopes(writer: TapeWriter, kind: Kind, value: int) -> list[int]:
    """Where they are not those of the tape. Arguments that tie for a maximum share its slope."""
    step, constant = writer.step, writer.constant
    match kind:
        case Kind.MAX:
            ties = [step(Op.EQUAL, at, value) for at in range(writer.arity)]
            share = step(Op.DIVIDE, constant(1.0), writer.fold(Op.ADD, ties))
            return [step(Op.MULTIPLY, tie, share) for tie in ties]
        case Kind.STEP:
            return [step(Op.DIVIDE, constant(-1.0), step(Op.MAX, 0, writer.negation(0)))]
        case Kind.ZERO:
            square = step(Op.MAX, step(Op.SQUARE, 0), constant(1.0))
            return [step(Op.DIVIDE, step(Op.SUBTRACT, constant(0.0), 0), square)]
        case Kind.WHERE:
            return [step(Op.SUBTRACT, 1, 2), 0, writer.negation(0)]
    return []


def _spell(kind: Kind, symbols: Sequence[Any]) -> Any:
    import sympy

    u, *others = symbols
    match kind:
        case Kind.HINGE | Kind.MAX:
            return sympy.Max(u, *others or [0], evaluate=False)
        case Kind.ABS:
            return sympy.Abs(u)
        case Kind.STEP | Kind.ZERO:
            return sympy.Piecewise((1, u <= 0 if kind is Kind.STEP else sympy.Eq(u, 0)), (0, True))
        case Kind.WHERE:
            return sympy.Piecewise((others[0], sympy.Ne(u, 0)), (others[1], True))
    return u * symbols[-1]
