"""Integers as choices: `take` and `all_different`.

Both are written with the comparisons ``k == value``. Lowering gives an integer that is compared with each
of its values one bit for each, which makes them linear.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from discopt.errors import ModelError
from discopt.expressions import functions
from discopt.expressions.circuit import Circuit
from discopt.expressions.constraint import Constraint
from discopt.expressions.expression import Expression
from discopt.expressions.forms import Forms
from discopt.expressions.index_bounds import LookUp, index_bounds
from discopt.expressions.labels import Labels, MissingEntry, preview, tidy
from discopt.expressions.matmul import linear_map
from discopt.expressions.operands import as_expression, constant, is_data, line_up, values_of
from discopt.expressions.rearranging import move
from discopt.expressions.shaping import axes_of, join, pick
from discopt.numerics.rows import Array, Rows, check_nonzeros, offsets, spans

_PLAIN_KEYS = frozenset([int, str, np.int64])
_VALUES_PER_ENTRY, _FEW_VALUES = 4, 64  # With more values than these, comparing pairs is the smaller model.


def take(table: Any, index: Any, axis: int | None = None) -> Expression:
    """The entry of `table` at a variable `index`, or with `axis` its slice there, as `np.take` gives them.

    The index is a position from 0, or a label where the table's labels are integers. Its bounds must keep
    it in the table. A tuple has an index for each of the first axes, as in ``table[i, j]``.

    >>> from discopt import Integer, Model
    >>> k = Integer("k", upper=2)
    >>> Model().minimize(take([7, 3, 5], k)).evaluate({k: 1}).objective
    3
    """
    array = as_expression(table)
    if isinstance(index, tuple) and axis is None:
        return chosen(array, index)
    if axis is None:
        array, axis = array if array.ndim == 1 else array.reshape(-1), 0
    if not isinstance(axis, int | np.integer) or not -array.ndim <= axis < array.ndim:
        raise ModelError(f"a table of shape {array.shape} has no axis {axis!r}")
    return chosen(array, (*[slice(None)] * (axis % array.ndim), index))


def numpy_take(a: Any, indices: Any, axis: Any = None, out: None = None, mode: str = "raise") -> Expression:
    """By position, whatever the labels."""
    array = as_expression(a)
    if not is_variable_index(indices):
        return move(np.take, array, indices, axis, out, mode)
    if mode not in ("raise", "clip") or out is not None:
        raise ModelError('at a variable index, np.take has the modes "raise" and "clip", and no `out`')
    if axis is not None and not -array.ndim <= axis < array.ndim:
        raise ModelError(f"a table of shape {array.shape} has no axis {axis!r}")
    if mode == "clip":
        last = (array.size if axis is None else array.shape[axis]) - 1
        indices = functions.minimum(functions.maximum(indices, 0), last)
    kept = (None if axis is None or at == axis % array.ndim else own for at, own in enumerate(axes_of(array)))
    return take(pick(array, array.grid, tidy(kept)), as_expression(indices), axis)


def is_variable_index(key: Any) -> bool:
    if isinstance(key, np.ndarray):
        return key.dtype == object and is_variable_index(key.ravel().tolist())
    if isinstance(key, slice) and any(isinstance(end, Expression) for end in (key.start, key.stop)):
        raise MissingEntry(
            "a slice cannot end at an expression. For x[:k].sum() write ((np.arange(n) < k) * x).sum()"
        )
    if not isinstance(key, (list, tuple)):
        return isinstance(key, (Expression, Constraint))
    return not _PLAIN_KEYS.issuperset(map(type, key)) and any(map(is_variable_index, key))


def chosen(array: Expression, keys: tuple[Any, ...]) -> Expression:
    """``array[keys]`` by NumPy's rules, where some of the keys are expressions."""
    if not is_variable_index(keys):
        return array[keys]
    if any(isinstance(key, Constraint) for key in keys):
        raise ModelError(
            "a comparison of variables cannot be a mask. Multiply by it, as in (x * (k >= 1)).sum()"
        )
    gap = next((at for at, key in enumerate(keys) if key is Ellipsis), len(keys))
    keys = (*keys[:gap], *keys[gap + 1 :]) if gap < len(keys) else keys
    if len(keys) > array.ndim or any(key is None for key in keys):
        raise MissingEntry(
            f"a variable index needs one key for each axis at most, and no None; the shape is {array.shape}"
        )
    keys = (*keys[:gap], *[slice(None)] * (array.ndim - len(keys)), *keys[gap:])
    array = array[tuple(key if isinstance(key, slice) else slice(None) for key in keys)]
    used = [at for at, key in enumerate(keys) if not isinstance(key, slice)]
    others = [at for at in range(array.ndim) if at not in used]
    axes = axes_of(array)
    indices, shape, labels = line_up(*(_index(keys[at], array, at) for at in used))
    # Each option is a place in the table, with a product of comparisons that tells whether it is taken.
    owners = np.arange(int(np.prod(shape)))
    places = np.zeros_like(owners)
    tests: list[tuple[Expression, Array]] = []
    for at, index in zip(used, indices, strict=True):
        variable = is_variable_index(keys[at])
        starts, found, test = _options(index, axes[at] if variable else None, array.shape[at])
        counts = np.diff(starts)[owners]
        check_nonzeros(counts.sum())
        options = spans(starts[owners], counts)
        owners, places = owners.repeat(counts), places.repeat(counts) * array.shape[at] + found[options]
        tests = [(earlier, where.repeat(counts)) for earlier, where in tests]
        tests += [] if test is None else [(test, options)]
    rest = tuple(array.shape[at] for at in others)
    grid = array.grid.transpose(*used, *others).reshape(-1, int(np.prod(rest)))
    factors = [pick(test, where) for test, where in tests] or [constant(np.ones(len(owners)))]
    result = _selected(array, grid[places], functions.prod(factors, 0), owners, int(np.prod(shape)))
    result = pick(result, result.grid.reshape(shape + rest))
    result.axes = tidy([*(labels or (None,) * len(shape)), *(axes[at] for at in others)])
    result.boolean = array.boolean
    if used[-1] - used[0] >= len(used) or not used[0]:
        return result
    own = range(len(shape), len(shape) + len(rest))
    return result.transpose((*own[: used[0]], *range(len(shape)), *own[used[0] :]))


