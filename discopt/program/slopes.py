"""Differentiating a tape, step by step. Its time is linear in the tape's length; SymPy's has no limit."""

from __future__ import annotations

from discopt.program.tape import Op, Tape, TapeWriter

_Slopes = dict[int, int]
"""For each argument that a slot depends on, the slot of the derivative."""


def with_slopes(tape: Tape) -> Tape:
    """The same steps and more. Its outputs are the value, then the derivative by each argument."""
    writer, steps = TapeWriter(tape.arity), tape.steps.tolist()
    for (op, a, b, c), constant in zip(steps, tape.constants.tolist(), strict=True):
        writer.step(op, a, b, c, constant)
    one, zero = writer.constant(1.0), writer.constant(0.0)
    slopes: list[_Slopes] = [{at: one} for at in range(tape.arity)]
    for value, (op, a, b, c) in enumerate(steps, tape.arity):
        own: _Slopes = {}
        if op == Op.SELECT:  # Not by factors, since the other side may be NaN.
            for at in sorted(slopes[b] | slopes[c]):
                own[at] = writer.step(Op.SELECT, a, slopes[b].get(at, zero), slopes[c].get(at, zero))
        for second, operand in enumerate((a, b)[: _OPERANDS.get(op, 1)]):
            for at, slope in slopes[operand].items():
                factor = _factor(writer, op, a, b, value, bool(second))
                part = (
                    slope
                    if factor == one
                    else factor
                    if slope == one
                    else writer.step(Op.MULTIPLY, factor, slope)
                )
                own[at] = writer.step(Op.ADD, own[at], part) if at in own else part
        slopes.append(own)
    (value,) = tape.outputs
    return writer.tape([value, *(slopes[value].get(at, zero) for at in range(tape.arity))])


_OPERANDS = {  # That have a factor; 1 for the others.
    **dict.fromkeys([Op.CONSTANT, Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.SELECT], 0),
    **dict.fromkeys([Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE, Op.POWER, Op.MAX, Op.MIN], 2),
}


def _factor(writer: TapeWriter, op: Op, a: int, b: int, value: int, second: bool) -> int:
    """The derivative of one step by `a`, or by `b`. At a kink it is the mean of the two sides."""
    step, constant = writer.step, writer.constant
    match op:
        case Op.ADD | Op.SUBTRACT:
            return constant(-1.0 if second and op == Op.SUBTRACT else 1.0)
        case Op.MULTIPLY:
            return a if second else b
        case Op.DIVIDE:
            return step(Op.DIVIDE, step(Op.SUBTRACT, constant(0.0), value) if second else constant(1.0), b)
        case Op.SQUARE:
            return step(Op.ADD, a, a)
        case Op.POWER if second:
            return step(Op.MULTIPLY, value, step(Op.LOG, a))
        case Op.POWER:
            return step(Op.MULTIPLY, b, step(Op.POWER, a, step(Op.SUBTRACT, b, constant(1.0))))
        case Op.SQRT:
            return step(Op.DIVIDE, constant(0.5), value)
        case Op.EXP:
            return value
        case Op.LOG:
            return step(Op.DIVIDE, constant(1.0), a)
        case Op.SIN:
            return step(Op.COS, a)
        case Op.COS:
            return step(Op.SUBTRACT, constant(0.0), step(Op.SIN, a))
        case Op.TANH:
            return writer.negation(step(Op.SQUARE, value))
        case Op.ABS:
            return writer.sign(a)
    first_is_larger = writer.heaviside(step(Op.SUBTRACT, a, b))
    return first_is_larger if second == (op == Op.MIN) else writer.negation(first_is_larger)
