"""From what the user wrote as `backend=` and `device=` to a `Backend`."""

from __future__ import annotations

import re
import warnings
from difflib import get_close_matches
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from discopt.backends import driver
from discopt.backends.contract import Backend
from discopt.errors import BackendError
from discopt.program.program import Program
from discopt.runtime.compiling import compiling

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

ENTRY_POINT_GROUP = "discopt.backends"
BUILT_IN = {"cpu": "CpuBackend", "torch": "TorchBackend", "cupy": "CupyBackend"}

# An estimate: below this the cpu kernels should have an answer before CUDA has started.
GPU_NONZEROS = 200_000

# Each capability in words, and the built-in backend to recommend for it.
CAPABILITIES = {
    "torch_functions": ("a model that wraps a torch callable", "torch"),
    "formulas": ("a non-linear model", "cpu"),
    "paper": ("Conga.paper()", "cpu"),
}


def resolve(backend: str | Backend, device: str | None, program: Program, paper: bool) -> Backend:
    """The backend that will run `program`. Only "auto" ever falls back to another."""
    needed = needs(program, paper)
    device = None if device is None else str(device)
    if isinstance(backend, Backend):
        if device not in (None, backend.device, backend.device.partition(":")[0]):
            raise BackendError(
                f"device={device!r} contradicts the backend object, which is on {backend.device!r}; "
                "give the device to its constructor only"
            )
        chosen = backend
    elif not isinstance(backend, str):
        raise BackendError(
            f"backend must be a name or an instance of discopt.backends.Backend, not {backend!r}"
        )
    elif backend != "auto":
        chosen = create(backend, device)
    elif device is not None:
        chosen = _on_device(device, needed)
    elif "torch_functions" in needed:
        # Each batch goes to the callable's own device and back, so the search itself can stay on the host.
        chosen = create("torch")
    else:
        chosen = (program.nonzeros >= GPU_NONZEROS and _working_gpu(needed)) or create("cpu")
    for capability, (feature, able) in CAPABILITIES.items():
        if capability in needed - chosen.capabilities:
            raise BackendError(f"backend {chosen.name!r} cannot run {feature}; backend={able!r} can")
    return chosen


def needs(program: Program, paper: bool) -> frozenset[str]:
    """The capabilities that a backend must declare to run `program`."""
    needed = {"paper"} if paper else set()
    if program.network is not None:
        needed.add("torch_functions" if program.network.wraps_torch else "formulas")
    return frozenset(needed)


def names() -> list[str]:
    """Built-in backends, then installed plug-ins. None is imported."""
    return [*BUILT_IN, *sorted(_plugins())]


def create(name: str, device: str | None = None) -> Backend:
    """The backend of that name on `device`, or a `BackendError` that says why not."""
    if name == "cpu" and device not in (None, "cpu"):
        raise BackendError(f"backend 'cpu' cannot use device {device!r}; backend='cupy' or 'torch' may")
    if name in BUILT_IN:
        return _built_in(name)(device)
    entry = _plugins().get(name)
    if entry is None:
        known = ["auto", *names()]
        hint = "".join(
            f" Did you mean {close!r}?" for close in get_close_matches(name.lower(), known, 1, 0.7)
        )
        if name.lower().startswith(("cuda", "gpu", "mps")):
            hint = " For a GPU, write backend='cupy', or backend='torch' with device='cuda' or 'mps'."
        raise BackendError(f"there is no backend {name!r}; choose from {', '.join(known)}.{hint}")
    try:
        backend = entry.load()(device)
    except BackendError:
        raise
    except (Exception, SystemExit) as error:
        raise BackendError(f"the plug-in {name!r} ({entry.value}) is broken: {error!r}") from error
    if not isinstance(backend, Backend):
        raise BackendError(f"the plug-in {name!r} ({entry.value}) is not a discopt.backends.Backend")
    return backend


def _built_in(name: str) -> type[Backend]:
    try:
        return getattr(import_module(f"discopt.backends.{name}.engine"), BUILT_IN[name])
    except (ImportError, OSError) as error:
        raise BackendError(f"backend {name!r} cannot be imported: {error}") from error


def _plugins() -> dict[str, EntryPoint]:
    from importlib.metadata import entry_points

    reserved = {"auto", *BUILT_IN}
    return {
        entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP) if entry.name not in reserved
    }


def _on_device(device: str, needed: frozenset[str]) -> Backend:
    """The user named a device but no backend: run there or raise."""
    if "torch_functions" in needed:
        return create("torch", device)
    if device == "cpu":
        return create("cpu")
    through_cupy = device.startswith("cuda") and (find_spec("cupy") or not find_spec("torch"))
    return create("cupy" if through_cupy else "torch", device)


def _working_gpu(needed: frozenset[str]) -> Backend | None:
    """The first installed GPU backend that passes its self-check, as an addition to `cpu`."""
    installed = [name for name in ("cupy", "torch") if _is_built_for_cuda(name)]
    if not installed or driver.compute_capability() is None:
        return None
    from discopt.backends.guarded import Guarded
    from discopt.backends.self_check import self_check

    for name in installed:
        try:
            # A time limit must not pay for the attempt, least of all for one that fails.
            with compiling(f"of the self-check of {name}"):
                backend = create(name, "cuda")
                self_check(backend, ["paper" if "paper" in needed else "momentum"])
            return Guarded(backend)
        except Exception as error:
            message = f"not using the GPU through {name}: {error}. Pass backend='cpu' to skip this attempt."
            warnings.warn(message, RuntimeWarning, stacklevel=5)
    return None


def _is_built_for_cuda(package: str) -> bool:
    """Without the seconds that importing it takes. PyPI's torch for Windows, for one, has no CUDA."""
    spec = find_spec(package)
    if spec is None or package != "torch":
        return spec is not None
    try:
        build = Path(str(spec.origin)).with_name("version.py").read_bytes()
    except OSError:  # A build that is laid out otherwise has to be tried.
        return True
    return not re.search(rb"^cuda\b.*= None", build, re.M)
