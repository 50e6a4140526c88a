"""The software and hardware that a bug report needs to name."""

from __future__ import annotations

import platform
from contextlib import suppress
from importlib import import_module, metadata

from discopt import __version__
from discopt.backends import driver, registry
from discopt.backends.survey import Availability
from discopt.runtime.machine import usable_cores

_PACKAGES = ("numpy", "scipy", "numba", "torch", "cupy", *(f"cupy-cuda{n}x" for n in driver.CUPY_BUILDS))


def versions(usable: list[Availability]) -> dict[str, str]:
    from llvmlite.binding import get_host_cpu_name

    found = {"discopt": __version__, "Python": platform.python_version(), "system": platform.platform()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    found["processor"] = f"{get_host_cpu_name()}, {usable_cores()} usable cores"
    cuda = driver.cuda_version()
    found["NVIDIA driver"] = "none" if cuda is None else f"for CUDA {cuda}"
    for row in usable:
        if row.name in registry.BUILT_IN and row.device.startswith("cuda"):
            try:
                about = _gpu(row)
            except Exception as error:  # The report is wanted most where something is broken.
                about = f"unknown ({error})"
            found[f"{row.name} on {row.device}"] = about
    return found


def _gpu(row: Availability) -> str:
    if row.name == "cupy":
        from discopt.backends.cupy.device import Device

        return Device(row.device).describe()
    torch = import_module("torch")
    return f"{torch.cuda.get_device_name(row.device)}, built for CUDA {torch.version.cuda}"
