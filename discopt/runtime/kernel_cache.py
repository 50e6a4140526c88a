"""Compiled kernels in the user's cache folder, one file each, with the key kept beside the code.

Numba's own cache writes an index before the data, so a failed write leaves a new key on old code.
"""

from __future__ import annotations

import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import compiler, types
from numba.core.caching import NullCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from discopt.runtime.fingerprint import fingerprint


def cache_folder() -> Path:
    if own := os.environ.get("DISCOPT_CACHE_DIR"):
        return Path(own).expanduser()
    if numba.config.CACHE_DIR:
        return Path(numba.config.CACHE_DIR) / "discopt"
    from platformdirs import user_cache_path

    return user_cache_path("discopt", appauthor=False) / "kernels"


class KernelCache(NullCache):
    """Whatever goes wrong with a file costs a compilation, never the solve."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    def holds(self, signature: Any, context: Any) -> bool:
        with suppress(OSError, RuntimeError):
            return self._path(self._key(signature, context.codegen())).exists()
        return False

    def awaits(self, signature: Any, context: Any) -> bool:
        """Whether the kernel is missing, and another process could put it here."""
        with suppress(OSError, RuntimeError):
            cache_folder().mkdir(parents=True, exist_ok=True)
            return os.access(cache_folder(), os.W_OK) and not self.holds(signature, context)
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self._options.get("_nrt", True):  # Numba refreshes the whole context, which only compiling needs.
            rtsys.initialize(context)
        key = self._key(signature, context.codegen())
        with suppress(Exception):
            content = self._path(key).read_bytes()
            seal, payload = content[: len(key)], content[len(key) :]
            if seal == hashlib.sha256(key + payload).digest():
                return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            return
        key, payload = self._key(signature, compiled.codegen), dumps(compiled._reduce())
        with suppress(OSError, RuntimeError):
            path = self._path(key)
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
                draft = Path(scratch, path.name)
                draft.write_bytes(hashlib.sha256(key + payload).digest() + payload)
                draft.replace(path)

    def _key(self, signature: Any, codegen: Any) -> bytes:
        parts = (
            (sys.version, numba.__version__, np.__version__, codegen.magic_tuple()),
            (numba.config.BOUNDSCHECK, int(numba.config.OPT), sorted(self._options.items())),
            (self._function.__module__, fingerprint(self._function), _spelt(signature)),
        )
        return hashlib.sha256(repr(parts).encode()).digest()

    def _path(self, key: bytes) -> Path:
        return cache_folder() / f"{self._function.__name__.strip('_')}-{key.hex()[:32]}.kernel"


def _spelt(kind: Any) -> Any:
    """Numba's name for a record leaves out its module and the order of its fields."""
    if isinstance(kind, types.BaseNamedTuple):
        return kind.instance_class.__module__, str(kind), kind.fields, _spelt(tuple(kind))
    if isinstance(kind, tuple | list | types.BaseTuple):
        return [_spelt(part) for part in kind]
    return str(kind)
