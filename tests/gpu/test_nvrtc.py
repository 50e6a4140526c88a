"""Every kernel compiles with CUDA's own compiler, and CuPy has what the backend and the shim assume."""

import inspect
from importlib.util import find_spec

import pytest

from benchmarks.cuda_report import ARCHITECTURES, compile_for, every_operation
from discopt.backends.cupy.formulas import print_formulas
from discopt.backends.cupy.source import BLOCK_THREADS, KERNELS, RESIDENT_BLOCKS, kernel_source
from discopt.program.tape import Op
from tests.gpu.support import need

REGISTERS_PER_PROCESSOR = 65536
SHARED_BYTES_PER_PROCESSOR = 65536  # sm_75's, the least of the three.


@pytest.fixture(autouse=True)
def cupy():
    need(find_spec("cupy"), "CuPy")
    import cupy

    return cupy


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("nonlinear", [False, True])
@pytest.mark.parametrize("kernel", KERNELS)
def test_compiles_without_warnings_and_fits_a_cooperative_launch(kernel, nonlinear, architecture):
    formulas = print_formulas(every_operation() if nonlinear else [])
    used = compile_for(kernel_source(kernel, formulas), architecture)
    assert used.warnings == []
    assert used.registers * BLOCK_THREADS * RESIDENT_BLOCKS <= REGISTERS_PER_PROCESSOR
    assert used.shared_bytes * RESIDENT_BLOCKS <= SHARED_BYTES_PER_PROCESSOR


def test_the_compiled_formulas_use_every_operation():
    tapes = [tape for formula in every_operation() for tape in (formula.tape, formula.gradient_tape)]
    assert {op for tape in tapes for op in tape.steps[:, 0]} == set(Op)


def test_a_warning_would_be_noticed():
    source = 'extern "C" __global__ void k(int* a) { int unused; *a = 1; }'
    assert "unused" in compile_for(source, ARCHITECTURES[0]).warnings[0]


def test_real_cupy_has_what_the_shim_imitates(cupy):
    assert "blocking" in inspect.signature(cupy.asarray).parameters
    assert cupy.RawModule(
        code="", options=("--std=c++17",), enable_cooperative_groups=True
    ).enable_cooperative_groups
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    assert {"attributes", "mem_info", "__enter__"} <= set(dir(cupy.cuda.Device))
    assert {"getDevice", "getDeviceCount"} <= set(dir(cupy.cuda.runtime))
    assert hasattr(cupy.get_default_memory_pool(), "free_bytes")
    assert cupy.cuda.nvrtc.getVersion() >= (12, 0)
