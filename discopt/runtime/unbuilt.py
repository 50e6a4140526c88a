"""Sparing Numba work that kernels made of many small pieces do not need.

Left alone, it optimises every function with all that it calls and turns it into machine code, so a piece is
built again at each level above it; at each call it takes named tuples apart, into seven words an array; and
it works out the type of every sum and index anew.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.datamodel import default_manager, models

_RELIED_ON = (
    "_optimize_final_module",
    "_finalize_final_module",
    "_finalize_dynamic_globals",
    "_ensure_finalized",
)
if not all(hasattr(JITCodeLibrary, name) for name in _RELIED_ON):
    raise ImportError("this release of Numba builds its libraries in another way")


_PLAIN = (types.Number, types.Boolean, types.Array, types.BaseAnonymousTuple)


def remember_operators(context: Any, is_ours: Callable[[], bool]) -> None:
    """Have a typing context look up each operator on plain types once, while it compiles for us."""
    resolve, known = context.resolve_function_type, {}

    def remembering(function: Any, arguments: Any, keywords: Any) -> Any:
        if (
            keywords
            or not (isinstance(function, types.Function) and is_ours())
            or getattr(function.typing_key, "__module__", "") != "_operator"
            or not all(isinstance(argument, _PLAIN) for argument in arguments)
        ):
            return resolve(function, arguments, keywords)
        if (key := (function, *arguments)) not in known:
            known[key] = resolve(function, arguments, keywords)
        return known[key]

    context.resolve_function_type = remembering


class PieceCompiler(Compiler):
    """For functions that only kernels call: it stops at LLVM's intermediate code."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _Unbuilt(_NoEngine(self.state.targetctx.codegen()), "piece")


class _Unbuilt(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """The kernel that links it does so."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _NoEngine:
    """The code generator, but for what needs the piece's own machine code."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        """A piece touches no Python object."""


class _Whole(models.TupleModel):
    """A tuple that is passed as one value."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return value


def _named_tuple_model(manager: Any, kind: Any) -> Any:
    """Other libraries' tuples keep Numba's own convention, which their cached code relies on."""
    ours = kind.instance_class.__module__.startswith("discopt.")
    return (_Whole if ours else models.TupleModel)(manager, kind)


default_manager.register(types.NamedTuple, _named_tuple_model)
