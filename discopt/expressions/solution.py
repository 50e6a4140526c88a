"""Values for variables: reading them from the user, and handing them back in the user's shape."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from typing import Any

import numpy as np

from discopt.expressions.circuit import Circuit
from discopt.expressions.evaluation import evaluate
from discopt.expressions.expression import Expression
from discopt.expressions.labels import Axes, Labels, MissingEntry, is_instance, preview
from discopt.expressions.operands import as_expression
from discopt.expressions.shaping import entry
from discopt.expressions.variables import Variable, by_name
from discopt.numerics.rows import Array


@dataclass(frozen=True)
class Violation:
    """A broken constraint, and by how much; the amount is infinite if a function in it is undefined."""

    name: str
    amount: float
    soft: bool = False
    """Whether the constraint has a weight, so that a feasible point may break it."""


class Directory(Mapping[str, Expression]):
    """Names to variables. A file's columns are listed one by one, and any entry can be looked up."""

    def __init__(self, variables: Iterable[Variable]) -> None:
        self.arrays = by_name(variables)
        """The variables as they were declared."""

    @cached_property
    def _entries(self) -> dict[str, tuple[Variable, int]]:
        return {
            variable.entry_name(at, name): (variable, at)
            for name, variable in self.arrays.items()
            for at in range(variable.size)
        }

    @cached_property
    def derived(self) -> dict[Hashable, Any]:
        """A file's helper variables, and the array that each follows from."""
        return {name: v for v in self.arrays.values() if v.derived for name in v.derived.places}

    def find(self, name: str) -> tuple[Variable, int | None]:
        """The variable, and the flat position if the name is that of an entry."""
        variable = self.arrays.get(name)
        if (variable is None or variable.bare) and name in self._entries:
            return self._entries[name]
        if variable is None:
            raise MissingEntry(f"the model has no variable {name!r}; it has {preview(list(self))}")
        return variable, None

    def __getitem__(self, name: str) -> Expression:
        if (owner := self.derived.get(name)) is not None:
            return owner.derived.expression(owner, np.array([owner.derived.places[name]]))[0]
        variable, position = self.find(name)
        return variable if position is None else entry(variable, position)

    def __iter__(self) -> Iterator[str]:
        for name, variable in self.arrays.items():
            yield from map(variable.entry_name, range(variable.size)) if variable.bare else [name]
            yield from variable.derived.labels.texts if variable.derived else ()

    def __len__(self) -> int:
        arrays = self.arrays.values()
        return sum((v.size if v.bare else 1) + (len(v.derived.labels) if v.derived else 0) for v in arrays)

    def __eq__(self, other: object) -> bool:
        """By identity of the variables, since ``==`` between them makes a constraint."""
        if not isinstance(other, Mapping) or set(self) != set(other):
            return False
        owners = getattr(other, "derived", {})
        return all(
            _identity(self.derived[name]) == _identity(owners.get(name))
            if name in self.derived
            else _identity(self[name]) == _identity(other[name])
            for name in self
        )

    def __repr__(self) -> str:
        return f"Variables({preview(list(self), 20)})"


def _identity(value: Any) -> Any:
    if isinstance(value, Expression) and value.op == "pick" and not value.shape:
        return _identity(value.operands[0]), value.data
    return value.key if isinstance(value, Variable) else id(value)


class Solution:
    """A value for each variable. Index it with a variable, an expression, a name or a SymPy symbol."""

    def __init__(self, values: Mapping[Any, Any], objective: float | None = None) -> None:
        """`values` maps each variable to valid values, by position."""
        self.objective = objective
        self._directory = Directory(values)
        self._values = {variable.key: np.asarray(entries).ravel() for variable, entries in values.items()}

    @property
    def variables(self) -> Directory:
        """Names to variables."""
        return self._directory

    @cached_property
    def derived(self) -> dict[str, float]:
        """The values of a file's helper variables."""
        found = (v.derived.named(self.entries(v)) for v in self._directory.arrays.values() if v.derived)
        return {name: value for named in found for name, value in named.items()}

    def entries(self, variable: Variable) -> Array:
        """The flattened values of one variable."""
        if variable.key not in self._values:
            twin = variable.name in self._directory.arrays
            hint = "; another variable of that name is, so see model.variables" if twin else ""
            raise MissingEntry(f"the variable {variable.name} is not in the model that was solved{hint}")
        return self._values[variable.key].astype(np.int64)

    def __getitem__(self, key: Any) -> Any:
        if is_instance(key, "sympy", "Symbol", "Indexed") and key not in self._values:
            key = str(key).replace(", ", ",")
        if isinstance(key, str) and key in self.derived:
            return self.derived[key]
        if isinstance(key, str):
            key, position = self._directory.find(key)
            if position is not None:
                return int(self._values[key.key][position])
        if is_instance(key, "sympy", "IndexedBase"):
            from discopt.expressions.sympy_in import read_indexed

            return read_indexed(key, self._values)
        array = as_expression(key)
        values = self.entries(array) if isinstance(array, Variable) else self._evaluate(array)
        return _present(values.reshape(array.shape), array.axes)

    def _evaluate(self, array: Expression) -> Array:
        circuit = Circuit([array])
        entries = np.concatenate([np.zeros(0), *map(self.entries, circuit.variables)])
        values, _, whole = evaluate(circuit, entries)
        if not whole.all() or (values != values).any():
            return values.astype(np.float64)
        return values.astype(np.int64) if np.abs(values).max(initial=0) < 2**63 else values

    def to_dict(self) -> dict[str, Any]:
        """Names to plain values: an int, nested lists, or dicts along labelled axes."""
        result: dict[str, Any] = {}
        for name, variable in self._directory.arrays.items():
            values = _nest(self.entries(variable).reshape(variable.shape).tolist(), variable.axes or ())
            result.update(values if variable.bare and values else {name: values})
        return result | self.derived

    def __repr__(self) -> str:
        return f"Solution(objective={self.objective!r}, variables={preview(list(self._directory))})"


def _nest(values: Any, axes: tuple[Labels | None, ...]) -> Any:
    if not axes:
        return values
    inner = [_nest(value, axes[1:]) for value in values] if axes[1:] else values
    if axes[0] is None:
        return inner
    plain = set(map(type, axes[0].values)) in ({str}, {int})
    return dict(zip(axes[0].values if plain else axes[0].texts, inner, strict=True))


def _present(values: Array, axes: Axes) -> Any:
    """A Python number, an array, or with labels a Series or DataFrame (dicts if pandas is missing)."""
    if not values.ndim:
        return values.item()
    if axes is None:
        return values
    if find_spec("pandas") is None:
        return _nest(values.tolist(), axes)
    import pandas

    indices = [
        pandas.RangeIndex(length) if labels is None else labels.to_pandas()
        for length, labels in zip(values.shape, axes, strict=True)
    ]
    if values.ndim == 2:
        return pandas.DataFrame(values, *indices)
    return pandas.Series(
        values.ravel(), indices[0] if values.ndim == 1 else pandas.MultiIndex.from_product(indices)
    )
