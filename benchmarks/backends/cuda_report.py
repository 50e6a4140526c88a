"""Registers, spills and shared memory of every CUDA kernel, from NVRTC. It needs no GPU.

python -m benchmarks cuda-report [--write]
"""

from __future__ import annotations

import argparse
import re
from typing import NamedTuple

import sympy

from benchmarks.publish import publish, table
from discopt.backends.cupy.formulas import print_formulas
from discopt.backends.cupy.source import KERNELS, OPTIONS, kernel_source
from discopt.program.formula import Formula

ARCHITECTURES = ("sm_75", "sm_80", "sm_90")


class Resources(NamedTuple):
    registers: int
    spilled_bytes: int
    shared_bytes: int
    warnings: list[str]
    ptx: str


def every_operation() -> list[Formula]:
    """Formulas that between them use each operation of a tape."""
    u, v = sympy.symbols("u v", real=True)
    cases = sympy.Piecewise((sympy.Abs(u), u < v), (sympy.Min(u, v) ** 2, sympy.Eq(u, 1)), (u**v, u <= 2))
    smooth = sympy.sqrt(u) * sympy.exp(v) + sympy.sin(u) / sympy.tanh(v)
    return [Formula(sympy.log(u) + sympy.Max(0, u), [u]), Formula(cases + smooth, [u, v])]


def compile_for(source: str, architecture: str) -> Resources:
    """Compile with the options that CuPy adds to ours."""
    from cupy_backends.cuda.libs import nvrtc

    added = ["-ftz=true", "--device-as-default-execution-space", f"-arch={architecture}"]
    program = nvrtc.createProgram(source, "kernel.cu", [], [])
    try:
        nvrtc.compileProgram(program, [*OPTIONS, *added, "--ptxas-options=-v"])
        log, ptx = nvrtc.getProgramLog(program), nvrtc.getPTX(program)
    except nvrtc.NVRTCError as error:
        raise RuntimeError(nvrtc.getProgramLog(program)) from error
    finally:
        nvrtc.destroyProgram(program)
    used = (re.findall(rf"(\d+) {what}", log) for what in ("registers", "bytes spill stores", "bytes smem"))
    registers, spilled, shared = (max(map(int, found), default=0) for found in used)
    warnings = [line for line in log.splitlines() if "warning" in line.lower()]
    return Resources(registers, spilled, shared, warnings, ptx.decode())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="put the table into docs/benchmarks.md")
    write = parser.parse_args().write
    rows = []
    for kernel in KERNELS:
        for model, formulas in (("polynomial", []), ("every formula operation", every_operation())):
            found = [
                compile_for(kernel_source(kernel, print_formulas(formulas)), each) for each in ARCHITECTURES
            ]
            cells = [f"{each.registers} / {each.spilled_bytes}" for each in found]
            rows.append(
                [kernel, model, *cells, found[0].shared_bytes, sum(len(each.warnings) for each in found)]
            )
    header = ["Kernel", "Model", *ARCHITECTURES, "Shared bytes", "Warnings"]
    legend = "Registers per thread / bytes spilled. Compiled only: none of these has run on a GPU."
    publish("cuda-resources", f"{table(header, rows)}\n\n{legend}", write)


if __name__ == "__main__":
    main()
