"""The device memory and the streams of one solve."""

from __future__ import annotations

import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from discopt.backends.cupy.device import Device
from discopt.errors import BackendError


class Workspace:
    """It has a pool of its own, which goes back to the driver with it, so the user's is left alone."""

    def __init__(self, device: Device) -> None:
        self.device = device
        with device.current():
            self.pool = device.cupy.cuda.MemoryPool()
            self.pool.set_limit(size=device.cupy.get_default_memory_pool().get_limit())
        self._idle: list[Any] = []
        weakref.finalize(self, _release, device, self.pool).atexit = False

    @contextmanager
    def channel(self) -> Iterator[Channel]:
        """A stream that no other job has. It is used again, since a pool's blocks stay with their stream."""
        try:
            stream = self._idle.pop()
        except IndexError:
            with self.device.current():
                stream = self.device.cupy.cuda.Stream(non_blocking=True)
        try:
            yield Channel(self, stream)
        finally:
            self._idle.append(stream)

    def free_bytes(self) -> int:
        with self.device.current() as device:
            free, limit = device.mem_info[0] + self.pool.free_bytes(), self.pool.get_limit()
            return min(free, limit - self.pool.used_bytes()) if limit else free


class Channel:
    """One job's way to the device. All but `active` is for use within `active`."""

    def __init__(self, workspace: Workspace, stream: Any) -> None:
        self.device, self._workspace, self._stream = workspace.device, workspace, stream
        self._cupy = workspace.device.cupy

    @contextmanager
    def active(self) -> Iterator[None]:
        """These settings are the thread's, so they are never held across a `yield` to the search."""
        with (
            self.device.current(),
            self._stream,
            self._cupy.cuda.using_allocator(self._workspace.pool.malloc),
        ):
            yield

    def upload(self, values: NDArray[Any], dtype: type) -> Any:
        """Not by `asarray`, which would leave a copy's worth of pinned memory in a pool of the user's."""
        array = self._cupy.empty(np.shape(values), dtype)
        if np.size(values):
            array.set(np.ascontiguousarray(values, dtype))
        return array

    def zeros(self, shape: tuple[int, ...], dtype: type) -> Any:
        return self._cupy.zeros(shape, dtype)

    def wait(self) -> None:
        """Asleep: waiting on the stream itself would spin, and take a core from the host's operators."""
        event = self._cupy.cuda.Event(block=True, disable_timing=True)
        event.record(self._stream)
        event.synchronize()


def _release(device: Device, pool: Any) -> None:
    with suppress(BackendError), device.current():  # After a fault, every call to CUDA fails.
        pool.free_all_blocks()
