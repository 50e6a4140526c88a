"""Each case is a fresh process with a kernel of its own, so that compiling is quick."""

import os
import subprocess
import sys

import pytest

KERNELS = """
from discopt.runtime.jit import inlined, kernel

@inlined
def piece(x):
    return x + {}

@kernel
def step(x):
    return piece(x)
"""
CALL = """
import logging, kernels
logging.basicConfig(level="INFO", format="%(name)s", stream=__import__("sys").stdout)
print(kernels.step(1))
"""


@pytest.fixture
def python(tmp_path):
    def run(script, addend=1, **variables):
        (tmp_path / "kernels.py").write_text(KERNELS.format(addend))
        own = {"DISCOPT_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        command, environment = [sys.executable, "-c", script], os.environ | own | variables
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    return run


def test_the_cache_is_used_and_never_stale(python, tmp_path):
    assert python(CALL) == ["discopt.compile", "2"]
    (old,) = (tmp_path / "cache").iterdir()
    assert python(CALL) == ["2"]
    assert python(CALL, addend=5) == ["discopt.compile", "6"]
    (new,) = set((tmp_path / "cache").iterdir()) - {old}
    new.write_bytes(old.read_bytes())  # What a failed write leaves in Numba's own cache.
    assert python(CALL, addend=5) == ["discopt.compile", "6"]
    assert {path.name for path in tmp_path.iterdir()} == {"kernels.py", "cache"}


def test_nothing_needs_to_be_writable(python):
    assert python(CALL, DISCOPT_CACHE_DIR=os.path.join(os.devnull, "cache"))[-1] == "2"


def test_numba_may_be_switched_off(python):
    assert python(
        "import discopt.backends.cpu.flip, discopt.search.search" + CALL, NUMBA_DISABLE_JIT="1"
    ) == ["2"]


def test_a_worker_has_another_process_compile(python):
    script = """
import kernels, psutil
from concurrent.futures import ThreadPoolExecutor
from discopt.runtime import compilers
with compilers.at_hand(), ThreadPoolExecutor(1) as pool:
    print(pool.submit(kernels.step, 1).result(), len(kernels.step.stats.cache_misses))
    print(bool(psutil.Process().children()))
print(bool(psutil.Process().children()))
"""
    assert python(script) == ["2", "0", "True", "False"]
