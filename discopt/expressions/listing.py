"""A whole model as text and as LaTeX."""

from __future__ import annotations

from discopt.expressions.circuit import Circuit
from discopt.expressions.printing import LATEX, TEXT, Printer, Style, declaration
from discopt.expressions.statement import Statement

_VARIABLES, _CONSTRAINTS = 8, 12  # The most that are shown.


def _model_lines(model: Statement, style: Style) -> list[tuple[str, str, str]]:
    """A heading, a name and a text for each line."""
    circuit = Circuit(model._roots())
    printer = Printer(circuit, style)
    lines = [
        (f"then {aim.sense[:3]}" if at else aim.sense, "", printer.line(at - len(model.goals)))
        for at, aim in enumerate(model.goals)
    ] or [("find", "", style.name("the least cost of violations" if model._soft() else "any feasible point"))]
    rows, first = [], 0
    for constraint in model.constraints[:_CONSTRAINTS]:
        rows += printer.constraint(constraint, first)
        first += constraint.size
    if len(model.constraints) > _CONSTRAINTS:
        rows.append(("", printer.more(len(model.constraints) - _CONSTRAINTS, "constraints")))
    lines += [("subject to" * (at == 0), *row) for at, row in enumerate(rows)]
    shown = [
        declaration(*pair, style) for pair in zip(printer.names[:_VARIABLES], circuit.variables, strict=False)
    ]
    if len(printer.names) > _VARIABLES:
        shown.append(printer.more(len(printer.names) - _VARIABLES, "variables"))
    return [*lines, ("over", "", ", ".join(shown))] if shown else lines


def model_text(model: Statement) -> str:
    lines = _model_lines(model, TEXT)
    return "\n".join(f"{heading:<10}  {name}{': ' * bool(name)}{text}" for heading, name, text in lines)


def model_latex(model: Statement) -> str:
    lines = [
        rf"\text{{{heading}}} \quad & {text} && {LATEX.name(f'({name})') if name else ''}"
        for heading, name, text in _model_lines(model, LATEX)
    ]
    return "$$\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}$$"
