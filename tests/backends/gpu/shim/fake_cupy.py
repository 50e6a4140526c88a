"""A stand-in for the `cupy` module that runs kernels on the host, and refuses what CuPy would take wrongly.

Device arrays have no arithmetic and do not convert to NumPy, so a stray use on the host is an error.
Work is done at once, but it is an error to read it from another stream before its own has been waited for.
"""

import collections
import contextlib
import ctypes
import math
import threading
import weakref
from importlib.machinery import ModuleSpec
from types import SimpleNamespace

import numpy as np

from tests.backends.gpu.shim import build

PARAMETER_BYTES = 4096
RESIDENT_BLOCKS = 2
_REPORT = ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_size_t, ctypes.c_char, ctypes.c_size_t, ctypes.c_bool)
_ONE_LAUNCH = threading.Lock()


class LaunchError(Exception):
    """On a GPU this would have been a wrong answer, a hang or a failed launch."""


class OutOfMemoryError(MemoryError):
    pass


class DeviceArray:
    def __init__(self, cupy, values):
        self._cupy, self._values, self._written = cupy, values, None
        self.shape, self.dtype, self.nbytes = values.shape, values.dtype, values.nbytes
        self.data = SimpleNamespace(ptr=values.ctypes.data if values.size else 0)

    @property
    def T(self):
        return DeviceArray(self._cupy, self._values.T)

    def get(self):
        self.touch()
        self._cupy.downloads += 1
        return self._values.copy()

    def set(self, values):
        if (values.dtype, values.shape) != (self.dtype, self.shape):
            raise TypeError("`set` takes an array of the same type and shape")
        self.touch(writes=True)
        self._cupy.uploads += 1
        self._values[...] = values

    def touch(self, writes=False):
        stream = self._cupy.stream
        if self._written and self._written[0] is not stream and self._written[0].waits == self._written[1]:
            raise LaunchError("an array is used on one stream while another may still be writing it")
        if writes:
            self._written = stream, stream.waits

    def __array__(self, dtype=None, copy=None):
        raise TypeError("a device array does not convert to NumPy; use .get()")


class FakeCupy:
    """One small device. `edit` may change the CUDA source before it is compiled, to plant a bug."""

    ndarray = DeviceArray
    __spec__ = ModuleSpec("cupy", None)

    def __init__(
        self, processors=1, block_threads=32, memory=2**30, watchdog=False, edit=lambda source: source
    ):
        self.memory, self.edit = memory, edit
        self.launches, self.pools = [], []
        self.uploads = self.downloads = 0
        self.fault = None
        """Set it, and every call from then on raises it, as after a kernel's fault."""
        self.allocations = weakref.WeakValueDictionary()
        self.attributes = {
            "MultiProcessorCount": processors,
            "MaxThreadsPerBlock": block_threads,
            "CooperativeLaunch": 1,
            "KernelExecTimeout": int(watchdog),
        }
        self.current = threading.local()
        self.default_pool, self.default_stream = _Pool(self), _Stream(self)
        self.cuda = SimpleNamespace(
            Device=lambda index: _Device(self, index),
            Stream=lambda *, non_blocking: self.require_device() or _Stream(self),
            Event=_Event,
            MemoryPool=lambda: _Pool(self),
            using_allocator=lambda allocator: self.using("allocator", allocator),
            runtime=SimpleNamespace(
                getDeviceCount=lambda: 1,
                getDevice=lambda: 0,
                getDeviceProperties=lambda index: {"name": b"Shim"},
            ),
            nvrtc=SimpleNamespace(getVersion=lambda: (12, 9)),
        )

    @property
    def used(self):
        return sum(pool.used_bytes() for pool in self.pools)

    @property
    def held(self):
        """What the pools have taken from the driver."""
        return sum(pool.held for pool in self.pools)

    @property
    def stream(self):
        return getattr(self.current, "stream", None) or self.default_stream

    @contextlib.contextmanager
    def using(self, setting, value):
        before = getattr(self.current, setting, None)
        setattr(self.current, setting, value)
        try:
            yield
        finally:
            setattr(self.current, setting, before)

    def empty(self, shape, dtype):
        self.require_device()
        array = DeviceArray(self, np.full(shape, 85, dtype))
        (getattr(self.current, "allocator", None) or self.default_pool.malloc)(array)
        self.allocations[array.data.ptr] = array
        return array

    def zeros(self, shape, dtype):
        array = self.empty(shape, dtype)
        array.touch(writes=True)
        array._values[...] = 0
        return array

    def asarray(self, values):
        array = self.empty(values.shape, values.dtype)
        array.set(values)
        return array

    def get_default_memory_pool(self):
        return self.default_pool

    def RawModule(self, *, code, options=()):
        def get_function(name):
            self.require_device()
            return SimpleNamespace(kernel=_Function(self, self.edit(code), name))

        return SimpleNamespace(get_function=get_function)

    def require_device(self):
        if not getattr(self.current, "depth", 0):
            raise LaunchError("no device was made current on this thread, so CuPy would use device 0")
        if self.fault:
            raise RuntimeError(self.fault)


