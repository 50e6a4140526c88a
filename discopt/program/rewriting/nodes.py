"""A form for each term of a network: a new column, in the unit that makes it whole, or a form of old ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.numerics.csr import per_row
from discopt.numerics.rounding import is_whole
from discopt.numerics.rows import Rows, offsets
from discopt.numerics.twins import first_twins
from discopt.program.pieces import Kind
from discopt.program.presolve.whole_rows import row_units
from discopt.program.program import Floats, Indices, Mask
from discopt.program.rewriting.columns import Columns, complement, constants, minus, placed, shifted, varying

_MOST_LEVELS = 1e9  # A unit that cuts real data finer than this is an accident of their digits.
_ASKED_SHARE = 1 / 3  # An integer is spelt out if it is compared with this share of its values.


class Nodes(NamedTuple):
    """New columns. Column k is `kind` of the forms ``arguments[starts[k]:starts[k + 1]]``."""

    kind: Kind
    columns: Indices
    arguments: Rows
    starts: Indices


class NodeMaker:
    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self.made: list[Nodes] = []
        self.exact = True
        """False once rounding might decide a comparison."""

    def terms(self, kind: Kind, arguments: list[Rows]) -> Rows:
        """The value of each term, given a form for each of its arguments."""
        first = arguments[0]
        zero = first.select(np.zeros(len(first.data), dtype=bool))
        match kind:
            case Kind.HINGE:
                return self._maxima(Kind.MAX, [first, zero])
            case Kind.ABS:
                return self._maxima(kind, [first, first.scaled(-1)])
            case Kind.MAX:
                return self._maxima(kind, arguments)
            case Kind.STEP:
                return self._steps(first)
            case Kind.ZERO:
                return self._zeros(first)
        return self._choices(first, [*arguments[1:], zero][:2])

    def _in_units(self, forms: Rows, arity: int) -> tuple[Rows, Floats, Mask, Floats]:
        """Each run of forms over its common unit; that unit, whether there is one, and the error in units."""
        columns, starts = self.columns, forms.indptr[::arity]
        units = row_units(forms.data, starts)
        reach, error = (f(forms).reshape(-1, arity).max(axis=1) for f in (columns.reach, columns.noise))
        whole = per_row(np.logical_and, columns.integral[forms.columns], starts, True) & (units > 0)
        whole &= (reach <= _MOST_LEVELS * units) | per_row(np.logical_and, is_whole(forms.data), starts, True)
        units = np.where(whole, units, 1.0)
        data = forms.data / units.repeat(np.diff(starts))
        data = np.where(whole.repeat(np.diff(starts)), np.rint(data), data)
        return Rows(forms.indptr, forms.columns, data), units, whole, error / units

    def _maxima(self, kind: Kind, arguments: list[Rows]) -> Rows:
        count, arity = len(arguments[0]), len(arguments)
        given = _interleaved(arguments)
        forms, units, whole, error = self._in_units(given, arity)
        least, most = (f(forms).reshape(count, arity) for f in (self.columns.least, self.columns.most))
        low, surest = least.max(axis=1), least.argmax(axis=1)
        low = low.clip(0) if kind is Kind.ABS else low
        rivals = most > low[:, None]
        rivals[np.arange(count), surest] = True
        sizes = rivals.sum(axis=1)
        plain, new = np.flatnonzero(sizes == 1), np.flatnonzero(sizes > 1)
        rivals[plain] = False
        kept = shifted(forms.take(np.flatnonzero(rivals)), -low[new].repeat(sizes[new]))
        starts, high = offsets(sizes[new]), (most.max(axis=1) - low)[new]
        made = self.columns.add(
            high, lambda z: per_row(np.maximum, kept.dot(z), starts), whole[new], error[new]
        )
        self.made.append(Nodes(kind, made, kept, starts))
        values = shifted(Rows.single(made), low[new]).scaled(units[new])
        return placed(count, (plain, given.take(plain * arity + surest[plain])), (new, values))

    def _choices(self, tests: Rows, branches: list[Rows]) -> Rows:
        count = len(tests)
        forms, units, whole, error = self._in_units(_interleaved(branches), 2)
        least, most = (f(forms).reshape(count, 2) for f in (self.columns.least, self.columns.most))
        gaps = minus(*branches)
        linear = (varying(gaps).lengths == 0) | (varying(tests).lengths == 0)
        plain, new = np.flatnonzero(linear), np.flatnonzero(~linear)
        low = least.min(axis=1)[new]
        test, then, otherwise = tests.take(new), *(shifted(forms.take(2 * new + at), -low) for at in (0, 1))
        made = self.columns.add(
            most.max(axis=1)[new] - low,
            lambda z: np.where(test.dot(z) > 0.5, then.dot(z), otherwise.dot(z)),
            whole[new],
            error[new],
        )
        self._keep(Kind.WHERE, made, [test, then, otherwise])
        test_, gap = tests.take(plain), gaps.take(plain)
        product = Rows.add(test_.scaled(constants(gap)), varying(gap).scaled(constants(test_)))
        values = shifted(Rows.single(made), low).scaled(units[new])
        return placed(count, (plain, branches[1].take(plain)), (plain, product), (new, values))

    def _steps(self, given: Rows) -> Rows:
        forms, units, whole, _ = self._in_units(varying(given), 1)
        side, error = -constants(given) / units, self.columns.noise(given) / units
        unsure = whole & (error > 0) & (np.abs(side - np.rint(side)) <= error) & (forms.lengths > 0)
        self.exact &= not unsure.any()
        side = np.where(whole, np.floor(side + unsure * error), side + error)
        return self._at_most_zero(shifted(forms, -side))

    def _at_most_zero(self, forms: Rows) -> Rows:
        least, most = self.columns.least(forms), self.columns.most(forms)
        two_valued = (least == 0) & (most == 1) & self.columns.whole(forms)
        plain, new = np.flatnonzero(two_valued), np.flatnonzero((least <= 0) & (most > 0) & ~two_valued)
        tested = forms.take(new)
        made = self.columns.add(np.ones(len(new)), lambda z: tested.dot(z) <= 0)
        self._keep(Kind.STEP, made, [tested])
        values = placed(len(forms), (plain, complement(forms.take(plain))), (new, Rows.single(made)))
        return shifted(values, most <= 0)

    def _zeros(self, given: Rows) -> Rows:
        """Each is written as ``form == level``, for a form that runs from 0 up."""
        columns = self.columns
        forms, units, _, _ = self._in_units(varying(given), 1)
        signs = np.where(
            per_row(np.add, forms.data * (np.diff(forms.owners, prepend=-1) > 0), forms.indptr) < 0, -1, 1
        )
        forms = forms.scaled(signs)
        least = columns.least(forms)
        forms, level = shifted(forms, -least), -constants(given) * signs / units - least
        most, twin = columns.most(forms), first_twins(forms)
        possible = is_whole(level) & (level >= 0) & (level <= most)
        asked = np.bincount(twin[possible], minlength=len(twin))[twin]
        spelt = possible & (most > 1) & (asked > 1) & (asked >= _ASKED_SHARE * (most + 1))
        spelt |= possible & (columns.first_value[columns.lone(forms)] > 0)
        inside = possible & ~spelt & (level > 0) & (level < most)
        listed, new, ends = map(np.flatnonzero, (spelt, inside, possible & ~spelt & ~inside))
        distinct, inverse = np.unique(twin[listed], return_inverse=True)
        values = columns.spell(forms.take(distinct))[inverse] + level[listed].astype(np.int64)
        tested = shifted(forms.take(new), -level[new])
        made = columns.add(np.ones(len(new)), lambda z: tested.dot(z) == 0)
        self._keep(Kind.ZERO, made, [tested])
        outward = shifted(forms.take(ends), -level[ends]).scaled(np.where(level[ends] == 0, 1, -1))
        parts = (listed, Rows.single(values)), (new, Rows.single(made)), (ends, self._at_most_zero(outward))
        return placed(len(given), *parts)

    def _keep(self, kind: Kind, columns: Indices, arguments: list[Rows]) -> None:
        starts = np.arange(len(columns) + 1) * len(arguments)
        self.made.append(Nodes(kind, columns, _interleaved(arguments), starts))


def _interleaved(blocks: list[Rows]) -> Rows:
    """The first form of each block, then the second of each, and so on."""
    order = np.arange(len(blocks) * len(blocks[0])).reshape(len(blocks), len(blocks[0])).T.ravel()
    return Rows.stack(blocks).take(order)
