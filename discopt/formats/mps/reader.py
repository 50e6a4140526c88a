"""Reading MPS, fixed or free."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from discopt.errors import FormatError
from discopt.formats.domains import integral
from discopt.formats.mps.bound_lines import data_lines, read_bounds
from discopt.formats.problem import OBJECTIVE, Columns, Problem, Rows, Terms, constants
from discopt.formats.text import Source
from discopt.formats.tokens import Tokens, changes
from discopt.program.program import Floats, Indices, Mask

_ROW_SECTIONS = ("rows", "lazycons", "usercuts")
_QUADRATIC = ("quadobj", "qmatrix", "qsection", "qcmatrix")
_UNSUPPORTED = ("sos", "sets", "indicators", "gencons", "pwlobj", "csection")
_WITH_ARGUMENT = ("objsense", "objsens", "objname", "qsection", "qcmatrix")
_PLAIN = ("name", "columns", "rhs", "ranges", "bounds", "endata")
SECTIONS = tuple(dict.fromkeys(_PLAIN + _ROW_SECTIONS + _QUADRATIC + _UNSUPPORTED + _WITH_ARGUMENT))
_FREE, _LESS, _GREATER, _EQUAL = range(4)
_PREAMBLE = 5  # Lines up to NAME, before which OBJSENSE and OBJNAME may stand.
_UNUSED = -2  # The row of entries in a free row other than the objective.

# Away from the margin, a star with letters attached is a name.
_COMMENT = re.compile(r"\n(?:\*|[ \t]++\*++(?!\S)).*")
_DOLLAR = re.compile(r"(?<!\S)\$.*")
# A data line of fixed MPS, padded to 61 characters: its three name fields may hold blanks.
_FIXED_LINE = re.compile(r"( .. )(.{8})(  )(.{8})(  .{12}   )(.{8})(  .{12}) *")
_BLANK = "\x7f"  # Stands for a blank inside such a name while the line is split.


class _Section(NamedTuple):
    kind: str
    header: Tokens
    body: Tokens


def read(source: Source) -> Problem:
    text = _COMMENT.sub("\n", "\n" + source.text)[1:] if "*" in source.text else source.text
    errors = []
    for tokens in _readings(source, text):
        try:
            problem, integer, lines = _parse(tokens)
        except FormatError as error:
            errors.append(error)
        else:
            return integral(problem, integer, source, lines)
    # The reading that got furthest is the one that the file was written for.
    raise max(errors, key=lambda error: int(str(error).removeprefix(source.name).split(":")[1]))


def _readings(source: Source, text: str) -> Iterator[Tokens]:
    """As free MPS, and then as fixed; a word that starts with $ is first a name, and then a comment."""
    for remarks in (False, True):
        if remarks:
            text, count = _DOLLAR.subn("", text)
            if not count:
                return
        yield Tokens.scan(source, text)
        if (joined := _join_fixed_names(text)) is not None:
            tokens = Tokens.scan(source, joined)
            tokens.words[:] = [word.replace(_BLANK, " ") for word in tokens.words]
            yield tokens


def _join_fixed_names(text: str) -> str | None:
    """The text with its names made single words, if it keeps to the fixed columns and that changes it."""
    lines, changed = text.split("\n"), False
    for number, line in enumerate(lines):
        if not line.startswith(" ") or len(line.split()) < 2 or "'MARKER'" in line:
            continue
        if not (match := _FIXED_LINE.fullmatch(line.ljust(61))):
            return None
        fields = list(match.groups())
        fields[1::2] = [name.strip().replace(" ", _BLANK) for name in fields[1::2]]
        lines[number] = " ".join(fields)
        changed |= _BLANK in lines[number]
    return "\n".join(lines) if changed else None


def _parse(tokens: Tokens) -> tuple[Problem, Mask, Indices]:
    sections = _sections(tokens)

    def body(*kinds: str) -> Tokens:
        return Tokens.join([tokens[:0], *(section.body for section in sections if section.kind in kinds)])

    row_names, kinds, row_of = _rows(body(*_ROW_SECTIONS), body("objname"))
    names, integer, entries = _columns(body("columns"), row_names)
    sides = _row_values(body("rhs"), row_names, "RHS", np.zeros(len(kinds)))
    ranges = _row_values(body("ranges"), row_names, "RANGES", np.full(len(kinds), np.nan))
    row_names.refuse(np.isinf(sides) & (row_of == OBJECTIVE), "the objective {} has an infinite constant")
    offset = -sides[row_of == OBJECTIVE]
    terms = [entries, *(_products(part, names, row_names) for part in sections if part.kind in _QUADRATIC)]
    terms = [part._replace(rows=np.append(row_of, OBJECTIVE)[part.rows]) for part in terms]
    if (row_of == _UNUSED).any():
        terms = [part.select(part.rows != _UNUSED) for part in terms]
    lower, upper, integer = read_bounds(body("bounds"), names, integer)
    real = kinds != _FREE
    problem = Problem(
        _sense(body("objsense", "objsens")),
        Columns(names.strings(), lower, upper),
        _sides(row_names[real], kinds[real], sides[real], ranges[real]),
        [*terms, constants(np.full(len(offset), OBJECTIVE), offset)],
    )
    if len(rest := body("endata")):
        tokens.source.warn("what follows ENDATA is ignored", int(rest.lines[0]))
    return problem, integer, names.lines


def _sections(tokens: Tokens) -> list[_Section]:
    firsts, counts = tokens.by_line()
    # Data lines have three words or more, but for those of ROWS. Indentation is not relied on.
    opening = tokens[firsts[:_PREAMBLE]].codes({"name": 0, "rows": 1})
    title = firsts[np.flatnonzero((opening == 0) & (np.cumsum(opening == 1) == 0))[:1]]
    short = (counts <= 2) | np.isin(firsts, title)
    firsts, counts = firsts[short], counts[short]
    codes = tokens[firsts].codes({name: code for code, name in enumerate(SECTIONS)})
    heads = [
        (SECTIONS[code], first, count)
        for code, first, count in zip(codes[codes >= 0], firsts[codes >= 0], counts[codes >= 0], strict=True)
        if count == 1 or SECTIONS[code] in _WITH_ARGUMENT or first in title
    ]
    if len(tokens) and (not heads or heads[0][1] > 0):
        raise tokens.error(0, "an MPS file starts with NAME or ROWS, not {}")
    if "endata" not in (kind for kind, _, _ in heads):
        raise tokens.source.error_at_end("the file ends without ENDATA; it may be cut off")
    sections = []
    for (kind, first, count), end in zip(heads, [*(head[1] for head in heads[1:]), len(tokens)], strict=True):
        start = first + (1 if kind.startswith("obj") else count)
        section = _Section(kind, tokens[first:start], tokens[start:end])
        if len(section.body) and kind in _UNSUPPORTED:
            raise tokens.error(first, "the section {} is not supported; write its conditions as rows")
        if len(section.body) and kind == "name":
            raise tokens.error(start, "expected ROWS, found {}")
        if kind == "endata" and end < len(tokens):
            raise tokens.error(end, "{} follows ENDATA")
        sections.append(section)
    return sections


def _sense(body: Tokens) -> str:
    if not len(body):
        # PuLP records the sense in a comment alone.
        pulp = re.match(r"\s*\*SENSE:\s*Max", body.source.text, re.IGNORECASE)
        return "maximize" if pulp else "minimize"
    codes = body.codes({f"{s}{e}": int(s == "max") for s in ("min", "max") for e in ("", "imize", "imise")})
    body.refuse((codes < 0) | (np.arange(len(body)) > 0), "OBJSENSE takes one word, MIN or MAX; found {}")
    return "maximize" if codes[0] else "minimize"


def _rows(body: Tokens, objective: Tokens) -> tuple[Tokens, Indices, Indices]:
    """The names and kinds of all rows, and where each goes in the problem."""
    data_lines(body, (2,), "a row's type and name")
    kinds, names = body[::2].codes({"n": _FREE, "l": _LESS, "g": _GREATER, "e": _EQUAL}), body[1::2]
    body[::2].refuse(kinds < 0, "a row's type is N, L, G or E, not {}")
    names.refuse(names.positions_in(names) != np.arange(len(names)), "row {} is declared twice")
    free = np.flatnonzero(kinds == _FREE)
    row_of = np.where(kinds == _FREE, _UNUSED, np.cumsum(kinds != _FREE) - 1)
    named = objective.positions_in(names[free], "OBJNAME names {}, which is no row of type N")
    row_of[(free[named] if len(named) else free)[:1]] = OBJECTIVE
    return names, kinds, row_of


def _pairs(firsts: Indices, counts: Indices) -> tuple[Indices, Indices]:
    """For lines that end in one or two pairs of a row and a value: each pair's line and position."""
    line = np.repeat(np.arange(len(firsts)), counts >> 1)
    return line, (firsts + (counts & 1))[line] + 2 * ~changes(line)


