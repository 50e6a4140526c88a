"""A cached property that threads share."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class once(Generic[T]):
    """Like `functools.cached_property`, but computed once for each object however many threads ask."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self._name, self.__doc__ = compute, compute.__name__, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        own = vars(instance)
        with own.setdefault(f"_{self._name}_lock", threading.Lock()):
            if self._name not in own:
                own[self._name] = self._compute(instance)
        return own[self._name]
