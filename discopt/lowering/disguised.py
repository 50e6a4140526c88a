"""Rows that are linear in disguise, such as ``a | b``, ``abs(e) <= k`` or ``implies(b, e <= k)``.

A row with one function value f is read as ``weight * f + rest <= 0`` and replaced by rows that allow exactly
the same points, until no rule applies.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from discopt.expressions.forms import Forms
from discopt.expressions.operations import LARGEST_TERM, Stage
from discopt.numerics.rounding import is_whole
from discopt.numerics.rows import Array, Rows

_LEAST_ROOM, _GROWTH = 200_000, 16  # Entries that new rows may hold: so many, and so many times the model's.
_LARGEST_BIG_M = 2.0**40  # Leaves float64 room to add up a row of such integers exactly.


class RowSet(NamedTuple):
    forms: Rows
    sides: Array
    """1 for ``form <= 0``, -1 for ``form >= 0``, 0 for both."""
    tolerance: Array
    origin: Array
    """The model's row that each comes from."""

    def take(self, rows: Array) -> RowSet:
        return RowSet(self.forms.take(rows), self.sides[rows], self.tolerance[rows], self.origin[rows])

    @classmethod
    def stack(cls, sets: list[RowSet]) -> RowSet:
        forms, *others = zip(*sets, strict=True)
        return cls(Rows.stack(forms), *map(np.concatenate, others))


class _Replacement(NamedTuple):
    """New rows ``form <= 0``, or ``== 0``, for the rows at `places`."""

    places: Array
    forms: Rows
    tolerance: Array | float = 0.0
    equal: bool = False


def linearise(forms: Forms, slots: Array, sides: Array, thrifty: bool = False) -> RowSet:
    """The rows of a program, from the slots and sides of the model's.

    A nest of maxima gives a row for each path through it. If `thrifty`, it does so only while they are few.
    """
    rows = RowSet(forms.of(slots), sides, forms.circuit.ranges.tolerance(slots), np.arange(len(slots)))
    if not (rows.forms.columns >= forms.circuit.inputs).any():
        return rows
    room = _LEAST_ROOM + _GROWTH * sum(stage.arguments.size for stage in forms.circuit.stages)
    found = _replace_all(forms, rows, room if thrifty else math.inf, True)
    found = found or _replace_all(forms, rows, math.inf, False)
    assert found is not None
    return found


def _replace_all(forms: Forms, rows: RowSet, room: float, shared: bool) -> RowSet | None:
    """`None` if that takes more entries than there is `room` for. `shared` lets many rows open one nest."""
    finished, opened = [], np.zeros(forms.circuit.size, dtype=np.int64)
    while len(rows.sides):
        rows = _split_equalities(forms, rows)
        rest, functions = forms.split(rows.forms.scaled(rows.sides))
        candidates = np.flatnonzero((functions.lengths == 1) & (rows.sides != 0))
        if not shared:
            slots = functions.columns[functions.indptr[candidates]]
            np.add.at(opened, slots, 1)
            candidates = candidates[opened[slots] == 1]
        slots, weights = (part[functions.indptr[candidates]] for part in (functions.columns, functions.data))
        stages = forms.circuit.stage_of[slots]
        kept, fresh = np.ones(len(rows.sides), dtype=bool), [rows.take(candidates[:0])]
        for stage in np.unique(stages):
            chosen = np.flatnonzero(stages == stage)
            given = rest.take(candidates[chosen]), slots[chosen], weights[chosen]
            for places, new, tolerance, equal in _replace(forms, forms.circuit.stages[stage], *given):
                if (room := room - len(new.data)) < 0:
                    return None
                old = candidates[chosen[places]]
                kept[old] = False
                sides = np.full(len(old), 0 if equal else 1, dtype=np.int8)
                added = RowSet(new, sides, rows.tolerance[old] + tolerance, rows.origin[old])
                fresh.append(added.take(np.flatnonzero(equal | ~(forms.bounds(new)[1] <= 0))))
        finished.append(rows.take(np.flatnonzero(kept)))
        rows = RowSet.stack(fresh)
    rows = RowSet.stack(finished)
    return rows.take(rows.origin.argsort(kind="stable"))


