"""What the user's code is doing, where Python hands over a value and no word of how it came about."""

from __future__ import annotations

import dis
import functools
import sys
import warnings
from collections.abc import Iterator
from types import CodeType, FrameType

_PASSING_ON = ("discopt.", "numpy.", "pandas.", "polars.")


def module_of(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "")


def user_frame() -> tuple[FrameType, int]:
    """The innermost frame outside discopt and the array libraries, and its `stacklevel` for the caller."""
    frame, level = sys._getframe(1), 1
    while frame.f_back is not None and module_of(frame).startswith(_PASSING_ON):
        frame, level = frame.f_back, level + 1
    return frame, level


def warn(message: str) -> None:
    """At the user's own line."""
    warnings.warn(message, stacklevel=user_frame()[1])


def is_subscripting(frame: FrameType) -> bool:
    """Whether a frame is in the middle of ``a[...]``."""
    code, argument = frame.f_code.co_code[frame.f_lasti : frame.f_lasti + 2]
    if dis.opname[code] == "BINARY_OP":  # From Python 3.14 on.
        return getattr(dis, "_nb_ops", {argument: ("", "")})[argument][1] == "[]"
    return dis.opname[code] == "BINARY_SUBSCR"


@functools.lru_cache(maxsize=16)
def explains_plain_true(code: CodeType) -> bool:
    """Whether the code calls Python's `sum`, which is 0 if empty, and shows no other cause of plain True."""
    steps = list(_instructions(code))
    names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    unequal = "sympy" in sys.modules and any(s.opname == "COMPARE_OP" and s.argval == "!=" for s in steps)
    return "sum" in names and not unequal and not {"len", "set"} <= names


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)
