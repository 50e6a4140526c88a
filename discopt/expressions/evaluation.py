"""The value of a circuit at one point: exact for integer data, and otherwise with its tolerance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.expressions.circuit import Circuit
from discopt.expressions.operations import Stage, compute, compute_defined, magnitude
from discopt.numerics.rounding import ROUNDING
from discopt.numerics.rows import Array, as_exact

_LONG_SUM = 4096  # Added term by term, this many are off by at most half the tolerance.


class Values(NamedTuple):
    """One entry for each output of a circuit."""

    values: Array
    """NaN where undefined; objects if float64 cannot hold the integers."""
    tolerance: Array
    whole: Array

    def number(self, at: int) -> int | float | None:
        value = self.values[at]
        return None if value != value else int(value) if self.whole[at] else float(value)


def evaluate(circuit: Circuit, entries: Array) -> Values:
    """`entries` are the values of the circuit's variables, flattened and joined."""
    ranges = circuit.ranges
    values = np.ones(circuit.size)
    values[1 : circuit.inputs] = entries
    sizes = None if ranges.all_whole else np.abs(values)
    exact = None if ranges.fits_float else as_exact(values)
    with np.errstate(all="ignore"):
        for stage in circuit.stages:
            slots = stage.slots
            linear = stage.op == "linear"
            results = _sums(circuit, stage, values) if linear else _function(circuit, stage, values, sizes)
            if exact is not None:
                _redo_exactly(stage, ranges.whole[slots], results, exact)
            values[slots] = results
            if sizes is not None and linear:
                sizes[slots] = np.where(
                    ranges.whole[slots], np.abs(results), stage.parameter.absolute.dot(sizes)
                )
            elif sizes is not None:
                given = sizes[stage.arguments]
                chosen = _chosen(stage, values, results, given)
                sizes[slots] = magnitude(
                    stage, np.abs(results), given, ranges.boolean[stage.arguments], chosen
                )
    outputs = circuit.outputs
    found = (values if exact is None else exact)[outputs]
    found[np.isinf(values[outputs])] = np.nan
    whole = ranges.whole[outputs]
    tolerance = np.zeros(len(outputs)) if sizes is None else np.where(whole, 0.0, ROUNDING * sizes[outputs])
    return Values(found, tolerance, whole)


def is_added_pairwise(circuit: Circuit, stage: Stage) -> bool:
    """SciPy's product is faster, but adds term by term, which rounds too much in a very long sum."""
    return bool(((stage.parameter.lengths > _LONG_SUM) & ~circuit.ranges.whole[stage.slots]).any())


def _sums(circuit: Circuit, stage: Stage, values: Array) -> Array:
    rows = stage.parameter.floats
    if len(rows.data) > _LONG_SUM and not circuit.ranges.all_whole and is_added_pairwise(circuit, stage):
        return rows.totals(rows.data * values[rows.columns])
    return rows.dot(values)


def _chosen(stage: Stage, values: Array, results: Array, sizes: Array) -> Array | bool:
    """The arguments that a function has selected, or would have but for rounding."""
    if stage.op == "max":
        return values[stage.arguments] + ROUNDING * sizes >= results
    if stage.op == "where":
        test = values[stage.arguments[0]]
        return np.array([test < 0, test == 1, test == 0])
    return True


def _function(circuit: Circuit, stage: Stage, values: Array, sizes: Array | None) -> Array:
    arguments = values[stage.arguments]
    if sizes is not None and stage.op == "step":
        arguments[0] -= circuit.ranges.tolerance(stage.arguments[0])
    elif sizes is not None and stage.op in ("log", "pow", "power"):
        # 0.3 - 0.1 - 0.2 is zero: it has a square root and no logarithm.
        noise = np.abs(arguments[0]) <= ROUNDING * sizes[stage.arguments[0]]
        arguments[0, noise & ~circuit.ranges.whole[stage.arguments[0]]] = 0
    return compute(stage.op, stage.parameter, arguments)


def _redo_exactly(stage: Stage, whole: Array, results: Array, exact: Array) -> None:
    """Compute a stage's integers again in Python's, and correct `results` to match."""
    results[whole & np.isinf(results)] = np.nan
    exact[stage.slots] = results
    places = np.flatnonzero(whole & ~np.isnan(results))
    if not len(places):
        return
    if stage.op == "step":  # Its argument was rounded to float64, which keeps the sign.
        integers = as_exact(results[places])
    elif stage.op == "linear":
        integers = stage.parameter.exact.take(places).dot(exact)
    else:
        integers = compute_defined(stage.op, stage.parameter, exact[stage.arguments[:, places]])
    exact[stage.start + places] = results[places] = integers
