"""A torch device: whether it works, what it can hold, and how many threads it may take."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray

from discopt.errors import BackendError, DiscoptError
from discopt.runtime.optional import exclusive

_OUT_OF_MEMORY = (
    "out of memory",
    "can't allocate memory",
    "not enough memory",
    "invalid buffer size",
    "alloc_failed",
)


class Device:
    """`basic` devices get neither float64 nor `embedding_bag`: mps lacks them, and others are unknown."""

    def __init__(self, where: torch.device, basic: bool) -> None:
        self.where, self.basic = where, basic
        self.wide = torch.float32 if basic else torch.float64

    @classmethod
    def open(cls, name: str) -> Device:
        """The named device once it has computed something, or a `BackendError` that says why not."""
        try:
            where = torch.device(name)
        except RuntimeError:
            raise BackendError(
                f"torch knows no device {name!r}; write 'cpu', 'cuda', 'cuda:1' or 'mps'"
            ) from None
        reason = _why_missing(where)
        if reason is None:
            try:
                probe = torch.rand(1, device=where, generator=torch.Generator(where))
                probe.item()
                # "cuda" means each thread's own current device, so it is pinned to an index here.
                return cls(probe.device, basic=where.type not in ("cpu", "cuda"))
            except Exception as error:
                reason = str(error).partition("\n")[0].partition(". ")[0]
        raise BackendError(f"torch cannot use device {name!r}: {reason}. device='cpu' always works.")

    def tensor(self, array: ArrayLike, dtype: torch.dtype = torch.float32) -> torch.Tensor:
        """A contiguous copy on the device; it is converted first, as the device may lack the array's type."""
        return torch.from_numpy(np.array(array, order="C")).to(dtype).to(self.where)

    def full(self, shape: tuple[int, ...], value: float, dtype: torch.dtype = torch.float32) -> torch.Tensor:
        return torch.full(shape, value, dtype=dtype, device=self.where)

    def generator(self, *seeds: int) -> torch.Generator:
        # torch's generator for processors reads only the low 32 bits of a seed, so all bits are mixed.
        mixed = np.random.SeedSequence(seeds).generate_state(1, np.uint64)
        return torch.Generator(self.where).manual_seed(int(mixed[0]))

    @contextmanager
    def computing(self, threads: int, inference: bool = False) -> Iterator[None]:
        """Our own threads, grad mode and precision, whatever the caller's. Never held across a `yield`."""
        try:
            with (
                exclusive(self.where),
                _THREADS.limited(threads),
                torch.inference_mode(inference),
                torch.no_grad(),
                _unrounded(self.where.type),
            ):
                yield
        except RuntimeError as error:
            if self.where.type == "cpu" or isinstance(error, DiscoptError) or is_out_of_memory(error):
                raise
            raise BackendError(
                f"torch failed on '{self.where}': {error}. device='cpu' always works."
            ) from error

    def free_bytes(self) -> int | None:
        """`None` where torch cannot tell."""
        if self.where.type == "cuda":
            cached = torch.cuda.memory_reserved(self.where) - torch.cuda.memory_allocated(self.where)
            return torch.cuda.mem_get_info(self.where)[0] + cached
        if self.where.type == "mps":
            return torch.mps.recommended_max_memory() - torch.mps.current_allocated_memory()
        return None


def to_host(tensor: torch.Tensor, dtype: type = np.float64) -> NDArray[Any]:
    return tensor.cpu().numpy().astype(dtype, order="C")


def multiplies_exactly() -> bool:
    """False once the user has let float32 matrix products round to fewer bits, as TF32 does."""
    try:
        return torch.get_float32_matmul_precision() == "highest"
    except RuntimeError:  # Raised when the precision was set for each kind of device.
        return False


def is_out_of_memory(error: BaseException | None) -> bool:
    """Only CUDA raises `OutOfMemoryError`; cpu and mps raise a `RuntimeError`, which a callable may wrap."""
    if isinstance(error, torch.OutOfMemoryError | MemoryError):
        return True
    if isinstance(error, RuntimeError) and any(words in str(error).lower() for words in _OUT_OF_MEMORY):
        return True
    return error is not None and is_out_of_memory(error.__cause__)


def _unrounded(kind: str) -> AbstractContextManager[Any]:
    """The first jobs run on the caller's thread, where `autocast` may be on."""
    is_on = torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind)
    return torch.autocast(kind, enabled=False) if is_on else nullcontext()


def _why_missing(where: torch.device) -> str | None:
    if where.type == "cuda":
        if not torch.backends.cuda.is_built():
            return f"torch {torch.__version__} was built without CUDA"
        if not torch.cuda.is_available():
            return "it finds no NVIDIA GPU with a working driver"
        if (where.index or 0) >= torch.cuda.device_count():
            return f"it finds only {torch.cuda.device_count()} CUDA devices, numbered from 0"
    if where.type == "mps" and not torch.backends.mps.is_available():
        return "it needs a Mac with Metal, and a torch built for it"
    return None


class _Threads:
    """`set_num_threads` also sets what new threads start with, so all restore what the first one found."""

    def __init__(self) -> None:
        self._lock, self._users, self._found = threading.Lock(), 0, 0

    @contextmanager
    def limited(self, threads: int) -> Iterator[None]:
        with self._lock:
            current = torch.get_num_threads()
            if not self._users:
                self._found = current
            self._users += 1
            if current != threads:
                torch.set_num_threads(threads)
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if threads != self._found:
                    torch.set_num_threads(self._found)


_THREADS = _Threads()