def _columns(body: Tokens, rows: Tokens) -> tuple[Tokens, Mask, Terms]:
    firsts, counts = data_lines(body, (3, 5), "a column with one or two pairs of a row and a value")
    marker = body[firsts + 1].codes({"'marker'": 1}) > 0
    marks = body[firsts[marker] + 2]
    opens = marks.codes({"'intorg'": 1, "'intend'": 0})
    marks.refuse(opens < 0, "a marker is 'INTORG' or 'INTEND', not {}")
    marked = np.append(False, opens == 1)[np.cumsum(marker)][~marker]
    firsts, counts = firsts[~marker], counts[~marker]
    owners = body[firsts]
    names = owners.distinct()
    column = owners.positions_in(names)
    integer = np.zeros(len(names), dtype=bool)
    integer[column[marked]] = True
    line, at = _pairs(firsts, counts)
    row = body[at].positions_in(rows, "row {} is not declared in ROWS")
    _refuse_repeats(body[at], column[line] * len(rows) + row, "this column has two entries in row {}")
    return names, integer, Terms(row, body[at + 1].numbers("a coefficient"), column[line, None])


def _refuse_repeats(tokens: Tokens, keys: Indices, cause: str) -> None:
    """Solvers disagree on whether a repeated entry adds, replaces or is ignored."""
    if not changes(np.sort(keys)).all():
        order = np.argsort(keys, kind="stable")
        raise tokens.error(order[~changes(keys[order])].min(), cause)