def _index(key: Any, array: Expression, axis: int) -> Expression:
    """An index that is data becomes positions."""
    if is_variable_index(key):
        return as_expression(key)
    line = constant(np.arange(array.shape[axis], dtype=np.float64), tidy([axes_of(array)[axis]]))
    return line[key]


def _options(index: Expression, labels: Labels | None, length: int) -> tuple[Array, Array, Expression | None]:
    """For each entry of an index, a run of the places that it may mean, and whether it means each."""
    if is_data(index) and labels is None and np.isin(values_of(index), np.arange(length)).all():
        return np.arange(index.size + 1), values_of(index).astype(np.int64), None
    low, high = _bounds(index, "an index")
    by_label = labels is not None and labels.has_integers
    known = labels.places if labels is not None and by_label else range(length)
    for at in np.flatnonzero((high - low >= length) | by_label | (low < 0) | (high >= length)).tolist():
        if high[at] - low[at] >= length or any(
            v not in known for v in range(int(low[at]), int(high[at]) + 1)
        ):
            has = f"the labels {preview(list(known))}" if by_label else f"the places 0 to {length - 1}"
            has = has if length else "no entries"
            raise MissingEntry(
                f"by its bounds, the index {pick(index, at)!r:.60} runs from {low[at]:.0f} to "
                f"{high[at]:.0f}, but the table has {has}. Tighten the bounds, extend the table, or "
                "index with np.clip(k, first, last)"
            )
    counts = (high - low + 1).astype(np.int64)
    values, tests = _comparisons(index, low.astype(np.int64), counts)
    if isinstance(known, dict):
        values = np.array([known[value] for value in values.tolist()], dtype=np.int64)
    return offsets(counts), values, tests


def _selected(
    array: Expression, positions: Array, taken: Expression, owners: Array, count: int
) -> Expression:
    """[count, width] for each owner, the sum over its options of `taken` times that row of `positions`."""
    width = positions.shape[1]
    check_nonzeros(positions.size)
    targets = (owners[:, None] * width + np.arange(width)).ravel()
    options = np.arange(len(owners)).repeat(width)
    if is_data(array):
        source, columns, data = taken, options, values_of(array)[positions.ravel()]
    else:
        source = functions.where(pick(taken, options), pick(array, positions.ravel()), 0)
        columns, data = np.arange(source.size), np.ones(source.size)
    rows = Rows.from_entries(count * width, targets, columns, data)
    result = LookUp("map", (source,), rows, (count * width,), None, array.whole, False, source.depth)
    result.table, result.positions, result.targets = array, positions.ravel(), targets
    return result


