"""An integer that is compared with each of its values gets a bit for each, so the comparisons are linear.

That is what `take` and `all_different` come to. The integer is the sum of its values times their bits, and
one more row says that exactly one is set, which the search knows as a group.
"""

from __future__ import annotations

from copy import copy
from typing import NamedTuple

import numpy as np

from discopt.expressions.circuit import Circuit
from discopt.expressions.forms import Forms
from discopt.expressions.operations import Stage
from discopt.expressions.variables import Binary, Integer, Variable
from discopt.lowering.encoding import Encoding
from discopt.numerics.rows import Array, Rows, offsets, spans


class Encoded(NamedTuple):
    circuit: Circuit
    """That of the model, with inputs in place of the comparisons and any new rows before the objective."""
    sides: Array
    encoding: Encoding


class _Tests(NamedTuple):
    """Slot k is 1 just where ``entries[k]`` is ``levels[k]`` above its lower bound; -1 is never."""

    slots: Array
    entries: Array
    levels: Array


def encode(circuit: Circuit, sides: Array) -> Encoded:
    tests = _find_tests(circuit)
    if tests is None:
        return Encoded(circuit, sides, Encoding(circuit.variables))
    lower, upper = (
        side[1 : circuit.inputs].astype(np.int64) for side in (circuit.ranges.low, circuit.ranges.high)
    )
    counts = upper - lower + 1
    distinct = np.unique(np.stack([tests.entries, tests.levels])[:, tests.levels >= 0], axis=1)[0]
    tested = np.bincount(distinct, minlength=len(counts))
    # One value may go untested, as the 0 that stands for "none".
    counts = np.where((tested >= counts - 1) & (tested >= np.minimum(counts, 2)), counts, 0)
    if not counts.any():
        return Encoded(circuit, sides, Encoding(circuit.variables))
    encoding = OneHotEncoding(circuit.variables, counts)
    slots, entries, levels = (part[counts[tests.entries] > 0] for part in tests)
    inputs = np.where(levels < 0, counts.sum(), offsets(counts)[entries] + levels)
    lifted = _with_inputs(circuit, int(counts.sum()), slots, inputs)
    groups = encoding.groups
    if len(groups):
        ones = Rows(
            offsets(counts[groups]),
            circuit.inputs + spans(offsets(counts)[groups], counts[groups]),
            np.ones(counts[groups].sum()),
        )
        rows = Rows.add(ones, Rows.constant(-np.ones(len(groups))))
        lifted.stages.append(Stage("linear", lifted.size, len(groups), rows, rows.columns))
        lifted.outputs = np.insert(lifted.outputs, -1, lifted.size + np.arange(len(groups)))
        lifted.size += len(groups)
    return Encoded(lifted, np.append(sides, np.zeros(len(groups), sides.dtype)), encoding)


def _find_tests(circuit: Circuit) -> _Tests | None:
    """The slots ``abs(weight * entry + shift) <= 0`` over integers."""
    ops = np.array([stage.op for stage in circuit.stages] + ["input"])
    if not {"step", "abs"} <= set(ops) or not any(isinstance(v, Integer) for v in circuit.variables):
        return None
    if not circuit.ranges.fits_float:
        return None
    forms, operand = Forms(circuit), np.zeros(circuit.size, dtype=np.int64)
    for stage in circuit.stages:
        if stage.op in ("step", "abs"):
            operand[stage.slots] = stage.arguments[0]
    op_of = {op: np.isin(circuit.stage_of, np.flatnonzero(ops == op)) for op in ("step", "abs")}
    slots = np.flatnonzero(op_of["step"] & circuit.reached())
    slots = slots[op_of["abs"][operand[slots]] & circuit.ranges.whole[operand[slots]]]
    # What is long cannot be one entry, and need not be multiplied out to see it.
    terms = np.ones(circuit.size)
    terms[0] = 0
    for stage in circuit.stages:
        if stage.op == "linear":
            terms[stage.slots] = stage.parameter.totals(terms[stage.arguments])
    slots = slots[terms[operand[operand[slots]]] == 1]
    inner = forms.of(operand[operand[slots]])
    shifts, inner = inner.totals(inner.data * (inner.columns == 0)), inner.select(inner.columns > 0)
    is_integer = np.zeros(circuit.size, dtype=bool)
    is_integer[1 : circuit.inputs] = np.repeat(
        [isinstance(v, Integer) for v in circuit.variables], np.diff(circuit.starts)
    )
    inner = inner.select(is_integer[inner.columns])
    found = inner.lengths == 1
    if not found.any():
        return None
    values, remainders = np.divmod(-shifts[found], inner.data)
    low, high = circuit.ranges.low[inner.columns], circuit.ranges.high[inner.columns]
    levels = np.where((remainders == 0) & (low <= values) & (values <= high), values - low, -1)
    return _Tests(slots[found], inner.columns - 1, levels.astype(np.int64))


