import json
import subprocess
import sys

SCRIPT = """
import importlib, json, pkgutil, discopt.backends, discopt.program, discopt.search
from discopt.cli import main
from discopt.runtime.kernel_cache import KernelCache

assert main(["compile"]) == 0
kernels = {}
for package in (discopt.backends.cpu, discopt.program, discopt.search):
    for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        for name, value in vars(importlib.import_module(module.name)).items():
            if isinstance(getattr(value, "_cache", None), KernelCache):
                kernels[f"{value.__module__}.{value.__name__}"] = len(value.signatures)
print(json.dumps(kernels))
"""


def test_every_kernel_is_built():
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True)
    built = json.loads(printed.splitlines()[-1])
    assert built["discopt.backends.cpu.flip.sweep"] == 2  # For single and for double precision.
    assert not [name for name, count in built.items() if not count]
