"""The BOUNDS section of MPS."""

from __future__ import annotations

import numpy as np

from discopt.formats.text import quote
from discopt.formats.tokens import Tokens
from discopt.program.program import Floats, Indices, Mask

_BOUNDS = ("up", "lo", "fx", "ui", "li", "bv", "mi", "pl", "fr")
_UP, _LO, _FX, _UI, _LI, _BV, _MI, _PL, _FR = range(len(_BOUNDS))


def data_lines(body: Tokens, allowed: tuple[int, ...], layout: str) -> tuple[Indices, Indices]:
    firsts, counts = body.by_line()
    body[firsts].refuse(
        ~np.isin(counts, allowed), f"expected a section or {layout}; this line starts with {{}}"
    )
    return firsts, counts


def read_bounds(body: Tokens, names: Tokens, marked: Mask) -> tuple[Floats, Floats, Mask]:
    firsts, counts = data_lines(body, (2, 3, 4), "a bound's type, set, column and value")
    heads = body[firsts]
    kinds = heads.codes({name: code for code, name in enumerate(_BOUNDS)})
    heads.refuse(kinds < 0, f"the bound type {{}} is not supported; use {', '.join(_BOUNDS).upper()}")
    valued = kinds <= _LI
    heads.refuse(valued & (counts == 2), "a bound of type {} needs a column and a value")
    # The name of the set may be missing, and BV and its like may carry a needless value.
    last = firsts + counts - 1
    has_value = valued | (counts == 4)
    unsure = np.flatnonzero(~valued & (counts == 3))
    has_value[unsure] = ~np.isin(body.ids[last[unsure]], names.ids) & np.isin(
        body.ids[last[unsure] - 1], names.ids
    )
    column = body[last - has_value].positions_in(names, "column {} has a bound but is not in COLUMNS")
    values = np.zeros(len(kinds))
    values[valued] = body[last[valued]].numbers("a bound", infinite=True)

    sets = np.where(counts - has_value > 2, body.ids[firsts + 1], -1)
    later = (sets >= 0) & (sets != np.append(sets[sets >= 0], -1)[0])
    if later.any():
        remark = "a second set of bounds starts here; it counts only for sides that the first leaves open"
        body.source.warn(remark, int(heads.lines[later.argmax()]))

    lower, upper, integer = np.zeros(len(names)), np.where(marked, 1.0, np.inf), marked.copy()
    upper[column] = np.inf  # A marked column is binary only while it has no bound at all.
    above = np.isin(kinds, (_UP, _UI))
    lower[column[above & (values < 0)]] = -np.inf
    lows, highs = (
        np.where(kinds >= _MI, -np.inf, values),
        np.where(kinds >= _PL, np.inf, values + (kinds == _BV)),
    )
    doubtful: list[int] = []
    for side, sign, given, types in (
        (lower, -1, lows, (_LO, _LI, _FX, _BV, _MI, _FR)),
        (upper, 1, highs, (_UP, _UI, _FX, _BV, _PL, _FR)),
    ):
        at = np.flatnonzero(np.isin(kinds, types))
        side[column[at]] = given[at]
        standing: dict[int, int] = {}
        for new in at[np.bincount(column[at], minlength=len(names))[column[at]] > 1].tolist():
            old = standing.setdefault(column[new], new)
            looser, other_set = sign * given[new] > sign * given[old], later[new] and not later[old]
            if not (other_set or kinds[old] == _FX or (kinds[new] == _BV and looser)):
                standing[column[new]] = new
                doubtful += [new] * bool(looser)
            elif not (other_set or looser or given[new] == given[old]):
                doubtful.append(new)
        side[list(standing)] = given[list(standing.values())]
    if doubtful:
        first = min(doubtful)
        name, low, high = quote(names.word(column[first])), lower[column[first]], upper[column[first]]
        remark = f"the bounds of {name} contradict each other, and are taken as {low:g} to {high:g}"
        body.source.warn(remark, int(heads.lines[first]))
    integer[column[np.isin(kinds, (_UI, _LI, _BV))]] = True
    return lower, upper, integer
