"""The shim gives CUDA's constructs their meaning, and catches mistakes."""

import os
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.publish import ROOT
from discopt.backends.cupy.engine import CupyBackend
from discopt.testing import run_checks
from tests.backends.gpu.shim.fake_cupy import LaunchError
from tests.backends.gpu.support import need

SOURCE = """
struct Pair {
    int count;
    float* values;
};
extern "C" __global__ void reverse(float* values, int* blocks_done) {
    __shared__ float copy[8];
    float* own = values + 8 * blockIdx.x;
    copy[threadIdx.x] = own[threadIdx.x];
    __syncthreads();
    own[threadIdx.x] = copy[7 - threadIdx.x];
    if (threadIdx.x == 0) atomicAdd(blocks_done, 1);
}
extern "C" __global__ void peek(float* values) {
    __shared__ float stale[1];
    values[blockIdx.x] = stale[0];
    stale[0] = 1;
}
extern "C" __global__ void wait_for_all(int* arrived) {
    atomicAdd(arrived, 1);
    while (*(volatile int*)arrived < (int)gridDim.x) __nanosleep(1);
}
extern "C" __global__ void leave_early() {
    if (threadIdx.x) __syncthreads();
}
extern "C" __global__ void part_ways() {
    if (threadIdx.x) __syncthreads();
    else __syncthreads();
}
extern "C" __global__ void scale(float* values, float factor) { values[0] *= factor; }
extern "C" __global__ void fill(Pair pair) { pair.values[0] = pair.count; }
"""
PAIR = np.dtype([("count", np.int32), ("values", np.uint64)], align=True)


@pytest.fixture
def cupy(shim):
    module = shim()
    with module.cuda.Device(0):
        yield module


def launch(cupy, name, blocks, threads, *args, cooperative=False):
    function = cupy.RawModule(code=SOURCE).get_function(name).kernel
    function((blocks,), (threads,), args, enable_cooperative_groups=cooperative)


@pytest.mark.parametrize("cooperative", [False, True])
def test_barriers_shared_memory_and_atomics(cupy, cooperative):
    values, done = cupy.asarray(np.arange(16, dtype=np.float32)), cupy.zeros(1, np.int32)
    launch(cupy, "reverse", 2, 8, values, done, cooperative=cooperative)
    assert values.get().tolist() == [*range(7, -1, -1), *range(15, 7, -1)]
    assert done.get() == 2


def test_shared_memory_starts_undefined_in_every_block(cupy):
    values = cupy.zeros(3, np.float32)
    launch(cupy, "peek", 3, 1, values)
    assert np.isnan(values.get()).all()


def test_blocks_run_at_once_only_in_a_cooperative_launch_that_fits(cupy):
    launch(cupy, "wait_for_all", 2, 1, cupy.zeros(1, np.int32), cooperative=True)
    with pytest.raises(LaunchError, match="deadlock"):
        launch(cupy, "wait_for_all", 2, 1, cupy.zeros(1, np.int32))
    with pytest.raises(LaunchError, match="must fit"):
        launch(cupy, "wait_for_all", 3, 1, cupy.zeros(1, np.int32), cooperative=True)


@pytest.mark.parametrize(("kernel", "fault"), [("leave_early", "left"), ("part_ways", "different barriers")])
def test_divergent_barriers_are_faults(cupy, kernel, fault):
    with pytest.raises(LaunchError, match=fault):
        launch(cupy, kernel, 1, 4)


def test_arguments_that_cupy_would_take_wrongly_are_refused(cupy):
    values, two = cupy.asarray(np.ones((2, 2), np.float32)), np.float32(2)
    wrong = [
        ((values, 2.0), "type float64"),
        ((values, np.int32(2)), "type int32"),
        ((cupy.zeros(2, np.float64), two), "array of type float64"),
        ((values.T, two), "not contiguous"),
        ((np.ones(4, np.float32), two), "host array"),
        ((np.ones(1, np.float32), two), "host array"),
        ((values, values), "not a pointer"),
        ((values,), "takes 2 arguments"),
    ]
    for args, message in wrong:
        with pytest.raises(LaunchError, match=message):
            launch(cupy, "scale", 1, 1, *args)
    launch(cupy, "scale", 1, 1, values, two)
    assert values.get().tolist() == [[2, 1], [1, 1]]


def test_structs_are_checked_field_by_field(cupy):
    values, doubles, host = cupy.zeros(1, np.float32), cupy.zeros(1, np.float64), np.zeros(1, np.float32)
    wrong = [
        (
            np.array((5, values.data.ptr), np.dtype([("count", np.int32), ("values", np.uint64)])),
            "was given for",
        ),
        (np.array((5, doubles.data.ptr), PAIR), "array of type float64"),
        (np.array((5, host.ctypes.data), PAIR), "host memory"),
    ]
    for pair, message in wrong:
        with pytest.raises(LaunchError, match=message):
            launch(cupy, "fill", 1, 1, pair)
    launch(cupy, "fill", 1, 1, np.array((5, values.data.ptr), PAIR))
    assert values.get() == 5


def test_an_array_is_not_read_across_streams_before_a_wait(cupy):
    writer, reader = (cupy.cuda.Stream(non_blocking=True) for _ in range(2))
    with writer:
        values = cupy.zeros(1, np.float32)
    with reader, pytest.raises(LaunchError, match="another may still be writing"):
        launch(cupy, "scale", 1, 1, values, np.float32(2))


def test_a_planted_missing_barrier_is_caught(shim):
    right = "stage.of[NOISE], epoch);\n        meet(crew);"
    shim(edit=lambda source: source.replace(right, "stage.of[NOISE], epoch);"))
    (outcome,) = run_checks(CupyBackend(), ["descent follows the rule"])
    assert outcome.status == "failed"
    assert outcome.detail.startswith("knapsack")


def test_under_address_sanitizer(shim):
    shim()
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    need(all(map(os.path.isabs, libraries)), "AddressSanitizer")
    environment = os.environ | {"LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": "detect_leaks=0"}
    command = [sys.executable, "-m", "tests.backends.gpu.sanitized"]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert "the kernels are clean" in done.stdout, done.stderr
    # The script ends with an overrun of its own, to show that the sanitizer was watching.
    assert "heap-buffer-overflow" in done.stderr
    assert "in overrun" in done.stderr
