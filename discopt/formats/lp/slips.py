"""Slips of the pen that LP's grammar takes for new names.

A name needs no declaration, and is then continuous, so "2 (x + y)" would be solved with a helper called "(x".
"""

from __future__ import annotations

import re

from discopt.formats.text import quote
from discopt.formats.tokens import NUMBER, Tokens
from discopt.program.program import Mask

_BEFORE = "(\N{MINUS SIGN}\N{EN DASH}\N{MIDDLE DOT}\N{MULTIPLICATION SIGN}"
_AFTER = re.compile(rf"(?:[,;²]|/{NUMBER})\Z")


def check_names(names: Tokens, used: int, integer: Mask) -> None:
    """The first `used` of the names stand in the objective or a row, and the others only in declarations."""
    if integer.all() and used == len(names):
        return
    words = names.strings()
    places = {word: at for at, word in enumerate(words)}
    folded = {word.casefold(): word for word in words[:used]} if used < len(words) else {}
    for at, word in enumerate(words):
        other = places.get(_stem(word), at)
        if other != at and not (integer[at] and integer[other]):
            raise names.error(
                at,
                "{} would be a variable of its own; LP has no round brackets, division or commas, "
                "so multiply out, write + and - in ASCII, and part names by blanks",
            )
    for at in range(used, len(words)):
        if (meant := folded.get(words[at].casefold())) is not None:
            remark = f"{quote(words[at])} is in no row or objective, and is not the same as {quote(meant)}"
            names.source.warn(remark, int(names.lines[at]))
            return


def _stem(word: str) -> str:
    word = _AFTER.sub("", word.lstrip(_BEFORE))
    unopened = word.count(")") - word.count("(")
    return word.removesuffix(")" * unopened)
