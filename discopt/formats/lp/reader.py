"""Reading the LP format of CPLEX and Gurobi."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from discopt.formats import term_syntax
from discopt.formats.domains import integral
from discopt.formats.lp.slips import check_names
from discopt.formats.problem import OBJECTIVE, Columns, Problem, Rows, Terms
from discopt.formats.term_syntax import (
    CLOSE,
    COLON,
    NAME,
    OPEN,
    OTHER,
    POWER,
    SLASH,
    STOP,
    TIMES,
    VALUE,
    Items,
)
from discopt.formats.text import Source
from discopt.formats.tokens import NUMBER, Tokens, changes, shifted
from discopt.numerics.rows import spans
from discopt.program.program import Floats, Indices, Mask

_LETTER = r"[^\s+\-*^<>=:\[\]]"
# A name may hold a bracketed index, as in Gurobi's x[0,1].
_NAME = rf"(?![0-9./,;]){_LETTER}+(?:\[[^\s\[\]]*\]{_LETTER}*)*"
_TOKEN = rf"{_NAME}|{NUMBER}|{term_syntax.COMPARISON}|->"

# A row's name may look like arithmetic, as in "cap-1:". It is scanned in letters from Unicode's private area.
_ODD_LABEL = re.compile(r"\n[ \t]*+((?=\d|\w[^\s:<>=+\-*^\[\]]*+[-+*^\[\]])[^\s:<>=]++)(?=[ \t]*+:)")
_MASKED = "\ue000"
_MASK = {ord(sign): ord(_MASKED) + ord(sign) for sign in "+-*^[]"}
_UNMASK = {mask: sign for sign, mask in _MASK.items()}

_SPELLINGS = {
    "minimize": "minimize, minimise, minimum, min",
    "maximize": "maximize, maximise, maximum, max",
    "rows": "subject to, such that, st, s.t., st., lazy constraints, user cuts",
    "bounds": "bounds, bound",
    "binary": "binaries, binary, bin",
    "general": "generals, general, gen, integers, integer",
    "unsupported": "semi - continuous, semis, semi, sos, general constraints, pwlobj",
    "end": "end",
}
_SECTION_OF = {phrase: kind for kind, phrases in _SPELLINGS.items() for phrase in phrases.split(", ")}
KEYWORDS = dict.fromkeys((phrase.split()[0] for phrase in _SECTION_OF), 1)
_LONGEST = 3  # Tokens in a section's heading.


def read(source: Source) -> Problem:
    text = source.text
    if "\\" in text:
        text = re.sub(r"\\.*", "", text)
    tokens = Tokens.scan(source, _ODD_LABEL.sub(_masked, text).replace(":", " : "), _TOKEN)
    kinds = term_syntax.kinds_of(tokens)
    sense, sections = _sections(tokens, kinds)
    last = sections["end"][0][0]
    if last < len(tokens):
        source.warn("what follows End is ignored", int(tokens.lines[last]))
        tokens, kinds = tokens[:last], kinds[:last]
    if (kinds >= STOP).any():
        tokens.refuse(tokens.codes({"->": 1}) > 0, "indicator constraints ({}) are not supported; write rows")
        tokens.refuse(kinds == OTHER, "unexpected {}; write numbers with a decimal point and no separators")
        tokens.refuse(kinds == STOP, "unexpected {}; this is the LP format of CPLEX, not that of lp_solve")

    def items(kind: str) -> Items:
        parts = sections.get(kind, [(0, 0)])
        index = slice(*parts[0]) if len(parts) == 1 else np.concatenate([np.arange(*part) for part in parts])
        return Items.fold(tokens[index], kinds[index])

    objective = _objective(items(sense))
    left, row_of, rows = _rows(items("rows"))
    rows.names[:] = [name[1:].translate(_UNMASK) if name[0] == _MASKED else name for name in rows.names]
    bounded, lower, upper = _bounds(items("bounds"))
    binary, general = _listed(items("binary")), _listed(items("general"))

    mentions = [part.tokens[np.flatnonzero(part.kinds == NAME)] for part in (objective, left)]
    used = Tokens.join(mentions).distinct()
    names = Tokens.join([used, bounded, binary, general]).distinct()
    terms = _terms(objective, np.full(len(objective), OBJECTIVE), names) + _terms(left, row_of, names)
    columns, integer = _columns(names, bounded, lower, upper, binary, general)
    check_names(names, len(used), integer)
    return integral(Problem(sense, columns, rows, terms), integer, source, names.lines)


def _masked(label: re.Match[str]) -> str:
    return f"\n {_MASKED}{label[1].translate(_MASK)}"


def _sections(tokens: Tokens, kinds: Indices) -> tuple[str, dict[str, list[tuple[int, int]]]]:
    """The sense, and the ranges of tokens under each kind of heading."""
    firsts = np.flatnonzero(changes(tokens.lines) & (kinds == NAME) & (shifted(kinds, 1) != COLON))
    heads = []
    for first in firsts[tokens[firsts].codes(KEYWORDS) > 0]:
        for end in range(min(first + _LONGEST, len(tokens)), first, -1):
            kind = _SECTION_OF.get(" ".join(tokens[first:end].strings()).lower())
            if kind and tokens.lines[end - 1] == tokens.lines[first]:
                # Before a comparison, as before a colon, such a word is a name.
                if end == len(tokens) or not term_syntax.LESS <= kinds[end] <= term_syntax.EQUAL:
                    heads.append((kind, first, end))
                break
    if len(tokens) and (not heads or heads[0][1] > 0 or heads[0][0] not in ("minimize", "maximize")):
        if tokens.word(0).lower() in ("min", "max") and ";" in tokens.source.text:
            raise tokens.error(0, "'min:' or 'max:' with ';' is lp_solve's LP format; write the model as MPS")
        if tokens.word(0).lower() in _SECTION_OF and kinds[1:2].tolist() == [COLON]:
            raise tokens.error(0, "the heading {} takes no colon")
        raise tokens.error(0, "an LP file starts with Minimize or Maximize, not {}")
    if "end" not in (kind for kind, _, _ in heads):
        raise tokens.source.error_at_end("the file ends without End; it may be cut off")
    sections: dict[str, list[tuple[int, int]]] = {}
    for (kind, first, start), end in zip(heads, [*(head[1] for head in heads[1:]), len(tokens)], strict=True):
        if kind == "end" and end < len(tokens):
            raise tokens.error(end, "{} follows End")
        heading = tokens.word(first).lower()
        on_line = np.count_nonzero(tokens.lines[start:end] == tokens.lines[first])
        if heading == "lazy" and on_line == 1 and kinds[start] == VALUE:
            start += 1  # Gurobi says there how lazy they are.
        if (
            start < end
            and first == 0
            and "".join(tokens[start : start + 3].strings()).lower() == "multi-objectives"
        ):
            raise tokens.error(
                start, "several objectives are not supported in LP; rank them with then_minimize"
            )
        if kind == "unsupported" and start < end:
            raise tokens.error(
                first, "the section that starts with {} is not supported; write its conditions as rows"
            )
        if kind in ("minimize", "maximize") and first > 0:
            raise tokens.error(first, "{} starts a second objective")
        sections.setdefault(kind, []).append((start, end))
    return heads[0][0], sections


def _objective(items: Items) -> Items:
    colons = np.flatnonzero(items.kinds[:2] == COLON)
    return items[colons[0] + 1 :] if len(colons) else items


def _rows(items: Items) -> tuple[Items, Indices, Rows]:
    """Split ``label: [value <=] terms <= value`` into all the terms, the row of each, and the rows."""
    kinds, tokens = items.kinds, items.tokens
    label = shifted(kinds == COLON, 1)
    compare = np.flatnonzero(items.comparisons)
    may_end = shifted(changes(tokens.lines) | label, 1, True)
    closes = shifted((kinds == VALUE) & may_end & ~label, 1)[compare]
    ends = compare[closes] + 2
    starts = np.append(0, ends)
    # Past its label, each row may open with a value and a comparison, which makes it a range.
    labelled = np.append(label & (kinds <= VALUE) & ~items.signed, False)[starts]
    bodies = starts + 2 * labelled
    opening = compare[~closes]
    ranged = np.searchsorted(ends, opening, side="right")
    proper = (bodies[ranged] == opening - 1) & (kinds[opening - 1] == VALUE) & (ranged < len(ends))
    tokens[opening].refuse(~proper, "expected one number after {} to end the row; move variables to the left")
    if starts[-1] < len(items):
        raise tokens.error(starts[-1], "the row that starts with {} has no comparison with a number")

    lower, upper = term_syntax.sides(kinds[ends - 2], items.values[ends - 1])
    same_way = (kinds[opening] == kinds[ends[ranged] - 2]) & (kinds[opening] != term_syntax.EQUAL)
    tokens[opening].refuse(~same_way, "a range needs <= twice or >= twice, but has {}")
    for kind, side in ((term_syntax.LESS, lower), (term_syntax.GREATER, upper)):
        side[ranged[kinds[opening] == kind]] = items.values[opening[kinds[opening] == kind] - 1]
    tokens[ends - 1].refuse((lower == np.inf) | (upper == -np.inf), "nothing can meet this infinite side")
    bodies[ranged] += 2

    names = tokens[starts[:-1]].strings()
    for row in np.flatnonzero(~labelled[:-1]).tolist():
        names[row] = f"R{row + 1}"
    lengths = ends - 2 - bodies[:-1]
    return (
        items[spans(bodies[:-1], lengths)],
        np.repeat(np.arange(len(ends)), lengths),
        Rows(names, lower, upper),
    )


def _terms(items: Items, rows: Indices, names: Tokens) -> list[Terms]:
    starts = items.signed | changes(rows)
    multiplied = np.zeros(len(items), dtype=bool)
    if (items.kinds > VALUE).any():
        items, rows, starts, multiplied = _without_operators(items, rows, starts)
    name = items.kinds == NAME
    items.tokens.refuse(~starts & ~(name & (multiplied | ~shifted(name, -1))), "expected + or - before {}")
    third = multiplied & shifted(multiplied, -1) & shifted(name, -2)
    items.tokens.refuse(third, "{} is a third factor, but LP holds products of two at most")
    return items.terms(starts, rows, items.tokens[np.flatnonzero(name)].positions_in(names))


def _without_operators(items: Items, rows: Indices, starts: Mask) -> tuple[Items, Indices, Mask, Mask]:
    """Resolve ``[ ... ] / 2``, ``*`` and ``^ 2``; the last array marks the names that follow a ``*``."""
    kinds, tokens = items.kinds, items.tokens
    misplaced = (kinds >= term_syntax.LESS) & (kinds <= COLON)
    tokens.refuse(
        misplaced,
        "unexpected {}; a heading or the end of the row before may be missing, or a name holds a blank",
    )
    before, after = shifted(kinds, -1, OTHER), np.where(shifted(starts, 1, True), OTHER, shifted(kinds, 1))
    operand = shifted(items.values, 1)
    times, power, slash = kinds == TIMES, kinds == POWER, kinds == SLASH
    tokens.refuse(times & (starts | (before > VALUE) | (after != NAME)), "expected a variable after {}")
    square = ~starts & (before == NAME) & (after == VALUE) & (operand == 2)
    tokens.refuse(power & ~square, "{} must stand between a variable and 2")
    halved = ~starts & (before == CLOSE) & (after == VALUE) & (operand == 2)
    tokens.refuse(slash & ~halved, "{} must stand between ] and 2")

    opens, closes = kinds == OPEN, kinds == CLOSE
    depth = np.cumsum(opens) - np.cumsum(closes)
    tokens.refuse((depth < 0) | (depth > 1), "unmatched {}")
    tokens.refuse((depth > 0) & shifted(changes(rows), 1, True), "expected ] after {}")
    tokens.refuse(opens & ~starts, "expected + or - before {}")
    dropped = times | power | slash | opens | closes | shifted(slash, -1)
    follows = shifted(closes, -1) | shifted(slash, -2)
    tokens.refuse(follows & ~starts & ~slash, "expected + or - before {}")
    scales = np.append(1.0, items.values[opens] / np.where(after[closes] == SLASH, 2, 1))
    values = items.values * scales[np.cumsum(opens) * depth]

    exponent = shifted(power, -1)
    kept = np.flatnonzero(~dropped)
    spelled = replace(items, values=values)[kept - 2 * exponent[kept]]  # x ^ 2 becomes x * x.
    return spelled, rows[kept], (starts | (before == OPEN))[kept], shifted(times | power, -1)[kept]


def _bounds(items: Items) -> tuple[Tokens, Floats, Floats]:
    """The variable of each statement, with the bounds that it sets; NaN where it sets none."""
    kinds, compare, values = items.kinds, items.comparisons, items.values
    name = (kinds == NAME) & ~items.signed
    free = name & shifted(name, -1) & ~changes(items.tokens.lines)
    free[free] = items.tokens[free].codes({"free": 1}) > 0
    name &= ~free
    left = name & shifted(compare, -1) & shifted(kinds == VALUE, -2)
    right = name & shifted(compare, 1) & shifted(kinds == VALUE, 2)
    freed = name & shifted(free, 1)
    uses = (left | right | freed).astype(np.int8) + shifted(freed, -1)
    uses = uses + shifted(left, 1) + shifted(left, 2) + shifted(right, -1) + shifted(right, -2)
    items.tokens.refuse(uses != 1, "expected a section, or a bound such as 0 <= x <= 1, at {}")

    lower, upper = np.where(freed, -np.inf, np.nan), np.where(freed, np.inf, np.nan)
    for found, step, below, above in ((left, -1, upper, lower), (right, 1, lower, upper)):
        at = np.flatnonzero(found)
        for side, excluded in ((below, term_syntax.LESS), (above, term_syntax.GREATER)):
            sets = at[kinds[at + step] != excluded]
            side[sets] = values[sets + 2 * step]
    return items.tokens[name], lower[name], upper[name]


def _listed(items: Items) -> Tokens:
    items.tokens.refuse(
        (items.kinds != NAME) | items.signed,
        "expected the name of a variable, found {}; a name cannot start with a digit, or hold any of +-*^:",
    )
    return items.tokens


def _columns(
    names: Tokens, bounded: Tokens, lows: Floats, highs: Floats, binary: Tokens, general: Tokens
) -> tuple[Columns, Mask]:
    lower, upper, integer = np.zeros(len(names)), np.full(len(names), np.inf), np.zeros(len(names), bool)
    column, bits = bounded.positions_in(names), binary.positions_in(names)
    for side, given in ((lower, lows), (upper, highs)):
        side[column[~np.isnan(given)]] = given[~np.isnan(given)]
    lower[bits], upper[bits] = np.maximum(lower[bits], 0), np.minimum(upper[bits], 1)
    integer[bits] = integer[general.positions_in(names)] = True
    return Columns(names.strings(), lower, upper), integer