def _bounds(array: Expression, role: str) -> tuple[Array, Array]:
    low, high, whole = index_bounds(array)
    if not whole:
        raise ModelError(f"{role} must be an integer, but {array!r:.60} may be a fraction")
    return low, high


def _comparisons(array: Expression, low: Array, counts: Array) -> tuple[Array, Expression]:
    """Each value of each entry, and 1 where the entry has it."""
    check_nonzeros(counts.sum())
    values = spans(low, counts)
    entries = pick(array, np.arange(array.size).repeat(counts))
    if array.boolean:
        tests = entries * (2 * values - 1) + (1 - values)
        tests.boolean = True
        return values, tests
    return values, (entries == values).indicator()


@dataclass(frozen=True, eq=False, repr=False)
class AllDifferent(Constraint):
    """The body counts repeats along its last axis. As a value, it is 1 where there are none."""

    exhaustive: bool = False
    """There are as many values as entries, so each is taken once."""

    def tightened(self) -> Constraint:
        return Constraint(self.body, "==" if self.exhaustive else "<=", self.name)

    def indicator(self) -> Expression:
        return Constraint(self.body, "<=").indicator().prod(-1)

    def __invert__(self) -> Constraint:
        return self.indicator() <= 0


def all_different(values: Any, axis: int | None = None, *more: NoReturn) -> Constraint:
    """No two of these integers are equal; with `axis`, no two along it.

    >>> from discopt import Integer, Model
    >>> k = Integer("k", 3, upper=2)
    >>> Model().subject_to(all_different(k)).evaluate({k: [2, 0, 1]}).feasible
    True
    """
    if more or isinstance(axis, Expression):
        raise ModelError("all_different takes one array or list, as in all_different([a, b, c])")
    array, groups, shape, axes = functions.reduction(values, axis, False)
    low, high = _bounds(array, "an entry of all_different")
    count, outer = groups.shape[1], axes or (None,) * len(shape)
    if not array.size:
        return AllDifferent(constant(np.zeros((*shape, 0))), "<=")
    span = high.max() - low.min() + 1
    if span <= max(_VALUES_PER_ENTRY * count, _FEW_VALUES) and _are_shifted_entries(array):
        counts = (high - low + 1).astype(np.int64)
        taken, tests = _comparisons(array, low.astype(np.int64), counts)
        group_of = np.empty(array.size, dtype=np.int64)
        group_of[groups] = np.arange(len(groups))[:, None]
        used, places = np.unique(taken, return_inverse=True)
        owners = group_of.repeat(counts) * len(used) + places
        rows = Rows.from_entries(
            len(groups) * len(used), owners, np.arange(len(owners)), np.ones(len(owners))
        )
        uses = linear_map(rows, tests, (*shape, len(used)), (*outer, Labels(used)), True)
        return AllDifferent(uses - 1, "<=", exhaustive=len(used) == count)
    # An entry repeats an earlier one unless it is at least 1 from each.
    check_nonzeros(array.size * count)
    later, earlier = np.tril_indices(count, -1)
    distances = abs(pick(array, groups[:, later]) - pick(array, groups[:, earlier]))
    table = np.full((len(groups), count, max(count - 1, 1)), distances.size)
    table[:, later, earlier] = distances.grid
    nearest = pick(join([distances, constant(np.ones(1))]), table).min(-1)
    return AllDifferent(1 - pick(nearest, nearest.grid.reshape(*shape, count), tidy((*outer, None))), "<=")


def _are_shifted_entries(array: Expression) -> bool:
    """Whether each is a number, or a multiple of one entry of a variable plus a number."""
    if array.depth:
        return False
    circuit = Circuit([array])
    forms = Forms(circuit).of(circuit.outputs)
    return circuit.ranges.fits_float and bool((forms.totals(forms.columns > 0) <= 1).all())
