"""What each non-linear operation computes, and how much rounding it may carry."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from discopt.numerics.rows import Array

# The magnitude, for the tolerance, of a non-linear term is capped: its range may be astronomical or
# unbounded, and must not widen the tolerance of a row at the points where that row is tight.
LARGEST_TERM = 1000.0
_LARGEST_PASSED = 2.0**53  # An integer's range may be astronomical too.


class Stage(NamedTuple):
    """Fills `count` slots from `start` on.

    `op` is "linear" (with `Rows` as its parameter), "mul", "pow" (to a fixed exponent), "power", "exp",
    "log", "sin", "cos", "tanh", "abs", "max", "step" (1 if the argument is at most 0), "where" or "call".
    """

    op: str
    start: int
    count: int  # type: ignore[assignment]
    parameter: Any
    arguments: Array
    """[arity, count] slots; for a linear stage, all that it reads."""

    @property
    def slots(self) -> slice:
        return slice(self.start, self.start + self.count)


def compute(op: str, parameter: Any, values: Array) -> Array:
    """A function of [arity, count] floats, which may overflow to infinity but is NaN at a pole."""
    if op == "call":
        batch = np.nan_to_num(values).T.reshape(values.shape[1], *parameter.shape)
        results = parameter.on_host(batch)
        return np.where(np.isfinite(values).all(axis=0) & np.isfinite(results), results, np.nan)
    undefined = np.isnan(values[:1] if op == "where" else values).any(axis=0)
    if op in ("log", "pow", "power"):
        undefined |= (values[0] == 0) & (op == "log" or (parameter if op == "pow" else values[1]) < 0)
    return np.where(undefined, np.nan, compute_defined(op, parameter, values))


def compute_defined(op: str, parameter: Any, values: Array) -> Array:
    """The same where it is known to be defined, so that `values` may also be Python integers."""
    match op:
        case "mul":
            return values[0] * values[1]
        case "pow":
            return values[0] ** parameter
        case "power":
            return values[0] ** values[1]
        case "max":
            return values.max(axis=0)
        case "step":
            return np.where(values[0] <= 0, 1, 0).astype(values.dtype)
        case "where":
            return np.where(values[0] == 1, values[1], values[2])
    return getattr(np, op)(values[0])


def magnitude(stage: Stage, own: Array, arguments: Array, boolean: Array, chosen: Any = True) -> Array:
    """The size that a term's rounding error is relative to, from its own and its arguments' magnitudes.

    What only selects an argument passes on its magnitude, uncapped; `chosen` masks those that it may select.
    `boolean` masks the arguments that are 0 or 1.
    """
    passed: Any = 0.0
    if stage.op == "mul":
        own = arguments[0] * arguments[1]
        passed = np.where(boolean.any(axis=0), own.T, 0).T
    elif stage.op in ("abs", "max", "where"):
        own = np.fmax.reduce(arguments, axis=0)
        passed = np.fmax.reduce(np.where(chosen, arguments, 0), axis=0)
    elif stage.op in ("log", "sin", "cos"):
        own = own + 1  # These cross zero where their argument does not.
    return np.fmax(np.fmin(own, LARGEST_TERM), np.minimum(passed, _LARGEST_PASSED))
