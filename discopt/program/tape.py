"""A formula as a straight-line program over numbered slots. Backends run tapes and need no SymPy."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import IntEnum
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from discopt.numerics.arrays import Floats

_LARGEST_UNROLLED_POWER = 2**16  # Sixteen squarings cost about as much as one general power.


class Op(IntEnum):
    """What one step computes from the slots a, b and c.

    NaN means undefined. It arises at poles (``a / 0``, ``log(0)``, ``0 ** -1``) as well as outside a
    domain, and passes through every operation except the untaken side of `SELECT`. Truth is 1 or 0.
    """

    CONSTANT = 0
    ADD = 1
    SUBTRACT = 2
    MULTIPLY = 3
    DIVIDE = 4
    SQUARE = 5
    POWER = 6
    SQRT = 7
    EXP = 8
    LOG = 9
    SIN = 10
    COS = 11
    TANH = 12
    ABS = 13
    MAX = 14
    MIN = 15
    LESS = 16
    LESS_EQUAL = 17
    EQUAL = 18
    SELECT = 19
    """b if a else c"""


class Tape(NamedTuple):
    """The arguments fill the first `arity` slots, and step k writes slot ``arity + k``."""

    arity: int
    steps: NDArray[np.int32]
    """[steps, 4] the `Op` and its slots a, b, c; those it does not read are 0."""
    constants: Floats
    """[steps] the value of each `Op.CONSTANT` step."""
    outputs: tuple[int, ...]
    """The slots that hold the results."""

    def run(self, arguments: Sequence[Any] | Floats, rules: Mapping[Op, Callable[..., Any]]) -> list[Any]:
        """The outputs, in any arithmetic: ``rules[op](a, b, c)``, and ``rules[Op.CONSTANT](number)``."""
        slots = list(arguments)
        for (op, *operands), constant in zip(self.steps.tolist(), self.constants.tolist(), strict=True):
            if op == Op.CONSTANT:
                slots.append(rules[op](constant))
            else:
                slots.append(rules[op](*(slots[slot] for slot in operands)))
        return [slots[slot] for slot in self.outputs]


class TapeWriter:
    """Collects steps, each distinct one once. Every method returns the slot that holds its result."""

    def __init__(self, arity: int) -> None:
        self.arity = arity
        self._steps: dict[tuple[int, int, int, int, float], int] = {}

    def tape(self, outputs: Iterable[int]) -> Tape:
        """The steps so far, frozen."""
        results = tuple(outputs)
        steps = np.array([step[:4] for step in self._steps], dtype=np.int32).reshape(-1, 4)
        constants = np.array([step[4] for step in self._steps], dtype=np.float64)
        steps.flags.writeable = constants.flags.writeable = False
        return Tape(self.arity, steps, constants, results)

    def step(self, op: Op, a: int = 0, b: int = 0, c: int = 0, constant: float = 0.0) -> int:
        return self._steps.setdefault((op, a, b, c, constant), self.arity + len(self._steps))

    def constant(self, value: float) -> int:
        return self.step(Op.CONSTANT, constant=value)

    def fold(self, op: Op, slots: Iterable[int]) -> int:
        return reduce(lambda a, b: self.step(op, a, b), slots)

    def quotient(self, above: Sequence[int], below: Sequence[int]) -> int:
        """One true division of two products, so that 49 / 49 is exactly 1."""
        numerator = self.fold(Op.MULTIPLY, above or [self.constant(1.0)])
        return self.step(Op.DIVIDE, numerator, self.fold(Op.MULTIPLY, below)) if below else numerator

    def power(self, slot: int, exponent: float) -> int:
        if exponent < 0:
            return self.quotient([], [self.power(slot, -exponent)])
        if not 0 < exponent <= _LARGEST_UNROLLED_POWER or 2 * exponent % 1:
            return self.step(Op.POWER, slot, self.constant(float(exponent)))
        whole, half = divmod(int(2 * exponent), 2)
        factors = [self.step(Op.SQRT, slot)] if half else []
        while whole:
            if whole & 1:
                factors.append(slot)
            whole >>= 1
            if whole:
                slot = self.step(Op.SQUARE, slot)
        return self.fold(Op.MULTIPLY, factors)

    def relation(self, sign: str, left: int, right: int) -> int:
        if sign == "!=":
            return self.negation(self.step(Op.EQUAL, left, right))
        if sign.startswith(">"):
            sign, left, right = sign.replace(">", "<"), right, left
        return self.step({"<": Op.LESS, "<=": Op.LESS_EQUAL, "==": Op.EQUAL}[sign], left, right)

    def negation(self, slot: int) -> int:
        return self.step(Op.SUBTRACT, self.constant(1.0), slot)

    def sign(self, slot: int) -> int:
        zero = self.constant(0.0)
        return self.step(Op.SUBTRACT, self.step(Op.LESS, zero, slot), self.step(Op.LESS, slot, zero))

    def heaviside(self, slot: int) -> int:
        return self.step(
            Op.MULTIPLY, self.step(Op.ADD, self.sign(slot), self.constant(1.0)), self.constant(0.5)
        )


def array_rules(xp: Any) -> dict[Op, Callable[..., Any]]:
    """Rules for `Tape.run` on the arrays of `xp`, NumPy or torch; torch needs its own `Op.CONSTANT`."""

    def unless(undefined: Any, value: Any) -> Any:
        return xp.where(undefined, xp.nan, value)

    def truth(holds: Any, a: Any, b: Any) -> Any:
        return unless(xp.isnan(a) | xp.isnan(b), xp.where(holds, xp.ones_like(a), xp.zeros_like(a)))

    return {
        Op.CONSTANT: np.float64,
        Op.ADD: lambda a, b, _: a + b,
        Op.SUBTRACT: lambda a, b, _: a - b,
        Op.MULTIPLY: lambda a, b, _: a * b,
        Op.DIVIDE: lambda a, b, _: unless(b == 0, a / b),
        Op.SQUARE: lambda a, *_: a * a,
        Op.POWER: lambda a, b, _: unless(xp.isnan(a) | xp.isnan(b) | ((a == 0) & (b < 0)), a**b),
        Op.SQRT: lambda a, *_: xp.sqrt(a),
        Op.EXP: lambda a, *_: xp.exp(a),
        Op.LOG: lambda a, *_: unless(a == 0, xp.log(a)),
        Op.SIN: lambda a, *_: xp.sin(a),
        Op.COS: lambda a, *_: xp.cos(a),
        Op.TANH: lambda a, *_: xp.tanh(a),
        Op.ABS: lambda a, *_: xp.abs(a),
        Op.MAX: lambda a, b, _: unless(xp.isnan(a) | xp.isnan(b), xp.maximum(a, b)),  # mps drops NaN.
        Op.MIN: lambda a, b, _: unless(xp.isnan(a) | xp.isnan(b), xp.minimum(a, b)),
        Op.LESS: lambda a, b, _: truth(a < b, a, b),
        Op.LESS_EQUAL: lambda a, b, _: truth(a <= b, a, b),
        Op.EQUAL: lambda a, b, _: truth(a == b, a, b),
        Op.SELECT: lambda a, b, c: unless(xp.isnan(a), xp.where(a != 0, b, c)),
    }
