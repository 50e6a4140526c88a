"""discopt behind dimod's sampler interface."""

from __future__ import annotations

import inspect
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import dimod
import numpy as np

from discopt.errors import ModelError
from discopt.expressions.labels import preview
from discopt.interop.dimod.importing import from_dimod, labels_of
from discopt.model import Model
from discopt.report.files import all_values
from discopt.search.tracker import POOL_SIZE

if TYPE_CHECKING:
    from numpy.typing import NDArray

_REPORTED = ("bound", "gap", "conflict", "seconds", "seconds_to_best", "stop_reason", "backend", "seed")


class CongaSampler(dimod.Sampler):
    """Returns the best distinct solutions of one solve; it does not draw from a distribution.

    The parameters are those of `Model.solve`, with `start` as ``{label: value}``.

    >>> CongaSampler().sample_qubo({("a", "a"): -1, ("b", "b"): -2, ("a", "b"): 4}).first.energy
    np.float64(-2.0)
    """

    @property
    def parameters(self) -> dict[str, list[str]]:
        return {name: [] for name in list(inspect.signature(Model.solve).parameters)[1:]}

    @property
    def properties(self) -> dict[str, Any]:
        return {"max_samples": POOL_SIZE}

    def sample(self, bqm: Any, **parameters: Any) -> Any:
        """Minimise a binary quadratic model."""
        if not isinstance(bqm, dimod.BinaryQuadraticModel):
            raise ModelError(f"sample takes a BQM, not {type(bqm).__name__}; for a CQM, call sample_cqm")
        samples, info = _solve(from_dimod(bqm), bqm, self.remove_unknown_kwargs(**parameters))
        return dimod.SampleSet.from_samples_bqm((samples[0].astype(np.int8), samples[1]), bqm, info=info)

    def sample_cqm(self, cqm: Any, **parameters: Any) -> Any:
        """Minimise a CQM. With nothing feasible, the one sample is the closest, and `is_feasible` false."""
        if not isinstance(cqm, dimod.ConstrainedQuadraticModel):
            raise ModelError(f"sample_cqm takes a CQM, not {type(cqm).__name__}; for a BQM, call sample")
        samples, info = _solve(from_dimod(cqm), cqm, self.remove_unknown_kwargs(**parameters))
        return dimod.SampleSet.from_samples_cqm(samples, cqm, info=info)


def _solve(
    model: Model, source: Any, options: dict[str, Any]
) -> tuple[tuple[NDArray[Any], list[Hashable]], dict[str, Any]]:
    variables = model.variables.arrays.values()
    labels = [label for variable in variables for label in labels_of(variable)]
    labels += [
        label for variable in variables if variable.derived for label in variable.derived.labels.values
    ]
    if options.get("start") is not None:
        start = dict(options["start"])
        if foreign := list(start.keys() - labels):
            raise ModelError(f"start has values for {preview(foreign)}, which are not in the model")
        start = {("bit", label): int(value == 1) for label, value in start.items()} | start
        options["start"] = {v: [start.get(label, np.nan) for label in labels_of(v)] for v in variables}
    result = model.solve(**options)
    solutions = result.pool or (() if result.closest is None else (result.closest,))
    values = np.array([all_values(solution) for solution in solutions]).reshape(len(solutions), len(labels))
    own = [at for at, label in enumerate(labels) if label in source.variables]
    info = {"status": result.status.value} | {name: getattr(result, name) for name in _REPORTED}
    return (
        values[:, own] if values.size else values[:, own].astype(np.int64),
        [labels[at] for at in own],
    ), info