def _row_values(body: Tokens, rows: Tokens, section: str, values: Floats) -> Floats:
    if len(body):
        _, at = _pairs(*data_lines(body, (2, 3, 4, 5), "one or two pairs of a row and a value"))
        row = body[at].positions_in(rows, "row {} is not declared in ROWS")
        _refuse_repeats(body[at], row, f"row {{}} has two entries in {section}")
        values[row] = body[at + 1].numbers(f"the value in {section}", infinite=True)
    return values


def _sides(names: Tokens, kinds: Indices, sides: Floats, ranges: Floats) -> Rows:
    ranged = ~np.isnan(ranges)
    void = ~ranged & (sides == np.select([kinds == _LESS, kinds == _GREATER], [np.inf, -np.inf], np.nan))
    names.refuse(np.isinf(sides) & ~void, "row {} has an infinite right-hand side that nothing can meet")
    width = np.where(ranged, np.abs(ranges), np.where(kinds == _EQUAL, 0, np.inf))
    downward = (kinds == _LESS) | ((kinds == _EQUAL) & (ranges < 0))
    sides = np.where(void, 0, sides)
    below, above = (np.where(void, np.inf, np.where(way, width, 0)) for way in (downward, ~downward))
    with np.errstate(over="ignore"):
        return Rows(names.strings(), sides - below, sides + above)


def _products(section: _Section, names: Tokens, rows: Tokens) -> Terms:
    """QUADOBJ and QSECTION hold a triangle of Q in x'Qx/2, QMATRIX all of it, QCMATRIX all of Q in x'Qx."""
    kind, header, body = section
    data_lines(body, (3,), "two columns and a value")
    first, second = (body[k::3].positions_in(names, "column {} is not in COLUMNS") for k in (0, 1))
    weights = body[2::3].numbers("a coefficient")
    if kind in ("quadobj", "qsection"):
        pairs = np.minimum(first, second) * len(names) + np.maximum(first, second)
        _refuse_repeats(
            body[::3], pairs, f"{kind.upper()} holds one triangle, but this pair with {{}} stands twice"
        )
        weights = np.where(first == second, weights / 2, weights)
    elif kind == "qmatrix":
        weights = weights / 2
    if kind == "qcmatrix" and len(header) == 1:
        raise header.error(0, "{} needs the name of its row")
    row = header[1:].positions_in(rows, "row {} is not declared in ROWS")[0] if len(header) > 1 else OBJECTIVE
    return Terms(np.full(len(weights), row), weights, np.column_stack([first, second]))
