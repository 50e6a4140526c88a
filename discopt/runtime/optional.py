"""Using the packages that only some features need."""

import threading
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from types import ModuleType
from typing import Any

from discopt.errors import BackendError

_MPS = threading.RLock()


def exclusive(device: Any) -> AbstractContextManager[Any]:
    """To hold while computing on a torch device: mps crashes if two threads use it at once."""
    return _MPS if device.type == "mps" else nullcontext()


def require(module: str, purpose: str, package: str | None = None) -> ModuleType:
    """Import `module`, or say that `purpose` needs it and that pip knows it as `package`."""
    try:
        return import_module(module)
    except ImportError as error:
        package = package or module.partition(".")[0]
        raise BackendError(f"{purpose} needs {package} ({error}). Run: pip install '{package}'") from error
