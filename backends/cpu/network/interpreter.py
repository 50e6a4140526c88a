"""Runs a tape on a batch of terms, so that a new formula needs no compilation.

Slot s of term k in the batch is row ``s * BATCH + k`` of the scratch array. Each step runs over the whole
batch, which spreads the cost of decoding it.
"""

from typing import Any

import numpy as np

from discopt.backends.cpu.lanes import Vector, absolute, lanes, load, maximum, minimum, sqrt, store, where
from discopt.backends.cpu.network.elementary import exp, log, power, tanh, wave
from discopt.program.tape import Op
from discopt.runtime.jit import inlined, subroutine

BATCH = 16
"""Two kilobytes a slot: the tape of a typical template stays in the first-level cache."""


@inlined
def _truth(holds: Vector, a: Vector, b: Vector) -> Vector:
    return where((a != a) | (b != b), np.nan, lanes(holds, a))


@inlined
def _apply(op: int, a: Vector, b: Vector, c: Vector) -> Vector:
    """The operations too rare or too slow to gain from a loop of their own."""
    if op == Op.SUBTRACT:
        return a - b
    if op == Op.SQUARE:
        return a * a
    if op == Op.DIVIDE:
        return where(b == 0.0, np.nan, a / b)
    if op == Op.SQRT:
        return sqrt(a)
    if op == Op.ABS:
        return absolute(a)
    if op == Op.MAX:
        return where(a != a, a, maximum(a, b))
    if op == Op.MIN:
        return where(a != a, a, minimum(a, b))
    if op == Op.LESS:
        return _truth(a < b, a, b)
    if op == Op.LESS_EQUAL:
        return _truth(a <= b, a, b)
    if op == Op.EQUAL:
        return _truth(a == b, a, b)
    if op == Op.SELECT:
        return where(a != a, a, where(a != 0.0, b, c))
    if op == Op.TANH:
        return tanh(a)
    if op == Op.POWER:
        return power(a, b)
    return wave(a, 0.0 if op == Op.SIN else 0.5)


@subroutine
def run_tape(steps: Any, first: int, last: int, slots: Any, count: int) -> None:
    """Run `steps[first:last]` for the first `count` terms of the batch."""
    for index in range(first, last):
        step = steps[index]
        op, to, a, b, c = step.op, step.to, step.a, step.b, step.c
        if op == Op.CONSTANT:
            for k in range(count):
                store(slots, to + k, step.constant)
        elif op == Op.ADD:
            for k in range(count):
                store(slots, to + k, load(slots, a + k) + load(slots, b + k))
        elif op == Op.MULTIPLY:
            for k in range(count):
                store(slots, to + k, load(slots, a + k) * load(slots, b + k))
        elif op == Op.LOG:
            for k in range(count):
                store(slots, to + k, log(load(slots, a + k)))
        elif op == Op.EXP:
            for k in range(count):
                store(slots, to + k, exp(load(slots, a + k)))
        else:
            for k in range(count):
                store(slots, to + k, _apply(op, load(slots, a + k), load(slots, b + k), load(slots, c + k)))


@inlined
def shortfall(steps: Any, first: int, last: int, slots: Any, k: int) -> Vector:
    """After a run: how far below zero the arguments of term k's logarithms and roots are, in all."""
    total = lanes(0.0, slots)
    for index in range(first, last):
        step = steps[index]
        if step.op == Op.LOG or step.op == Op.SQRT or step.op == Op.POWER:
            total += maximum(-load(slots, step.a + k), 0.0)
    return total
