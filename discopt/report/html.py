"""A result in a notebook."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

from discopt.report import summary

if TYPE_CHECKING:
    from discopt.formats.outcome import Outcome

# Legible on light and dark themes.
_COLOURS = {"optimal": "#1a9850", "feasible": "#2b83d6", "infeasible": "#e0443e", "unknown": "#c98200"}


def render(result: Outcome) -> str:
    title, rows = summary.findings(result)
    colour = _COLOURS[result.status]
    cell = '<td style="text-align:left">{}</td>'.format
    table = "".join(
        f"<tr>{''.join(cell(escape(summary.printable(part))) for part in row)}</tr>" for row in rows
    )
    # The classes keep MathJax from reading the text between two dollar signs as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore" style="border-left:solid {colour};padding-left:.8em">'
        f'<div style="color:{colour};font-weight:bold">{escape(summary.headline(result))}</div>'
        f'<div style="opacity:.7">{escape(summary.how_it_went(result))}</div>'
        f"<div>{escape(title)}</div><table>{table}</table></div>"
    )
