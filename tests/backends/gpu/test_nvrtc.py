"""Every kernel compiles with CUDA's own compiler, and CuPy has what the backend and the shim assume."""

import re
from functools import cache
from importlib.util import find_spec
from types import SimpleNamespace

import pytest

from benchmarks.backends.cuda_report import ARCHITECTURES, compile_for, every_operation
from discopt.backends.cupy.formulas import print_formulas
from discopt.backends.cupy.source import BLOCK_THREADS, KERNELS, OPTIONS, RESIDENT_BLOCKS, kernel_source
from discopt.backends.cupy.structs import Struct
from discopt.program.tape import Op
from tests.backends.gpu.shim.fake_cupy import FakeCupy
from tests.backends.gpu.support import need

REGISTERS_PER_PROCESSOR = 65536
SHARED_BYTES_PER_PROCESSOR = 65536  # sm_75's, the least of the three.


@pytest.fixture(autouse=True)
def cupy():
    need(find_spec("cupy"), "CuPy")
    import cupy

    return cupy


@cache
def compiled(kernel, nonlinear, architecture):
    return compile_for(
        kernel_source(kernel, print_formulas(every_operation() if nonlinear else [])), architecture
    )


# Compiling is slow, so each kernel gets one architecture, and only one gets formulas. `cuda-report` has all.
CASES = [(kernel, False, architecture) for kernel, architecture in zip(KERNELS, ARCHITECTURES, strict=True)]
CASES.append(("momentum", True, ARCHITECTURES[0]))
# A grid's barrier: wait for the block, publish its writes, arrive, poll, and drop what the cache holds.
GRID_BARRIER = [
    "bar.sync",
    "membar.gl",
    "atom.global.add.u32",
    "ld.volatile.global.u32",
    "membar.gl",
    "bar.sync",
]


def grid_barriers(ptx):
    """How many atomics there are, and how many of them stand in a whole barrier."""
    steps = re.findall(r"\b(bar\.sync|membar\.\w+|atom\.[\w.]+|ld\.volatile[\w.]+)", ptx)
    steps = " ".join(
        step
        for step, before in zip(steps, ["", *steps], strict=False)
        if "volatile" not in step or step != before
    )
    return steps.count("atom."), len(re.findall(f"(?={' '.join(GRID_BARRIER)})", steps))


@pytest.mark.parametrize("case", CASES, ids=str)
def test_every_grid_barrier_keeps_its_atomic_and_both_fences(case):
    """The shim's memory is always coherent, so only the compiled code can show these."""
    ptx = compiled(*case).ptx
    atomics, whole = grid_barriers(ptx)
    assert atomics == whole > 0
    assert ptx.count("membar") == 2 * atomics
    # Such a load may see what another block has since overwritten; `sin` reads its own table that way.
    assert "ld.global.nc" not in ptx or case[1]


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("__threadfence();\n        unsigned before", "unsigned before"),
        ("        }\n        __threadfence();", "        }"),
        ("atomicAdd(&crew.arrivals[0], ", "(crew.arrivals[0] += "),
        ("(volatile unsigned*)", "(unsigned*)"),
    ],
)
def test_a_removed_fence_or_atomic_would_be_noticed(right, wrong):
    source = (
        kernel_source("paper", "").partition("// The counter-based")[0]
        + "KERNEL k(Crew crew) { meet(crew); }"
    )
    assert right in source
    assert grid_barriers(compile_for(source, ARCHITECTURES[0]).ptx) == (1, 1)
    assert grid_barriers(compile_for(source.replace(right, wrong), ARCHITECTURES[0]).ptx)[1] == 0


def test_dense_bytes_are_multiplied_four_at_a_time():
    ptx = compiled(*next(case for case in CASES if case[0] == "momentum")).ptx
    assert "dp4a.s32.s32" in ptx
    assert "ld.global.v4.u32" in ptx


@pytest.mark.parametrize("case", CASES, ids=str)
def test_compiles_without_warnings_and_fits_a_cooperative_launch(case):
    used = compiled(*case)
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
    assert cupy.RawModule(code="", options=OPTIONS).options == OPTIONS
    assert "kernel" in dir(cupy.RawKernel)
    assert {f"cudaDevAttr{name}" for name in FakeCupy().attributes} <= set(dir(cupy.cuda.runtime))
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    assert {"attributes", "mem_info", "compute_capability", "__enter__"} <= set(dir(cupy.cuda.Device))
    assert {"getDevice", "getDeviceCount", "getDeviceProperties"} <= set(dir(cupy.cuda.runtime))
    pool = {"malloc", "free_bytes", "used_bytes", "free_all_blocks", "get_limit", "set_limit"}
    assert pool <= set(dir(cupy.cuda.MemoryPool()))
    with cupy.cuda.using_allocator(cupy.cuda.MemoryPool().malloc):
        assert cupy.cuda.get_allocator() != cupy.get_default_memory_pool().malloc
    assert "non_blocking (bool)" in cupy.cuda.Stream.__doc__
    assert "block (bool)" in cupy.cuda.Event.__doc__
    assert "disable_timing (bool)" in cupy.cuda.Event.__doc__
    assert cupy.cuda.nvrtc.getVersion() >= (12, 0)


def test_real_cupy_takes_our_structs_as_far_as_the_driver(cupy):
    """A function without code converts its arguments, and only then fails in CUDA."""
    function = cupy.cuda.function.Function.__new__(cupy.cuda.function.Function)

    def launch(argument):
        function((2, 1), (4, 8), (argument,), stream=SimpleNamespace(ptr=0), enable_cooperative_groups=True)

    nested = Struct(None, "Program", None).value
    with pytest.raises((cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError)):
        launch(nested)
    with pytest.raises(TypeError):
        launch(nested.repeat(2))
