"""dimod's models in discopt, and discopt as one of dimod's samplers."""

from discopt.runtime.optional import require as _require

_require("dimod", "discopt.interop.dimod")

from discopt.interop.dimod.exporting import to_bqm, to_cqm  # noqa: E402
from discopt.interop.dimod.importing import from_dimod  # noqa: E402
from discopt.interop.dimod.sampler import CongaSampler  # noqa: E402

__all__ = ["CongaSampler", "from_dimod", "to_bqm", "to_cqm"]
