"""Compiling CUDA source for the host. Libraries are cached by content."""

import ctypes
import functools
import hashlib
import os
import re
import subprocess
from pathlib import Path

HERE = Path(__file__).parent
CACHE = HERE / "__pycache__"
# Optimising instrumented kernels takes longer than their few epochs do without it.
SANITIZE = ["-fsanitize=address", "-O0"] if "libasan" in os.environ.get("LD_PRELOAD", "") else []
FLAGS = ["-std=c++17", "-O1", "-shared", "-fPIC", "-fcf-protection=none", "-U_FORTIFY_SOURCE"]

_SHARED = re.compile(r"__shared__ ([\w ]+?) (\w+)((?:\[[^\]]+\])*);")
_STRUCT = re.compile(r"^(template <class T>\n)?struct (\w+) \{\n(.*?)^\};", re.M | re.S)
_FIELD = re.compile(r"^    \w[\w<>* ]* (\w+);", re.M)
_KERNEL = re.compile(r'^(?:KERNEL|extern "C" __global__ void) (\w+)\(', re.M)


@functools.cache
def runtime():
    library = ctypes.CDLL(_compile((HERE / "runtime.cpp").read_text()), ctypes.RTLD_GLOBAL)
    library.shim_launch.restype = ctypes.c_char_p
    return library


@functools.cache
def kernels(source):
    """A library with `run_NAME` and `describe_NAME` for each kernel."""
    runtime()
    parts = [
        '#include "cuda.h"',
        _SHARED.sub(r"static char \2_id; auto& \2 = *(\1(*)\3)shim::shared(&\2_id, sizeof(\1\3));", source),
        "using shim::describe;",
    ]
    for template, name, body in _STRUCT.findall(source):
        fields = "".join(f"describe(walk, value.{field});" for field in _FIELD.findall(body))
        generic = f"{name}<T>" if template else name
        parts.append(f"{template}void describe(shim::Walk walk, const {generic}& value) {{ {fields} }}")
    for name in _KERNEL.findall(source):
        parts.append(f'extern "C" void run_{name}(void** values) {{ shim::call({name}, values); }}')
        parts.append(
            f'extern "C" void describe_{name}(shim::Report to) {{ shim::describe_kernel({name}, to); }}'
        )
    return ctypes.CDLL(_compile("\n".join(parts), *SANITIZE))


def _compile(source, *flags):
    command = ["g++", *FLAGS, *flags]
    digest = hashlib.sha256(repr((source, command, (HERE / "cuda.h").read_text())).encode()).hexdigest()
    library = CACHE / f"{digest[:24]}.so"
    if not library.exists():
        CACHE.mkdir(exist_ok=True)
        draft = library.with_suffix(f".{os.getpid()}")
        environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
        command += [f"-I{HERE}", "-o", str(draft), "-xc++", "-"]
        done = subprocess.run(command, input=source, text=True, capture_output=True, env=environment)
        if done.returncode:
            raise RuntimeError(done.stderr)
        draft.replace(library)
    return str(library)
