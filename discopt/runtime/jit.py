"""How kernels are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba

from discopt.runtime.compiling import compiling
from discopt.runtime.kernel_cache import KernelCache

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    compiled: Any = numba.njit(**_OPTIONS, **options)(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT leaves it as it is.
        compiled._cache = KernelCache(function, _OPTIONS | options)
        compiled._compiler.compile = compiling(function.__name__)(compiled._compiler.compile)
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """A hot loop called from Python. It may not allocate, which frees it from reference counting."""
    return _cached(function, _nrt=False)


def routine(function: Callable[..., Any]) -> Any:
    """A compiled function called from Python that may allocate arrays."""
    return _cached(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A piece of a kernel: always inlined, never called from Python, and it may not allocate."""
    return numba.njit(**_OPTIONS, forceinline=True, no_cpython_wrapper=True, _nrt=False)(function)