def _with_inputs(circuit: Circuit, count: int, slots: Array, inputs: Array) -> Circuit:
    """A copy with `count` more 0/1 inputs and one that is 0, which are read in place of these slots."""
    lifted, added = copy(circuit), count + 1
    for cached in vars(lifted).keys() & vars(Circuit).keys():
        delattr(lifted, cached)
    moved = np.arange(circuit.size)
    moved[circuit.inputs :] += added
    moved[slots] = circuit.inputs + inputs
    lifted.variables = [*circuit.variables, Integer("levels", added, upper=np.arange(added) < count)]
    lifted.inputs, lifted.size = circuit.inputs + added, circuit.size + added
    lifted.starts, lifted.outputs = np.append(circuit.starts, lifted.inputs), moved[circuit.outputs]
    lifted.stages = []
    for stage in circuit.stages:
        arguments, own = moved[stage.arguments], stage.parameter
        own = Rows(own.indptr, arguments, own.data) if stage.op == "linear" else own
        lifted.stages.append(stage._replace(start=stage.start + added, parameter=own, arguments=arguments))
    return lifted


class OneHotEncoding(Encoding):
    """``counts[k]`` is the number of values of an entry whose comparisons are inputs, and else 0.

    An entry of one or two values needs no group: its comparisons are a number, its bit, or the opposite.
    """

    def __init__(self, variables: list[Variable], counts: Array) -> None:
        self.groups = np.flatnonzero(counts > 2)
        """The entries that have a bit for each value; those bits come last."""
        self._entries, self._counts = len(counts), counts[self.groups]
        starts = offsets([variable.size for variable in variables])
        others = [_pinned(v, counts[starts[at] : starts[at + 1]] > 2) for at, v in enumerate(variables)]
        bits = int(self._counts.sum())
        super().__init__([*others, Binary("one_hot", bits)])
        self._levels = Rows(offsets(self._counts), np.arange(bits), spans(0 * self._counts, self._counts))

        # From [1, *entries, *comparisons, 0] to [1, *entries with those pinned, *their bits].
        plain = np.arange(1 + len(counts))
        bit_columns = len(plain) + np.arange(bits)
        owners = np.arange(len(counts)).repeat(counts)
        rows, grouped = len(plain) + np.arange(len(owners)), counts[owners] > 2
        small, low = owners[~grouped], self.lower[owners[~grouped]]
        slopes = 2 * spans(0 * counts, counts)[~grouped] - 1
        parts = [
            (plain, plain, np.ones(len(plain))),
            (1 + owners[grouped], bit_columns, self._levels.data),
            (rows[grouped], bit_columns, np.ones(bits)),
            (rows[~grouped], 1 + small, slopes),
            (rows[~grouped], 0 * small, (slopes < 0) - slopes * low),
        ]
        self._lift = Rows.from_entries(
            len(plain) + len(owners) + 1, *map(np.concatenate, zip(*parts, strict=True))
        ).merged()

    def in_bits(self, forms: Rows) -> Rows:
        return super().in_bits(forms.times(self._lift).merged())

    def is_valid(self, bits: Array) -> bool:
        return bool((self._levels.totals(bits[self.size - len(self._levels.data) :] == 1) == 1).all())

    def decode(self, bits: Array) -> Array:
        """Of several values that are set, the highest; of none, the lowest."""
        entries, chosen = np.split(super().decode(bits), [self._entries])
        if len(self.groups):
            entries[self.groups] += np.maximum.reduceat(chosen * self._levels.data, self._levels.indptr[:-1])
        return entries

    def encode(self, entries: Array) -> Array:
        levels = (entries - self.lower[: self._entries])[self.groups].repeat(self._counts)
        chosen = np.where(np.isnan(levels), np.nan, levels == self._levels.data)
        return super().encode(np.append(entries, chosen))


def _pinned(variable: Variable, entries: Array) -> Variable:
    """With these entries at their lower bounds, where they take no bits."""
    if not entries.any():
        return variable
    lower, upper = variable.bounds()
    return Integer(variable.name, variable.size, lower, np.where(entries, lower, upper))
