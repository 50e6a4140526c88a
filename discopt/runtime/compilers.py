"""Processes that compile kernels into the cache.

Numba compiles one kernel at a time, holds the GIL, and cannot be stopped. Processes use every core, leave the
search its threads, and can be killed. Where none can be had, the caller compiles for itself.
"""

from __future__ import annotations

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from discopt.runtime.machine import free_bytes, usable_cores

_MOST, _BYTES_EACH = 6, 500 << 20
_POLL_SECONDS = 0.02
_SERVE = (
    "import gc, pickle, sys; gc.disable(); sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import serve; serve()"
)


class _Compiler:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _SERVE],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            process_group=0 if os.name == "posix" else None,  # Ctrl-C is for the caller alone.
        )
        self._send(sys.path)

    def _send(self, message: object) -> None:
        assert self._process.stdin is not None
        self._process.stdin.write(pickle.dumps(message))
        self._process.stdin.flush()

    def compile(self, order: tuple[str, str, Any]) -> None:
        assert self._process.stdout is not None
        self._send(order)
        self._process.stdout.readline()

    def dismiss(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                assert pipe is not None
                pipe.close()


class _Pool:
    def __init__(self) -> None:
        self.lock, self.users, self.owner = threading.Lock(), 0, os.getpid()
        self.all: list[_Compiler] = []
        self.idle: queue.SimpleQueue[_Compiler] = queue.SimpleQueue()


_pool = _Pool()


@contextmanager
def at_hand() -> Iterator[None]:
    """Within this, `delegate` works. Processes start when first needed, and end with the last such block."""
    global _pool
    if _pool.owner != os.getpid():
        _pool = _Pool()
    with (pool := _pool).lock:
        pool.users += 1
    try:
        yield
    finally:
        with pool.lock:
            pool.users -= 1
            if not pool.users:
                compilers, pool.all, pool.idle = pool.all, [], queue.SimpleQueue()
                for compiler in compilers:
                    compiler.dismiss()


def summon() -> None:
    """Start the processes, which take a second to get ready."""
    pool = _pool
    if pool.owner != os.getpid() or getattr(sys, "frozen", False):
        return
    with pool.lock, suppress(OSError):
        if pool.users and not pool.all and "python" in os.path.basename(sys.executable or "").lower():
            for _ in range(int(min(usable_cores(), _MOST, free_bytes() / _BYTES_EACH))):
                pool.all.append(compiler := _Compiler())
                pool.idle.put(compiler)


def are_summoned() -> bool:
    return bool(_pool.all)


def delegate(module: str, name: str, signature: Any) -> None:
    """Return once the kernel is in the cache, or has failed to get there."""
    summon()
    pool, idle = _pool, _pool.idle
    while pool.all and pool.owner == os.getpid() and idle is pool.idle:
        try:
            compiler = idle.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            continue
        try:
            with suppress(OSError, ValueError, pickle.PicklingError, AttributeError):
                compiler.compile((module, name, signature))
        finally:
            idle.put(compiler)
        return


def serve() -> None:
    """A process's side. It ends with its input, so it cannot outlive its parent by more than one kernel."""
    from numba.core.registry import cpu_target

    answers, sys.stdout = sys.stdout, sys.stderr
    cpu_target.target_context.refresh()
    while True:
        module, name, signature = pickle.load(sys.stdin.buffer)
        with suppress(Exception):  # The parent then compiles it, and reports the error.
            getattr(import_module(module), name).compile(signature)
        print(file=answers, flush=True)
