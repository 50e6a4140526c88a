"""OPB, the format of the Pseudo-Boolean Competition: whole coefficients on products of literals."""

from __future__ import annotations

import re

import numpy as np

from discopt.formats import term_syntax
from discopt.formats.problem import OBJECTIVE, Columns, Problem, Rows, Terms, merge, numbered
from discopt.formats.term_syntax import COLON, NAME, STOP, TIMES, VALUE, Items
from discopt.formats.text import CannotHold, Source
from discopt.formats.tokens import EXACT, NUMBER, Tokens, changes, shifted, without_comment_lines
from discopt.formats.writing import (
    by_row,
    legend,
    numerals,
    one_sided,
    require_binary,
    require_whole,
    strings,
    without_constants,
)
from discopt.program.program import Indices

_TOKEN = rf"~?[^\W\d][^\s+\-*<>=:;~!]*|{NUMBER}|{term_syntax.COMPARISON}"
_LAST_REMARK = re.compile(r";[^\S\n]*+\*.*")
_SOFT = re.compile(r"^[^\S\n]*+(?:soft[^\S\n]*:|\[)", re.MULTILINE | re.IGNORECASE)
_NUMBERED = re.compile(r"x([1-9][0-9]*)")


def read(source: Source) -> Problem:
    text = _LAST_REMARK.sub(";", without_comment_lines(source.text, r"\*"))
    if soft := _SOFT.search(text):
        raise source.error(
            "soft constraints, as in WBO, are not supported; give each a variable that switches it off "
            "and put that in the objective, or write clauses as WCNF",
            text.count("\n", 0, soft.start()) + 1,
        )
    tokens = Tokens.scan(source, text, _TOKEN)
    if len(tokens) and tokens.word(-1) != ";":
        raise tokens.error(-1, "expected ; after {}; the file may be cut off")
    items = Items.fold(tokens, term_syntax.kinds_of(tokens))
    items.tokens.refuse_rounded(items.values)
    sense = None
    if len(items) > 1 and items.kinds[1] == COLON:
        sense = {"min": "minimize", "max": "maximize"}.get(items.tokens.word(0).lower())
        if sense is None:
            raise items.tokens.error(0, "expected min: or max:, found {}")
        items = items[2:]
    _refuse_remarks(items)
    items = items[~((items.kinds == TIMES) & shifted(items.kinds == NAME, 1) & ~shifted(items.signed, 1))]

    stops = items.kinds == STOP
    row_of = np.cumsum(stops) - stops + (0 if sense is None else OBJECTIVE)
    ends = stops & (row_of != OBJECTIVE)
    side, compare = shifted(ends, 1), shifted(ends, 2)
    complete = shifted(items.kinds == VALUE, -1) & shifted(items.comparisons, -2)
    items.tokens.refuse(ends & ~complete, "expected a comparison and a number before {}")
    items.tokens.refuse(side & np.isinf(items.values), "the side {} is not finite")
    rows = Rows(numbered("R", int(ends.sum())), *term_syntax.sides(items.kinds[compare], items.values[side]))

    strict = items.tokens[compare].codes({"<": 1, ">": 1}) > 0
    comparisons = items.tokens[compare]
    left = ~(stops | side | compare)
    items, row_of = items[left], row_of[left]
    name = items.kinds == NAME
    items.tokens.refuse(items.kinds > VALUE, "unexpected {}; a ; may be missing before it")
    starts = ~name | items.signed | changes(row_of)
    unsigned = ~name & ~items.signed & shifted(~name, -1) & ~changes(row_of)
    items.tokens.refuse(unsigned, "expected a variable before {}")
    if strict.any():
        fractional = np.isin(np.arange(len(strict)), row_of[items.values != np.rint(items.values)])
        inexact = np.abs(np.where(np.isinf(rows.lower), rows.upper, rows.lower)) >= EXACT
        comparisons.refuse(
            strict & (fractional | inexact), "{} needs whole numbers below 2**53; write >= or <="
        )
        rows.lower[strict], rows.upper[strict] = (
            np.floor(rows.lower[strict]) + 1,
            np.ceil(rows.upper[strict]) - 1,
        )
    _check_count(source, len(tokens), len(rows.names))
    names, factors = _literals(items.tokens[name])
    return Problem(sense, Columns.binary(names), rows, items.terms(starts, row_of, factors))


