"""The CUDA source of each kernel, and the structs that it declares."""

from __future__ import annotations

import re
from functools import cache, lru_cache
from importlib.resources import files

from discopt.backends import jobs, stream

KERNELS = ("paper", "descent", "momentum")
OPTIONS = ("--std=c++17",)

BLOCK_THREADS = 256
# Blocks that each multiprocessor must be able to hold; it allows a thread 128 registers.
RESIDENT_BLOCKS = 2
MOST_TOTALS = 4

_BEFORE_FORMULAS = ("crew.cuh", "stream.cuh", "gather.cuh")
_AFTER_FORMULAS = {
    "paper": ("program.cuh", "paper.cu"),
    "descent": ("program.cuh", "descent.cu"),
    "momentum": ("program.cuh", "products.cuh", "momentum.cu"),
}


@lru_cache(maxsize=16)
def kernel_source(kernel: str, formulas: str) -> str:
    """One translation unit. It includes no header, since NVRTC has none."""
    shape = {"BLOCK_THREADS": BLOCK_THREADS, "RESIDENT_BLOCKS": RESIDENT_BLOCKS, "MOST_TOTALS": MOST_TOTALS}
    words = {
        name: f"{getattr(stream, name)}u" for name in ("MIX_A", "MIX_B", "STEP_STRIDE", "VARIABLE_STRIDE")
    }
    rules = {name: getattr(jobs, name) for name in ("WEIGHT_RANGE", "LEAST_FACTOR")}
    rules |= {name.upper(): at for at, name in enumerate([*jobs.Stages._fields, "settings"])}
    constants = [f"#define {name} {value}" for name, value in (shape | words | rules).items()]
    return "\n".join(
        [*constants, *map(_read, _BEFORE_FORMULAS), formulas, *map(_read, _AFTER_FORMULAS[kernel])]
    )


@cache
def struct_fields(struct: str) -> dict[str, str]:
    """The declared type of each field, in order. The CUDA source is the only place that states a layout."""
    text = "\n".join(kernel_source(kernel, "") for kernel in KERNELS)
    body = text.partition(f"\nstruct {struct} {{\n")[2].partition("\n};")[0]
    return {name: kind for kind, name in re.findall(r"^    (?:const )?(\w[\w<>* ]*) (\w+);", body, re.M)}


@cache
def _read(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")
