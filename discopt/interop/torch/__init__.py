"""The paper's tools for your own torch code: discrete layers with gradients, and constrained optimisers."""

from discopt.runtime.optional import require as _require

_require("torch", "discopt.interop.torch")

from discopt.interop.torch.layers import hot_sigmoid, hot_softmax  # noqa: E402
from discopt.interop.torch.optim import AGA, CONGA  # noqa: E402

__all__ = ["AGA", "CONGA", "hot_sigmoid", "hot_softmax"]