def _split_equalities(forms: Forms, rows: RowSet) -> RowSet:
    """An equality on one function: one inequality if the other always holds, or two on a conjunction."""
    functions = forms.split(rows.forms)[1]
    chosen = np.flatnonzero((functions.lengths == 1) & (rows.sides == 0))
    if not len(chosen):
        return rows
    low, high = forms.bounds(rows.forms.take(chosen))
    conjunction = forms.is_conjunction(functions.columns[functions.indptr[chosen]])
    sides = rows.sides.copy()
    sides[chosen] = np.where(high <= 0, -1, (low >= 0) | conjunction)
    mirrored = rows.take(chosen[conjunction & ~(high <= 0) & ~(low >= 0)])
    return RowSet.stack([rows._replace(sides=sides), mirrored._replace(sides=mirrored.sides - 1)])


def _replace(forms: Forms, stage: Stage, rest: Rows, slots: Array, weights: Array) -> Iterator[_Replacement]:
    ranges = forms.circuit.ranges
    arguments = forms.arguments(slots)

    def instead(places: Array, values: Rows, sign: int = 1) -> _Replacement:
        return _Replacement(places, Rows.add(rest.take(places), values.scaled(sign * weights[places])))

    if stage.op == "max":
        places = np.flatnonzero(weights > 0)
        yield from (instead(places, forms.of(argument[places])) for argument in arguments)
    elif stage.op == "abs" or (stage.op == "pow" and stage.parameter == 2):
        # The square of -1, 0 or 1 is its absolute value.
        absolute = (weights > 0) & ((stage.op == "abs") | ranges.boolean[slots])
        places = np.flatnonzero(absolute & (rest.lengths == 0))
        yield instead(places, forms.of(arguments[0, places]))._replace(equal=True)
        places = np.flatnonzero(absolute & (rest.lengths > 0))
        yield from (instead(places, forms.of(arguments[0, places]), sign) for sign in (1, -1))
    elif stage.op == "mul":
        # A conjunction is the larger of 0 and its surplus, and the smallest of its literals.
        places = np.flatnonzero(forms.is_conjunction(slots) & (weights > 0))
        if len(places):
            yield _Replacement(places, rest.take(places))
            yield instead(places, forms.surplus(slots[places]))
        places = np.flatnonzero(forms.is_conjunction(slots) & (weights < 0))
        if len(places):
            literals = forms.literals(slots[places])
            yield instead(places[literals.owners], forms.of(literals.columns))
    elif stage.op == "step":
        yield _big_m(forms, rest, arguments[0], weights)


def _big_m(forms: Forms, rest: Rows, tested: Array, weights: Array) -> _Replacement:
    """``need <= [u <= 0]``, for an integer need of at most 1, is ``u <= M * (1 - need)`` with M = max u."""
    ranges = forms.circuit.ranges
    whole = ranges.whole[tested]
    # For an integer u, [u <= 0] is 1 - [1 - u <= 0].
    mirrored = 1.0 * ((weights == 1) & whole)
    u = Rows.add(forms.of(tested).scaled(1 - 2 * mirrored), Rows.constant(mirrored))
    need = Rows.add(rest, Rows.constant(mirrored))
    big = np.maximum(forms.bounds(u)[1], 0)
    places = np.flatnonzero(
        ((weights == -1) | (mirrored == 1))
        & (need.totals(~is_whole(need.data)) == 0)
        & (forms.bounds(need)[1] <= 1)
        & (big <= np.where(whole, _LARGEST_BIG_M, LARGEST_TERM * ranges.magnitude[tested]))
    )
    row = Rows.add(u.take(places), need.take(places).scaled(big[places]), Rows.constant(-big[places]))
    return _Replacement(places, row, ranges.tolerance(tested[places]))
