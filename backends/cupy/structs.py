"""Filling a kernel's parameter structs. CuPy checks no argument, so every type comes from the declaration."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from discopt.backends.cupy.geometry import Geometry
from discopt.backends.cupy.source import struct_fields

if TYPE_CHECKING:
    from discopt.backends.cupy.workspace import Channel

Fields = Mapping[str, Any]
"""A value for each field: a number; a host array or None for a pointer; `Fields` for a struct; and for a
`PerAgent`, a host array [agents, items] or the number of items to allocate as zeros.
A struct given as None is all zeros."""

_SCALARS = {
    "signed char": np.int8,
    "unsigned char": np.uint8,
    "int": np.int32,
    "unsigned": np.uint32,
    "float": np.float32,
    "double": np.float64,
}
_PER_AGENT = np.dtype([("data", np.uint64), ("items", np.int64)], align=True)


class Struct:
    """A struct to pass by value, which keeps alive the device arrays that it points to."""

    def __init__(
        self, channel: Channel, name: str, fields: Fields | None, geometry: Geometry | None = None
    ) -> None:
        self._channel, self._geometry = channel, geometry
        self._owned: dict[str, Any] = {}
        values = {
            field: self._place(field, kind, fields and fields[field])
            for field, kind in struct_fields(name).items()
        }
        layout = np.dtype([(field, value.dtype) for field, value in values.items()], align=True)
        self.value = np.zeros(1, layout)
        for field, value in values.items():
            self.value[field] = value

    def __del__(self) -> None:
        self._owned.clear()  # Before the channel goes, which may be the last hold on the pool.

    def download(self, field: str) -> NDArray[Any]:
        """A `PerAgent` field as [agents, items]."""
        assert self._geometry is not None
        return self._geometry.from_tiles(self._owned[field].get())

    def _place(self, field: str, kind: str, value: Any) -> NDArray[Any]:
        if kind in _SCALARS:
            return np.array(value or 0, _SCALARS[kind])
        if kind.endswith("*"):
            if value is None:
                return np.array(0, np.uint64)
            array = self._owned[field] = self._channel.upload(value, _element(kind))
            return np.array(array.data.ptr, np.uint64)
        if kind.startswith("PerAgent<"):
            array = self._owned[field] = self._per_agent(value, _element(kind))
            return np.array((array.data.ptr, array.shape[1]), _PER_AGENT)
        inner = self._owned[field] = Struct(self._channel, kind, value, self._geometry)
        return inner.value

    def _per_agent(self, value: Any, dtype: type) -> Any:
        assert self._geometry is not None
        if isinstance(value, np.ndarray):
            return self._channel.upload(self._geometry.to_tiles(value), dtype)
        return self._channel.zeros((self._geometry.tiles, int(value), self._geometry.lanes), dtype)


def footprint(name: str, fields: Fields | None) -> tuple[int, int]:
    """Bytes of device memory that the struct takes once, and for each agent."""
    if fields is None:
        return 0, 0
    once = each = 0
    for field, kind in struct_fields(name).items():
        value = fields[field]
        if kind.endswith("*"):
            once += 0 if value is None else np.size(value) * np.dtype(_element(kind)).itemsize
        elif kind.startswith("PerAgent<"):
            items = value.shape[1] if isinstance(value, np.ndarray) else int(value)
            each += items * np.dtype(_element(kind)).itemsize
        elif kind not in _SCALARS:
            inner = footprint(kind, value)
            once, each = once + inner[0], each + inner[1]
    return once, each


def for_agents(name: str, fields: Fields, agents: slice) -> Fields:
    """The same fields for only some of the agents."""
    given = (field for field, kind in struct_fields(name).items() if kind.startswith("PerAgent<"))
    return {**fields, **{field: fields[field][agents] for field in given if np.ndim(fields[field])}}


def _element(kind: str) -> type:
    return _SCALARS[kind.removeprefix("PerAgent<").rstrip("*>")]
