"""Labels along an axis, and the names that entries get from them."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np

from discopt.errors import ModelError
from discopt.numerics.rows import Array

Shape = tuple[int, ...]


def is_instance(value: object, module: str, *classes: str) -> bool:
    """`isinstance` for a package that is not worth importing: if it is not loaded, this is none of its."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, name) for name in classes))


class Labels:
    """The labels of one axis. Those of a selection, as in ``x[1:]``, are not `firm`."""

    _origin: Labels | None = None

    def __init__(self, values: Iterable[Hashable], firm: bool = True, origin: Labels | None = None) -> None:
        self._origin = origin
        self.index: Any = values if is_instance(values, "pandas", "Index") else None
        self.values: list[Any] = values.tolist() if hasattr(values, "tolist") else list(values)
        self.firm = firm

    def __len__(self) -> int:
        return len(self.values)

    @property
    def origin(self) -> Labels:
        """Those that these were selected from."""
        return self if self._origin is None else self._origin

    @cached_property
    def places(self) -> dict[Hashable, int]:
        return dict(zip(self.values, range(len(self)), strict=True))

    @cached_property
    def has_integers(self) -> bool:
        return any(issubclass(kind, int | np.integer) for kind in set(map(type, self.values)))

    @cached_property
    def texts(self) -> list[str]:
        """A text for each label; different labels never share one."""
        texts = [",".join(map(str, v)) if isinstance(v, tuple) else str(v) for v in self.values]
        if len(set(texts)) == len(self.places):
            return texts
        return distinct([repr(value) for value in self.values])

    @cached_property
    def text_places(self) -> dict[str, int]:
        return dict(zip(self.texts, range(len(self)), strict=True))

    def check_distinct(self, owner: str) -> None:
        try:
            if len(self.places) == len(self):
                return
        except TypeError as error:
            raise ModelError(f"the labels of {owner} must be hashable, such as text or tuples") from error
        repeated = Counter(self.values).most_common(1)[0][0]
        raise ModelError(f"the label {repeated!r} occurs more than once in {owner}; labels must be distinct")

    def place(self, key: Any) -> int:
        """An integer is a position, unless some label is an integer."""
        if isinstance(key, int | np.integer) and not self.has_integers:
            return int(key)
        if isinstance(key, str) and is_instance(self.index, "pandas", "DatetimeIndex", "PeriodIndex"):
            # pandas gives a slice for a month among days, which is no one label.
            found = self.index.get_loc(key) if key in self.index else None
            if isinstance(found, int | np.integer):
                return int(found)
        if not isinstance(key, Hashable) or key not in self.places:
            raise MissingEntry(f"there is no label {key!r}; the labels are {preview(self.values)}")
        return self.places[key]

    def selection(self, places: Array) -> Labels:
        chosen = [self.values[i] for i in places.tolist()] if self.index is None else self.index[places]
        return Labels(chosen, False, self.origin)

    @cached_property
    def levels(self) -> list[dict[Hashable, list[int]]]:
        """Where the labels are tuples of one length: for each of their parts, the places of each value."""
        if not all(isinstance(v, tuple) for v in self.values) or len(set(map(len, self.values))) != 1:
            return []
        levels: list[dict[Hashable, list[int]]] = [{} for _ in self.values[0]]
        for place, label in enumerate(self.values):
            for level, part in zip(levels, label, strict=True):
                level.setdefault(part, []).append(place)
        return levels

    def matching(self, parts: Sequence[Any]) -> tuple[Array, Labels]:
        """The places of the tuples that match a value, a list or ":" in each part, and their other parts."""
        found, kept = None, list(range(len(parts), len(self.levels)))
        for at, part in reversed(list(enumerate(parts))):
            several = isinstance(part, slice | range) or not isinstance(part, Hashable)
            kept[:0] = [at] * several
            if isinstance(part, slice):
                if part != slice(None):
                    raise MissingEntry("a part of a label is selected by a value, a list or a bare ':'")
                continue
            wanted = list(part) if several else [part]
            # A value that only another part has, as the sink of a network, matches nothing.
            if unknown := [v for v in wanted if not any(v in level for level in self.levels)]:
                raise MissingEntry(f"no label has the part {unknown[0]!r}; they are {preview(self.values)}")
            own = {place for value in wanted for place in self.levels[at].get(value, ())}
            found = own if found is None else found & own
        places = np.array(sorted(range(len(self)) if found is None else found), dtype=np.int64)
        if len(kept) in (0, len(self.levels)):
            return places, self.selection(places)
        if getattr(self.index, "nlevels", 1) > 1:
            return places, Labels(
                self.index[places].droplevel([k for k in range(len(self.levels)) if k not in kept])
            )
        return places, Labels(list(map(itemgetter(*kept), map(self.values.__getitem__, places.tolist()))))

    def order_in(self, other: Labels) -> Array | None:
        """Where each of these labels stands in `other`; None if they are in the same order."""
        if other is self or other.values == self.values:
            return None
        for labels in (self, other):
            labels.check_distinct("data that is aligned by label")
        if self.places.keys() != other.places.keys():
            missing = [label for label in self.values if label not in other.places]
            extra = [label for label in other.values if label not in self.places]
            raise ModelError(
                f"the labels do not match: {preview(missing)} missing, {preview(extra)} not expected. "
                "Select the same labels on both sides, or pass a plain array to go by position"
            )
        return np.array([other.places[label] for label in self.values], dtype=np.int64)

    def to_pandas(self) -> Any:
        import pandas

        return pandas.Index(self.values, tupleize_cols=False) if self.index is None else self.index


class MissingEntry(ModelError, IndexError, KeyError):
    """An index or label that an array does not have."""

    __str__ = Exception.__str__


Axes = tuple[Labels | None, ...] | None
"""The labels of each axis; None if no axis has any."""


def tidy(axes: Iterable[Labels | None]) -> Axes:
    result = tuple(axes)
    return result if any(labels is not None for labels in result) else None


def preview(values: Sequence[Any], most: int = 5) -> str:
    more = f", ... {len(values) - most} more" if len(values) > most else ""
    return f"[{', '.join(map(repr, values[:most]))}{more}]"


def distinct(names: Sequence[str]) -> list[str]:
    """The second "x" becomes "x#2", and so on."""
    taken = set(names)
    if len(taken) == len(names):
        return list(names)
    seen: Counter[str] = Counter()
    result = []
    for name in names:
        seen[name] += 1
        if seen[name] > 1:
            while f"{name}#{seen[name]}" in taken:
                seen[name] += 1
            name = f"{name}#{seen[name]}"
            taken.add(name)
        result.append(name)
    return result


def subscript(shape: Shape, axes: Axes, position: int) -> str:
    """ "tent,2" for an entry of the flattened array."""
    parts = []
    for length, labels in zip(shape[::-1], (axes or (None,) * len(shape))[::-1], strict=True):
        position, place = divmod(position, length)
        parts.append(str(place) if labels is None else labels.texts[place])
    return ",".join(parts[::-1])


def entry_name(name: str, shape: Shape, axes: Axes, position: int) -> str:
    return f"{name}[{subscript(shape, axes, position)}]" if shape else name
