"""What several operators derive from a face is derived once, and lasts as long as the face."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

from discopt.program.face import Face
from discopt.runtime.once import once

T = TypeVar("T")


def remembered(derive: Callable[[Face], T]) -> Callable[[Face], T]:
    kept = once(derive)
    return wraps(derive)(lambda face: kept.__get__(face))