def _refuse_remarks(items: Items) -> None:
    """Words that are meant as a comment would be read as variables."""
    name, lines = items.kinds == NAME, items.tokens.lines
    advice = "{} looks like a remark; a comment starts with * on a line of its own, or after the ;"
    if (starred := name & shifted(items.kinds == TIMES, -1)).any():
        plain = items.tokens[name & ~starred]
        if len(plain) and all(_NUMBERED.fullmatch(word.lstrip("~")) for word in plain.distinct().strings()):
            words = items.tokens[starred]
            words.refuse(np.array([not _NUMBERED.fullmatch(w.lstrip("~")) for w in words.strings()]), advice)
    stops = np.flatnonzero(items.kinds == STOP)
    after = stops[:-1] + 1
    trailing = name[after] & ~items.signed[after] & (lines[after] == lines[stops[:-1]])
    items.tokens[after].refuse(trailing & (lines[after] != lines[stops[1:]]), advice)


def _claim(source: Source, field: str, limit: str) -> int | None:
    """What the first line says after ``#variable=`` or ``#constraint=``."""
    found = re.match(rf"\s*+\*[^\n]*?#{field}=[ \t]*([!-~]+)", source.text)
    if not found:
        return None
    blank_lines = "\n" * source.text.count("\n", 0, found.end())
    return Tokens.scan(source, blank_lines + found[1]).size(f"{field}s", limit)


def _check_count(source: Source, tokens: int, rows: int) -> None:
    claimed = _claim(source, "constraint", "variables")
    if claimed is None and not tokens:
        raise source.error_at_end("the file holds only comments; it may be cut off")
    if claimed is not None and claimed != rows:
        hint = "it may be cut off" if rows < claimed else "correct #constraint="
        raise source.error_at_end(
            f"the header promises {claimed} constraints, but the file has {rows}; {hint}"
        )


def _literals(tokens: Tokens) -> tuple[list[str], Indices]:
    """The variables' names, and each literal as a factor. x1, x2, ... keep their order, used or not."""
    distinct = tokens.distinct()
    literals = distinct.strings()
    bare = [literal.removeprefix("~") for literal in literals]
    distinct.refuse(
        np.array([not re.match(r"[^\W\d]", name) for name in bare]), "{} is not a variable's name"
    )
    names = list(dict.fromkeys(bare))
    declared = _claim(tokens.source, "variable", "variables") or 0
    if 0 < declared < len(names):
        remark = (
            f"the header promises {declared} variables, but the file names {len(names)}; is one misspelt?"
        )
        tokens.source.warn(remark, 1)
    if all(map(_NUMBERED.fullmatch, names)):
        names = sorted({*names, *(numbered("x", declared) if len(names) < declared else ())})
        names.sort(key=len)
    column_of = {name: column for column, name in enumerate(names)}
    columns = np.array([column_of[name] for name in bare], dtype=np.intp)
    negated = np.array([literal.startswith("~") for literal in literals], dtype=bool)
    return names, np.where(negated, ~columns, columns)[tokens.positions_in(distinct)]


def write(problem: Problem) -> str:
    require_binary(problem)
    names = problem.columns.names
    offset, rows = without_constants(problem.rows, problem.of_degree(0))
    comparisons, sides = one_sided(rows, ">= ", ">= ", "= ")
    signs = np.append(np.where(rows.lower == -np.inf, -1, 1), 1)  # There is no <=.
    terms = [
        merge(problem.of_degree(d)) for d in sorted({terms.degree for terms in problem.terms} - {0} | {1})
    ]
    if not names and (offset or len(sides)):
        raise CannotHold("a model without variables")
    if offset:
        # There are no constants either, but x + ~x is one.
        terms.append(Terms(np.full(2, OBJECTIVE), np.full(2, offset), np.array([[0], [~0]])))
    require_whole(problem, np.arange(len(sides)), sides)
    term_rows, weights = np.concatenate([t.rows for t in terms]), np.concatenate([t.weights for t in terms])
    require_whole(problem, term_rows, weights)

    plain = numbered("x", len(names))
    literal = strings([*plain, *(f"~{name}" for name in reversed(plain))])  # Index ~c counts from the end.
    products = strings([" ".join(factors) for part in terms for factors in literal[part.factors].tolist()])
    spelled = numerals(weights * signs[term_rows], "+") + " " + products
    objective, *sums = (
        " ".join(row) or "+0 x1" * bool(names) for row in by_row(len(sides), term_rows, spelled)
    )
    long = [np.unique(part.factors, axis=0) for part in terms if part.degree > 1]
    header = f"* #variable= {len(names)} #constraint= {len(sides)}"
    if count := sum(map(len, long)):
        header += f" #product= {count} sizeproduct= {sum(factors.size for factors in long)}"
    lines = [header, *legend("*", plain, names)]
    if problem.sense is not None:
        lines.append(f"{problem.sense[:3]}: {objective} ;")
    lines += (strings(sums) + " " + comparisons + numerals(sides * signs[:-1]) + " ;").tolist()
    return "\n".join([*lines, ""])