class _Pool:
    """It keeps what was freed until it is told to give it back."""

    def __init__(self, cupy):
        self.cupy, self.held, self.limit, self.sizes = cupy, 0, 0, {}
        cupy.pools.append(self)

    def malloc(self, array):
        wanted = self.used_bytes() + array.nbytes
        if self.cupy.used + array.nbytes > self.cupy.memory or 0 < self.limit < wanted:
            raise OutOfMemoryError(f"Out of memory allocating {array.nbytes:,} bytes")
        self.held, self.sizes[id(array)] = max(self.held, wanted), array.nbytes
        weakref.finalize(array, self.sizes.pop, id(array))

    def used_bytes(self):
        return sum(self.sizes.copy().values())

    def free_bytes(self):
        return self.held - self.used_bytes()

    def free_all_blocks(self):
        self.cupy.require_device()
        self.held = self.used_bytes()

    def set_limit(self, size):
        self.limit = size

    def get_limit(self):
        return self.limit


class _Stream:
    def __init__(self, cupy):
        self.cupy, self.waits = cupy, 0

    def __enter__(self):
        self.cupy.require_device()
        if self.cupy.stream is not self.cupy.default_stream:
            raise LaunchError("a stream was left current")
        self.cupy.current.stream = self

    def __exit__(self, *error):
        self.cupy.current.stream = None


class _Event:
    def __init__(self, *, block, disable_timing):
        self.stream = None

    def record(self, stream):
        self.stream = stream

    def synchronize(self):
        self.stream.waits += 1


class _Device:
    compute_capability = "80"

    def __init__(self, cupy, index):
        self.cupy, self.id, self.attributes = cupy, index, cupy.attributes

    @property
    def mem_info(self):
        return self.cupy.memory - self.cupy.held, self.cupy.memory

    def __enter__(self):
        self.cupy.current.depth = getattr(self.cupy.current, "depth", 0) + 1
        return self

    def __exit__(self, *error):
        self.cupy.current.depth -= 1


class _Function:
    def __init__(self, cupy, source, name):
        self.cupy, self.name = cupy, name
        library = build.kernels(source)
        self.entry = getattr(library, f"run_{name}")
        self.signature = collections.defaultdict(list)

        def report(parameter, offset, kind, size, pointer):
            self.signature[parameter].append((offset, np.dtype(f"{kind.decode()}{size}"), pointer))

        getattr(library, f"describe_{name}")(_REPORT(report))

    def __call__(self, grid, block, args, enable_cooperative_groups=False):
        self.cupy.require_device()
        shape = (*(*grid, 1)[:2], *(*block, 1)[:2])
        self._check_shape(shape, enable_cooperative_groups)
        if len(args) != len(self.signature):
            raise LaunchError(f"{self.name} takes {len(self.signature)} arguments, not {len(args)}")
        values = [self._by_value(argument, self.signature[k]) for k, argument in enumerate(args)]
        if sum(value.nbytes for value in values) > PARAMETER_BYTES:
            raise LaunchError("the parameters take more than 4 kB")
        addresses = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        with _ONE_LAUNCH:
            self.cupy.launches.append(
                SimpleNamespace(
                    name=self.name, grid=grid, block=block, stream=self.cupy.stream, last=values[-1:]
                )
            )
            fault = build.runtime().shim_launch(
                self.entry, addresses, (ctypes.c_uint * 4)(*shape), enable_cooperative_groups
            )
        if fault:
            raise LaunchError(fault.decode())

    def _check_shape(self, shape, cooperative):
        limits = self.cupy.attributes
        if not all(type(side) is int and side > 0 for side in shape) or shape[1] > 65535:
            raise LaunchError(f"invalid grid or block {shape}")
        if math.prod(shape[2:]) > limits["MaxThreadsPerBlock"]:
            raise LaunchError("too many threads in a block")
        if cooperative and math.prod(shape[:2]) > RESIDENT_BLOCKS * limits["MultiProcessorCount"]:
            raise LaunchError("a cooperative grid must fit the device at once")

    def _by_value(self, argument, expected):
        """The bytes that CuPy would hand to the kernel, checked against the parameter's real type."""
        if isinstance(argument, DeviceArray):
            if len(expected) != 1 or not expected[0][2]:
                raise LaunchError("an array was given for a parameter that is not a pointer")
            self._check_array(argument, expected[0][1])
            return np.array(argument.data.ptr, np.uint64)
        value = np.asarray(argument)
        if value.size != 1 or (expected[0][2] and not value.dtype.names):
            raise LaunchError("a host array or a number was given where a device array belongs")
        found = list(_leaves(value.reshape(1)))
        wanted = [(offset, np.dtype(np.uint64) if pointer else kind) for offset, kind, pointer in expected]
        if [(offset, leaf.dtype) for offset, leaf in found] != wanted:
            raise LaunchError(f"an argument of type {value.dtype} was given for {wanted}")
        for (_, leaf), (_, kind, pointer) in zip(found, expected, strict=True):
            if pointer and leaf[0]:
                if int(leaf[0]) not in self.cupy.allocations:
                    raise LaunchError("a struct points to host memory or to a freed array")
                self._check_array(self.cupy.allocations[int(leaf[0])], kind)
        return value

    @staticmethod
    def _check_array(array, kind):
        array.touch()
        if array.dtype != kind:
            raise LaunchError(f"an array of type {array.dtype} was given for a pointer to {kind}")
        if not array._values.flags.c_contiguous:
            raise LaunchError("an array is not contiguous, and kernels ignore strides")


def _leaves(value, offset=0):
    if not value.dtype.names:
        yield offset, value
    for name in value.dtype.names or ():
        yield from _leaves(value[name], offset + value.dtype.fields[name][1])
