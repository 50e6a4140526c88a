"""Expressions and constraints as text and as LaTeX. Long ones are cut short."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from discopt.expressions.circuit import Circuit
from discopt.expressions.constraint import Constraint
from discopt.expressions.expression import Expression
from discopt.expressions.forms import Forms
from discopt.expressions.labels import subscript
from discopt.expressions.variables import Integer, Spin, Variable, by_name
from discopt.numerics.rows import Rows

_TERMS, _ENTRIES = 8, 4  # Shown of a sum and of an array.
_FUNCTIONS = 60  # Function values spelled out in one line.
_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # How tightly a piece of text binds.


class Style(NamedTuple):
    latex: bool
    words: Mapping[str, str]
    """Format strings."""

    def __call__(self, word: str, *parts: object) -> str:
        return self.words[word].format(*parts)

    def name(self, text: str) -> str:
        if not self.latex or re.fullmatch(r"[A-Za-z]|[\d,]+", text):
            return text
        return r"\text{" + re.sub(r"[\\{}$&#^_%~<>]", lambda found: _escape(found[0]), text) + "}"


def _escape(character: str) -> str:
    """In maths mode, where MathJax, KaTeX and LaTeX agree on the spelling."""
    spelled = {"\\": r"\backslash", "^": r"\wedge", "~": r"\sim", "<": "<", ">": ">"}
    return "}" + spelled.get(character, "\\" + character) + r"\text{"


TEXT = Style(
    False,
    {"<=": "<=", ">=": ">=", "==": "==", "!=": "!=", "<": "<", ">": ">", "more": "...", "list": "[{}]"}
    | {
        "group": "({})",
        "entry": "{}[{}]",
        "scaled": "{}*{}",
        "mul": "{}*{}",
        "pow": "{}**{}",
        "sqrt": "sqrt({})",
    }
    | {
        "abs": "abs({})",
        "step": "({})",
        "where": "where({}, {}, {})",
        "apply": "{}({})",
        "over": "1/{}",
    },
)
LATEX = Style(
    True,
    {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne", "<": "<", ">": ">", "more": r"\cdots"}
    | {"list": r"\left[{}\right]", "group": r"\left({}\right)", "entry": "{}_{{{}}}", "scaled": r"{}\,{}"}
    | {"mul": r"{}\,{}", "pow": "{{{}}}^{{{}}}", "sqrt": r"\sqrt{{{}}}", "abs": r"\left|{}\right|"}
    | {
        "step": r"\left[{}\right]",
        "apply": r"\operatorname{{{}}}\left({}\right)",
        "over": r"\frac{{1}}{{{}}}",
    }
    | {"where": r"\begin{{cases}}{1} & \text{{if }} {0} \\ {2} & \text{{otherwise}}\end{{cases}}"},
)


class Printer:
    def __init__(self, circuit: Circuit, style: Style) -> None:
        self.circuit, self.style = circuit, style
        self.forms = Forms(circuit, exact=not circuit.ranges.fits_float)
        self.names = list(by_name(circuit.variables))
        self._room = _FUNCTIONS

    def line(self, output: int, sense: str | None = None) -> str:
        """One output, or with `sense` the constraint on it, with its constant on the right."""
        self._room = _FUNCTIONS
        form = self.forms.of(self.circuit.outputs[output : output + 1 or None])
        return self._form(form)[0] if sense is None else self._compared(form, sense)

    def _comparison(self, slot: int) -> str:
        """That a slot is at most 0, as it was most likely written."""
        form, sense = self.forms.of(np.array([slot])), "<="
        stage = self.circuit.stage_of[form.columns[0]] if form.data.tolist() == [1] else -1
        if stage >= 0 and self.circuit.stages[stage].op == "abs":
            return self._compared(self.forms.of(self.forms.arguments(form.columns)[0]), "==")
        if (form.data[form.columns > 0] < 0).all():
            form, sense = form.scaled(-1), ">="
        return self._compared(form, sense)

    def _compared(self, form: Rows, sense: str) -> str:
        constant = form.columns == 0
        left, right = self._form(form.select(~constant))[0], self._number(-form.data[constant].sum())
        return f"{left} {self.style(sense)} {right}"

    def constraint(self, constraint: Constraint, first: int) -> list[tuple[str, str]]:
        """The name and text of its first few rows; `first` is the output of its first."""
        shown = range(min(constraint.size, _ENTRIES))
        lines = [(constraint.row_name(at), self.line(first + at, constraint.sense)) for at in shown]
        if constraint.weight is not None:
            notes = (self.style.name(f"  (weight {weight:.6g})") for weight in constraint.weight)
            lines = [(name, text + note) for (name, text), note in zip(lines, notes, strict=False)]
        return lines + [("", self.more(constraint.size - len(shown), "rows"))] * (
            constraint.size > len(shown)
        )

    def more(self, count: int, what: str) -> str:
        return f"{self.style('more')} {self.style.name(f'({count:,} more {what})')}"

    def _number(self, value: float) -> str:
        text = (
            str(int(value))
            if value % 1 == 0 and (isinstance(value, int) or abs(value) < 1e16)
            else f"{value:.6g}"
        )
        return re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", text) if self.style.latex else text

    def _form(self, form: Rows) -> tuple[str, int]:
        order = np.roll(np.arange(len(form.data)), -int(0 in form.columns[:1]))
        hidden = max(len(order) - _TERMS, 0)
        text, binding = "", _ATOM
        for place, at in enumerate(np.delete(order, np.s_[_TERMS - 1 : _TERMS - 1 + hidden])):
            weight, slot = form.data[at], int(form.columns[at])
            term, binding = self._slot(slot) if slot else (self._number(abs(weight)), _ATOM)
            if slot and abs(weight) != 1:
                term, binding = self.style("scaled", self._number(abs(weight)), term), _PRODUCT
            if hidden and place == _TERMS - 1:
                text += " + " + self.more(hidden, "terms")
            text += (" - " if weight < 0 else " + ") + term if place else "-" * bool(weight < 0) + term
        return text or "0", _SUM if len(order) > 1 or text.startswith("-") else binding

    def _argument(self, slot: int, binding: int = _SUM) -> str:
        text, own = self._form(self.forms.of(np.array([slot])))
        return self.style("group", text) if own < binding else text

    def _slot(self, slot: int) -> tuple[str, int]:
        style = self.style
        if slot < self.circuit.inputs:
            at, position = self.circuit.variable_at(slot)
            variable = self.circuit.variables[at]
            if variable.bare or not variable.shape:
                return style.name(variable.entry_name(position, self.names[at])), _ATOM
            parts = self.names[at], subscript(variable.shape, variable.axes, position)
            return style("entry", *map(style.name, parts)), _ATOM
        self._room -= 1
        if self._room < 0:
            return style("more"), _ATOM
        op, start, _, parameter, arguments = self.circuit.stages[self.circuit.stage_of[slot]]
        slots = arguments[:, slot - start].tolist()
        if op == "step":
            return style("step", self._comparison(slots[0])), _ATOM
        if op == "mul":
            return style(op, *(self._argument(factor, _PRODUCT) for factor in slots)), _PRODUCT
        if op == "pow" and parameter == -1:
            return style("over", self._argument(slots[0], _SUM if style.latex else _POWER)), _PRODUCT
        if op == "power" or (op == "pow" and parameter != 0.5):
            base = self._argument(slots[0], _ATOM)
            exponent = self._number(parameter) if op == "pow" else self._argument(slots[1], _ATOM)
            return style("pow", base, exponent), _POWER
        texts = [*map(self._argument, slots[:_TERMS]), *[style("more")] * (len(slots) > _TERMS)]
        if op in ("pow", "abs", "where"):
            return style("sqrt" if op == "pow" else op, *texts), _ATOM
        return style("apply", style.name(parameter.__name__) if op == "call" else op, ", ".join(texts)), _ATOM


def show(array: Expression, style: Style) -> str:
    if isinstance(array, Variable) and array.shape:
        return declaration(array.name, array, style)
    printer = Printer(Circuit([array]), style)
    if not array.shape:
        return printer.line(0)
    entries = [printer.line(at) for at in range(min(array.size, _ENTRIES))]
    listed = style("list", ", ".join(entries + [style("more")] * (array.size > _ENTRIES)))
    return (
        listed
        if array.shape == (len(entries),)
        else f"{listed} {style.name(f' of shape {array.shape}').strip()}"
    )


def show_constraint(constraint: Constraint, style: Style) -> list[str]:
    printer = Printer(Circuit([constraint.body]), style)
    return [text for _, text in printer.constraint(constraint, 0)]


def declaration(name: str, variable: Variable, style: Style) -> str:
    kind = type(variable).__name__
    low, high = (np.min(variable.lower, initial=2**62), np.max(variable.upper, initial=-(2**62)))
    if not style.latex:
        bounds = f", lower={low}, upper={high}" if isinstance(variable, Integer) and variable.size else ""
        shape = variable.shape[0] if variable.ndim == 1 else variable.shape
        return f"{kind}({name!r}{f', {shape}' * bool(variable.shape)}{bounds})"
    values = (
        "-1, 1"
        if isinstance(variable, Spin)
        else rf"{low}, \dots, {high}"
        if isinstance(variable, Integer)
        else "0, 1"
    )
    size = "^{" + r" \times ".join(map(str, variable.shape)) + "}" if variable.shape else ""
    note = style.name(f" ({kind})") if variable.implied() else ""
    return rf"{style.name(name)} \in \{{{values}\}}{size}{note}"
