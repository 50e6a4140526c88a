"""Printing a network's formulas, from their tapes, as CUDA C."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from discopt.program.tape import Op, Tape

if TYPE_CHECKING:
    from discopt.program.formula import Formula

_NAN = "(infinity() - infinity())"
_EITHER_NAN = "isnan({0}) || isnan({1})"
_RULES = {
    Op.ADD: "{0} + {1}",
    Op.SUBTRACT: "{0} - {1}",
    Op.MULTIPLY: "{0} * {1}",
    Op.DIVIDE: f"{{1}} == 0 ? {_NAN} : {{0}} / {{1}}",
    Op.SQUARE: "{0} * {0}",
    Op.POWER: f"{_EITHER_NAN} || ({{0}} == 0 && {{1}} < 0) ? {_NAN} : pow({{0}}, {{1}})",
    Op.SQRT: "sqrt({0})",
    Op.EXP: "exp({0})",
    Op.LOG: f"{{0}} == 0 ? {_NAN} : log({{0}})",
    Op.SIN: "sin({0})",
    Op.COS: "cos({0})",
    Op.TANH: "tanh({0})",
    Op.ABS: "fabs({0})",
    Op.MAX: f"{_EITHER_NAN} ? {_NAN} : fmax({{0}}, {{1}})",
    Op.MIN: f"{_EITHER_NAN} ? {_NAN} : fmin({{0}}, {{1}})",
    Op.LESS: f"{_EITHER_NAN} ? {_NAN} : {{0}} < {{1}}",
    Op.LESS_EQUAL: f"{_EITHER_NAN} ? {_NAN} : {{0}} <= {{1}}",
    Op.EQUAL: f"{_EITHER_NAN} ? {_NAN} : {{0}} == {{1}}",
    Op.SELECT: f"isnan({{0}}) ? {_NAN} : {{0}} != 0 ? {{1}} : {{2}}",
}

_TEMPLATE = """
constexpr bool NONLINEAR = {nonlinear};

// The value of a term with this formula, NaN where it is undefined; argument(k) is its k-th argument.
template <class Argument>
INLINE double formula(int kind, Argument argument) {{
{values}    return 0;
}}

// Calls store(k, derivative by the k-th argument).
template <class Argument, class Store>
INLINE void formula_slopes(int kind, Argument argument, Store store) {{
{slopes}}}
"""


def print_formulas(formulas: Sequence[Formula]) -> str:
    """The device functions for these formulas, which are told apart by their place."""
    values = slopes = ""
    for kind, formula in enumerate(formulas):
        lines, (value,) = _statements(formula.tape)
        values += _branch(kind, [*lines, f"return {value};"])
        lines, (_, *derivatives) = _statements(formula.gradient_tape)
        slopes += _branch(kind, lines + [f"store({k}, {slope});" for k, slope in enumerate(derivatives)])
    return _TEMPLATE.format(nonlinear=str(bool(formulas)).lower(), values=values, slopes=slopes)


def _statements(tape: Tape) -> tuple[list[str], list[str]]:
    """C statements, and the names of the tape's outputs."""
    lines: list[str] = []

    def define(expression: str) -> str:
        lines.append(f"[[maybe_unused]] double t{len(lines)} = {expression};")
        return f"t{len(lines) - 1}"

    def rule(pattern: str) -> Callable[..., str]:
        return lambda *operands: define(pattern.format(*operands))

    rules = {op: rule(pattern) for op, pattern in _RULES.items()}
    rules[Op.CONSTANT] = lambda number: define(_literal(number))
    return lines, tape.run([define(f"argument({k})") for k in range(tape.arity)], rules)


def _literal(number: float) -> str:
    if math.isfinite(number):
        return repr(number)
    return _NAN if math.isnan(number) else "infinity()" if number > 0 else "-infinity()"


def _branch(kind: int, lines: list[str]) -> str:
    return f"    if (kind == {kind}) {{\n" + "".join(f"        {line}\n" for line in lines) + "    }\n"
