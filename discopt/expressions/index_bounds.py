"""Bounds on an index. Intervals alone would add up all the options of a choice, of which one is taken."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from discopt.expressions import graph, logic
from discopt.expressions.circuit import Circuit
from discopt.expressions.expression import Expression
from discopt.expressions.forms import Forms
from discopt.expressions.ranges import find_ranges
from discopt.numerics.rows import Array, Rows


class LookUp(Expression):
    """A linear map whose entry ``targets[i]`` may be entry ``positions[i]`` of `table`, and nothing else."""

    table: Expression
    positions: Array
    targets: Array

    @cached_property
    def limits(self) -> Array:
        """[2, entries] the least and the largest of each entry's options."""
        low, high, _ = index_bounds(self.table)
        limits = np.full((2, self.size), [[np.inf], [-np.inf]])
        np.minimum.at(limits[0], self.targets, low[self.positions])
        np.maximum.at(limits[1], self.targets, high[self.positions])
        return limits


def index_bounds(array: Expression) -> tuple[Array, Array, bool]:
    """Each entry's bounds wherever `OneHot` and `Permutation` hold, and whether all are integers."""
    look_ups = [node for node in graph.walk([array])[1] if isinstance(node, LookUp) and node.whole]
    circuit = Circuit([array, *look_ups])
    slots, chosen = np.split(circuit.outputs, [array.size])
    known = np.full((2, circuit.size), [[-np.inf], [np.inf]])
    known[:, chosen] = np.hstack([np.zeros((2, 0)), *(node.limits for node in look_ups)])
    ranges = find_ranges(circuit.variables, circuit.stages, circuit.size, known)
    low, high, whole = ranges.low[slots], ranges.high[slots], bool(ranges.whole[slots].all())
    if whole:
        logic.rely_on_bounds(circuit)
    if whole and ranges.fits_float and any(variable.one_hot_axes for variable in circuit.variables):
        forms = Forms(circuit).of(slots).merged()
        ends = forms.data * ranges.low[forms.columns], forms.data * ranges.high[forms.columns]
        for by_column in (False, True):
            groups = _groups(circuit, by_column)
            low = np.maximum(low, -_most(forms, -np.minimum(*ends), -forms.data, groups))
            high = np.minimum(high, _most(forms, np.maximum(*ends), forms.data, groups))
    return low + 0.0, high, whole  # The sum turns -0.0 into 0.0.


def _groups(circuit: Circuit, by_column: bool) -> Array:
    """[slots] the first slot of the group of bits that has exactly one 1; outside any, the slot itself."""
    groups = np.arange(circuit.size)
    for variable, start in zip(circuit.variables, circuit.starts.tolist(), strict=False):
        if variable.one_hot_axes and variable.size:
            along = np.arange(variable.size) % variable.shape[-1]
            own = groups[start : start + variable.size]
            own[:] = start + along if by_column and 0 in variable.one_hot_axes else own - along
    return groups


def _most(forms: Rows, alone: Array, weights: Array, groups: Array) -> Array:
    """The largest value of each form; `alone` is that of each term if it is in no group."""
    sizes, owned = np.bincount(groups), groups[forms.columns]
    keys, place, counts = np.unique(forms.owners * len(groups) + owned, False, True, True)
    owners, firsts = np.divmod(keys, len(groups))
    best = np.where(counts < sizes[firsts], 0, -np.inf)  # The 1 may be at a bit that the form leaves out.
    np.maximum.at(best, place, np.where(sizes[owned] > 1, weights, alone))
    return np.bincount(owners, best, len(forms))
