"""A user's torch callable, checked at every call."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from discopt.errors import ModelError
from discopt.expressions.labels import Shape
from discopt.numerics.rows import Array
from discopt.runtime import calls
from discopt.runtime.optional import exclusive, require

_HOME_WORDS = ("device", "dtype", "scalar type", "same type", "double")  # In torch's own messages.


@dataclass(frozen=True, eq=False)
class TorchFunction:
    function: Callable[[Any], Any]
    shape: Shape
    dtype: Any
    device: Any
    """Where the callable's own tensors are."""
    workers: int = 1

    @classmethod
    def probe(cls, function: Callable[[Any], Any], shape: Shape) -> TorchFunction:
        """Find the device and the precision that `function` takes, and check its result's shape."""
        torch = require("torch", "discopt.function")
        if not callable(function):
            raise ModelError(f"discopt.function takes a callable first, but got {function!r:.60}")
        # A batch whose length is that of no axis shows up a callable that reduces along the wrong one.
        agents = next(count for count in range(2, len(shape) + 3) if count not in shape)
        batch, errors = torch.full((agents, *shape), 0.5, dtype=torch.float64, device="cpu"), []
        with torch.no_grad(), torch.random.fork_rng(devices=[]):
            for dtype, device in _homes(torch, function):
                wrapped = cls(function, shape, dtype, device)
                try:
                    wrapped._on_own_device(batch)
                    return wrapped
                except ModelError as error:
                    errors.append(error)
                except RuntimeError:  # A GPU that is full or busy is not where the function lives.
                    if not errors:
                        raise
        raise min(errors, key=_is_about_home)

    @property
    def __name__(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def __call__(self, batch: Any) -> Any:
        """(agents, *shape) -> (agents,), in the precision and on the device of `batch`."""
        with exclusive(self.device):
            return _moved(self._on_own_device(batch), batch.device, batch.dtype)

    def _on_own_device(self, batch: Any) -> Any:
        return self._checked(_moved(batch, self.device, self.dtype).clone())

    def _checked(self, batch: Any) -> Any:
        try:
            values = self.function(batch)
        except Exception as error:
            raise ModelError(
                f"the function {self.__name__} raised {type(error).__name__} on a batch of shape "
                f"{tuple(batch.shape)}: {error}"
            ) from error
        if not hasattr(values, "requires_grad"):
            raise ModelError(
                f"the function {self.__name__} must return a torch tensor, not {type(values).__name__}"
            )
        if values.shape != batch.shape[:1]:
            raise ModelError(
                f"the function {self.__name__} returned shape {tuple(values.shape)} for a batch of shape "
                f"{tuple(batch.shape)}; it must return shape ({len(batch)},), one value for each agent. "
                "Reduce with .sum(-1), or drop an axis with .squeeze(-1)"
            )
        return values

    def on_host(self, batch: Array) -> Array:
        known = calls.current.get()
        return (
            known.values(self, batch) if known is not None and self in known.slow else self._computed(batch)
        )

    def value(self, point: Array) -> float:
        return float(self._computed(point[None])[0])

    def _computed(self, batch: Array) -> Array:
        torch = require("torch", "discopt.function")
        with torch.no_grad():
            return self(torch.tensor(batch, dtype=torch.float64, device="cpu")).detach().numpy()


def _is_about_home(error: ModelError) -> bool:
    """Whether the function may only have refused a device or a precision, which hides its real fault."""
    return any(word in str(error.__cause__).lower() for word in _HOME_WORDS)


def _homes(torch: Any, function: Callable[[Any], Any]) -> Iterator[tuple[Any, Any]]:
    """The precisions and devices to try. No GPU is woken for a function that runs on the processor."""
    own = list(function.parameters()) if isinstance(function, torch.nn.Module) else []
    if weights := [tensor for tensor in own if tensor.is_floating_point()]:
        yield from ((dtype, weights[0].device) for dtype in (weights[0].dtype, torch.float32))
        return
    yield from ((dtype, torch.device("cpu")) for dtype in (torch.float64, torch.float32))
    for device in _accelerators(torch):
        yield from ((dtype, device) for dtype in (torch.float64, torch.float32)[device.type == "mps" :])


def _accelerators(torch: Any) -> list[Any]:
    cards = [torch.device("cuda", index) for index in range(torch.cuda.device_count())]
    return cards + [torch.device("mps")] * torch.backends.mps.is_available()


def _moved(tensor: Any, device: Any, dtype: Any) -> Any:
    """In two steps, so that mps never meets float64: a single copy would convert there."""
    return tensor.to(device).to(dtype) if tensor.device.type == "mps" else tensor.to(dtype).to(device)
