"""Reading the values that a user gives for variables, as a start or to be checked."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from discopt.errors import ModelError
from discopt.expressions.circuit import Circuit
from discopt.expressions.expression import Expression
from discopt.expressions.labels import Axes, Labels, is_instance, preview, tidy
from discopt.expressions.operands import as_expression
from discopt.expressions.solution import Directory, Solution
from discopt.expressions.variables import Variable
from discopt.numerics.rows import Array

_NEARLY_WHOLE = 1e-6  # What MIP solvers take for an integer, and return as one.


def read_assignment(circuit: Circuit, assignment: Any) -> Array:
    """A value for each entry of the circuit's variables; NaN where none is given."""
    entries = np.full(circuit.inputs - 1, np.nan)
    starts = circuit.starts - 1
    views = {v.key: entries[starts[at] : starts[at + 1]] for at, v in enumerate(circuit.variables)}
    directory = Directory(circuit.variables)
    helpers = {}
    for key, values in _items(assignment, views):
        if isinstance(key, str) and key in directory.derived:
            helpers[key] = values
            continue
        variable, positions, axes = _target(key, directory, views)
        if variable.key not in views:
            raise ModelError(
                f"the variable {variable.name} is not in this model; see model.variables for those that are"
            )
        _fill(views[variable.key], positions, axes, values, key if isinstance(key, str) else variable.name)
    for variable in circuit.variables:
        _check_values(variable, views[variable.key])
        if variable.derived:
            own = {name: value for name, value in helpers.items() if directory.derived[name] is variable}
            variable.derived.compare(views[variable.key], own)
    return entries


def _items(assignment: Any, known: Mapping[Any, Any]) -> Iterable[tuple[Any, Any]]:
    if not isinstance(assignment, Mapping | Solution) and hasattr(assignment, "closest"):
        assignment = assignment.pool[0] if assignment.pool else assignment.closest or {}
    if isinstance(assignment, Solution):
        variables = assignment.variables.arrays.values()
        shared = [(v, assignment.entries(v).reshape(v.shape)) for v in variables if v.key in known]
        # A solution of a model that was built or read anew carries over by name.
        return shared or assignment.to_dict().items()
    if not isinstance(assignment, Mapping):
        raise ModelError(f"values must be given as {{variable: values}} or a result, not {assignment!r:.60}")
    return assignment.items()


def _target(key: Any, directory: Directory, known: Mapping[Any, Any]) -> tuple[Variable, Array, Axes]:
    """The variable that a key means, the flat positions of the entries meant, and their labels."""
    if is_instance(key, "sympy", "Symbol", "Indexed", "MatrixSymbol"):
        key = as_expression(key) if key in known else str(key).replace(", ", ",")
    if isinstance(key, str):
        key = directory[key]
    if isinstance(key, Variable):
        return key, np.arange(key.size).reshape(key.shape), key.axes
    if isinstance(key, Expression) and key.op == "pick" and isinstance(key.operands[0], Variable):
        return key.operands[0], np.reshape(key.data, key.shape), key.axes
    raise ModelError(
        f"values can be given for a variable, entries of one, or its name, but not for {key!r:.60}"
    )


def _fill(entries: Array, positions: Array, axes: Axes, values: Any, name: str) -> None:
    """NaN, None and missing labels stand for values not given."""
    if is_instance(values, "pandas", "Series", "DataFrame") and axes is not None:
        for labels in values.axes:
            Labels(labels).check_distinct(f"the values for {name}")
        values = values.to_dict("index") if values.ndim == 2 else values.to_dict()
    if isinstance(values, Mapping) and positions.ndim:
        first, *others = axes or (None,) * positions.ndim
        places = _places(first or Labels(range(len(positions))), values, bool(others), name)
        if not others:
            return _fill(entries, positions[places], None, list(values.values()), name)
        for place, (key, value) in zip(places, values.items(), strict=True):
            if isinstance(key, tuple) and len(key) == positions.ndim and np.isscalar(value):
                value = {key[1] if len(key) == 2 else key[1:]: value}
            _fill(entries, positions[place], tidy(others), value, name)
        return None
    try:
        array = np.asarray(values.detach().cpu() if hasattr(values, "detach") else values)
        if array.dtype.kind not in "biufO" or (array.dtype == object and str in map(type, array.flat)):
            raise TypeError
        numbers = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"the values for {name} must be numbers, not {values!r:.60}") from None
    if numbers.shape != positions.shape:
        raise ModelError(
            f"the values for {name} have shape {numbers.shape}, but it has shape {positions.shape}"
        )
    nearest = np.rint(numbers)
    with np.errstate(invalid="ignore"):
        entries[positions] = np.where(np.abs(numbers - nearest) <= _NEARLY_WHOLE, nearest, numbers)
    return None


def _places(labels: Labels, keys: Collection[Any], more_axes: bool, name: str) -> list[int]:
    """Keys are labels, or their texts as in JSON, or tuples with a label for each axis."""
    if not all(key in labels.places for key in keys) and all(key in labels.text_places for key in keys):
        return [labels.text_places[key] for key in keys]
    firsts = [
        key[0] if more_axes and isinstance(key, tuple) and key not in labels.places else key for key in keys
    ]
    unknown = [key for key in firsts if key not in labels.places]
    if unknown:
        raise ModelError(f"{name} has no labels {preview(unknown)}; it has {preview(labels.values)}")
    return [labels.places[key] for key in firsts]


def _check_values(variable: Variable, values: Array) -> None:
    with np.errstate(invalid="ignore"):
        off_grid = (values - variable.lower) % variable.step > 0
    wrong = np.flatnonzero(off_grid | (values < variable.lower) | (values > variable.upper))
    if len(wrong):
        at = int(wrong[0])
        low, high = (side[at] for side in variable.bounds())
        allowed = f"{low} or {high}" if high - low == variable.step else f"an integer from {low} to {high}"
        raise ModelError(f"{variable.entry_name(at)} must be {allowed}, not {values[at]:.15g}")
