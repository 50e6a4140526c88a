"""How long work is told to end."""

from collections.abc import Callable

Stop = Callable[[], bool]
"""True once the work must end: time limit, Ctrl-C or a goal reached. Cheap, and safe from any thread."""


def never() -> bool:
    return False
