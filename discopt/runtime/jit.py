"""How kernels are compiled."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from discopt.runtime import compilers
from discopt.runtime.compiling import compiling
from discopt.runtime.kernel_cache import KernelCache

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_PIECE: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}
_inside = threading.local()

with suppress(ImportError, AttributeError):  # It leans on Numba's internals, and only saves time.
    from numba.core.registry import cpu_target

    from discopt.runtime.unbuilt import PieceCompiler, remember_operators

    remember_operators(cpu_target.typing_context, lambda: getattr(_inside, "kernel", False))
    _PIECE["pipeline_class"] = PieceCompiler


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    compiled: Any = numba.njit(**_OPTIONS, **options)(function)
    if compiled is function:  # NUMBA_DISABLE_JIT leaves it as it is.
        return compiled
    cache = compiled._cache = KernelCache(
        function, _OPTIONS | options | {"whole_tuples": "pipeline_class" in _PIECE}
    )
    module, name, context = function.__module__, function.__name__, compiled.targetctx
    compiled._compiler.compile = compiling(name)(compiled._compiler.compile)
    load_or_compile, lock = compiled.compile, threading.Lock()

    def here(signature: Any) -> Any:
        try:
            _inside.kernel = True
            return load_or_compile(signature)
        finally:
            _inside.kernel = False

    def anywhere(signature: Any) -> Any:
        if getattr(_inside, "kernel", False):  # One kernel calls another, so Numba's lock is taken.
            return load_or_compile(signature)
        if cache.holds(signature, context):
            return here(signature)
        with compiling(name), lock:
            importable = getattr(sys.modules.get(module), name, None) is compiled
            # The main thread heeds Ctrl-C, and is ready sooner than a new process.
            if threading.current_thread() is threading.main_thread():
                compilers.summon()
            elif importable and cache.awaits(signature, context):
                compilers.delegate(module, name, signature)
            return here(signature)

    compiled.compile = anywhere
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """A hot loop called from Python. It may not allocate, which frees it from reference counting."""
    return _cached(function, _nrt=False)


def routine(function: Callable[..., Any]) -> Any:
    """A compiled function called from Python that may allocate arrays."""
    return _cached(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A piece of a kernel: always inlined, never called from Python, and it may not allocate."""
    return numba.njit(**_PIECE, forceinline=True)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """The same, but too large to copy to each place that calls it."""
    return numba.njit(**_PIECE)(function)
