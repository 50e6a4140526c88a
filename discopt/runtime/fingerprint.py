"""A digest of everything that goes into a kernel's machine code. Numba watches only the kernel's own file."""

from __future__ import annotations

import hashlib
import re
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, np.generic, np.dtype)
_PACKAGE = __name__.partition(".")[0]


def fingerprint(function: Callable[..., Any]) -> str:
    """Covers its code, and the functions, constants and records that it reaches by name."""
    return hashlib.sha256("\0".join(_describe(function, set())).encode()).hexdigest()


def _describe(value: Any, seen: set[int]) -> Iterator[str]:
    if isinstance(value, _PLAIN):
        yield f"{type(value).__name__} {value!r}"
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, tuple):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        for item in value:
            yield from _describe(item, seen)
    elif isinstance(value, CodeType):
        yield f"{value.co_qualname} {value.co_code.hex()} {value.co_names} {value.co_varnames}"
        yield from _describe(value.co_consts, seen)
    elif id(value) in seen:
        yield f"again {getattr(value, '__qualname__', '')}"
    elif isinstance(value, type) and hasattr(value, "_fields"):
        yield f"{value.__qualname__} {value._fields}"
    elif hasattr(value, "py_func") or (isinstance(value, FunctionType) and not seen):
        seen.add(id(value))
        yield repr(sorted(getattr(value, "targetoptions", {}).items()))
        yield from _function(getattr(value, "py_func", value), seen)
    else:  # An intrinsic or an overload, whose code generator may use anything in its module.
        seen.add(id(value))
        module = str(getattr(value, "__module__", ""))
        yield f"{module} {getattr(value, '__name__', type(value).__name__)} {_sources(module)}"


def _function(function: Any, seen: set[int]) -> Iterator[str]:
    closure = tuple(cell.cell_contents for cell in function.__closure__ or ())
    yield from _describe((function.__code__, function.__defaults__, closure), seen)
    names, modules, scopes = sorted(set(_names(function.__code__))), set(), [function.__globals__]
    for scope in scopes:
        for name in names:
            if isinstance(value := scope.get(name), ModuleType):
                yield value.__name__
                if value.__name__.startswith(_PACKAGE) and value not in modules:
                    modules.add(value)
                    scopes.append(vars(value))
            elif name in scope:
                yield name
                yield from _describe(value, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _sources(module: str) -> str:
    """Of one of our modules, and of those that it imports."""
    seen, waiting, digest = {module}, [module] * module.startswith(_PACKAGE), hashlib.sha256()
    while waiting:
        source = Path(str(sys.modules[waiting.pop()].__file__)).read_text(encoding="utf-8")
        digest.update(source.encode())
        for parent, first in re.findall(rf"^from ({_PACKAGE}[\w.]*) import (\w*)", source, re.MULTILINE):
            name = f"{parent}.{first}" if f"{parent}.{first}" in sys.modules else parent
            if name not in seen and not name.startswith(f"{_PACKAGE}.runtime"):
                seen.add(name)
                waiting.append(name)
    return digest.hexdigest()
