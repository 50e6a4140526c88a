"""One CUDA device through CuPy: opening it, its size, and its errors as ours."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from importlib import import_module
from threading import Lock
from types import ModuleType
from typing import Any

from discopt.backends import driver
from discopt.backends.cupy.geometry import Capacity
from discopt.backends.cupy.source import BLOCK_THREADS, OPTIONS, RESIDENT_BLOCKS
from discopt.errors import BackendError, DiscoptError
from discopt.runtime.compiling import compiling

_WITHOUT_GPU = "backend='cpu' needs no GPU"
_ONE_COMPILATION = Lock()


class Device:
    def __init__(self, name: str) -> None:
        named = re.fullmatch(r"cuda(?::(\d+))?", name)
        if not named:
            raise BackendError(f"backend 'cupy' knows no device {name!r}; write 'cuda' or 'cuda:1'")
        self.cupy = _import_cupy()
        count, current = _devices(self.cupy)
        # "cuda" means each thread's own current device, so it is pinned to an index here.
        self.index = int(named[1] or current)
        if self.index >= count:
            raise BackendError(f"there is no device {name!r}: CUDA finds {count}, numbered from 0")
        with self.current() as device:
            limits = device.attributes
        self.capacity = Capacity(
            blocks=RESIDENT_BLOCKS * limits["MultiProcessorCount"],
            block_threads=min(BLOCK_THREADS, limits["MaxThreadsPerBlock"]),
            cooperative=bool(limits.get("CooperativeLaunch")),
            watchdog=bool(limits.get("KernelExecTimeout", True)),
        )

    @contextmanager
    def current(self) -> Iterator[Any]:
        """Make this the thread's device. It is never held across a `yield` to the search."""
        try:
            with self.cupy.cuda.Device(self.index) as device:
                yield device
        except (MemoryError, DiscoptError):
            raise
        except Exception as error:  # CuPy's driver, runtime and compiler errors share no base class.
            raise BackendError(f"CUDA failed on cuda:{self.index}: {error}. {_WITHOUT_GPU}.") from error

    def describe(self) -> str:
        with self.current() as device:
            name = self.cupy.cuda.runtime.getDeviceProperties(self.index)["name"].decode(errors="replace")
            parts = [
                name,
                f"sm_{device.compute_capability}",
                f"{device.attributes['MultiProcessorCount']} multiprocessors",
                f"{device.mem_info[1] / 2**30:.1f} GiB",
                "NVRTC {}.{}".format(*self.cupy.cuda.nvrtc.getVersion()),
                f"{'a' if self.capacity.watchdog else 'no'} watchdog",
                f"{'' if self.capacity.cooperative else 'no '}cooperative launch",
            ]
        return ", ".join(parts)

    def kernel(self, source: str, name: str, cooperative: bool) -> Callable[..., None]:
        """To be called with a grid, a block and the arguments.

        Only the launch is cooperative. A module that is would be linked with libcudadevrt up to CuPy 14.1,
        which fails where CuPy cannot find that library, or where NVRTC is newer than the driver.
        """
        with _ONE_COMPILATION, self.current():
            function = _compiled(self.cupy, self.index, source, name)
        return partial(function, enable_cooperative_groups=cooperative)


@lru_cache(maxsize=64)
def _compiled(cupy: ModuleType, index: int, source: str, name: str) -> Any:
    """CuPy has a cache on disk; this one spares each job the announcement and the look-up."""
    with compiling(f"{name} on cuda:{index}"):
        try:
            return cupy.RawModule(code=source, options=OPTIONS).get_function(name).kernel
        except MemoryError:
            raise
        except Exception as error:  # As with missing headers, or a card too old for this build.
            raise BackendError(f"CuPy cannot compile for cuda:{index} ({error}). {_remedy()}") from error


def _import_cupy() -> ModuleType:
    try:
        return import_module("cupy")
    except Exception as error:  # A library of CUDA's that fails to load may raise anything.
        is_absent = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        detail = error if is_absent else f"it is installed, but importing it raised {type(error).__name__}"
        raise BackendError(f"backend 'cupy' needs CuPy ({detail}). {_remedy()}") from error


def _devices(cupy: ModuleType) -> tuple[int, int]:
    """How many there are, and this thread's current one."""
    try:
        found = cupy.cuda.runtime.getDeviceCount(), cupy.cuda.runtime.getDevice()
    except Exception as error:
        cause = str(error).partition(":")[0]
        advice = f"{_WITHOUT_GPU}." if cause == "cudaErrorNoDevice" else _remedy()
        raise BackendError(f"CuPy finds no GPU ({cause}). {advice}") from error
    try:
        cupy.cuda.nvrtc.getVersion()
    except Exception as error:
        raise BackendError(f"CuPy cannot load NVRTC, CUDA's compiler ({error}). {_remedy()}") from error
    return found


def _remedy() -> str:
    if command := driver.cupy_install_command():
        return f"The build for this machine's driver, to replace any other, is: {command}"
    if driver.cuda_version() is None:
        return f"This machine has no NVIDIA driver; {_WITHOUT_GPU}."
    return f"The NVIDIA driver is too old: update it to one for CUDA {driver.CUPY_BUILDS[0]} or later."
