"""A form for each term of a network: a new column, in the unit that makes it whole, or a form of old ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.numerics.csr import per_row
from discopt.numerics.rounding import is_whole
from discopt.numerics.rows import Rows, offsets, spans
from discopt.numerics.twins import first_twins
from discopt.program.pieces import Kind, piece
from discopt.program.presolve.whole_rows import row_units
from discopt.program.program import Floats, Indices, Mask
from discopt.program.rewriting.chords import chords
from discopt.program.rewriting.columns import Columns, complement, constants, minus, placed, shifted, varying
from discopt.program.rewriting.common_parts import split_common

_MOST_LEVELS = 1e9  # A unit that cuts real data finer than this is an accident of their digits.
_SHORT = 2  # A longer sum gets a column of its own, so that each chord of its square has two entries.
_ASKED_SHARE = 1 / 3  # An integer is spelt out if it is compared with this share of its values.
_FEWEST_CUTS = 3  # And with so many, if it is by their order.
_MOST_LISTED = 3_000_000  # Entries in the forms of such comparisons.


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
        self.coarse = np.zeros(0, dtype=np.int64)
        """Columns that only come within their `error` of a square, even in whole numbers."""

    def terms(self, kind: Kind, arguments: list[Rows]) -> Rows | None:
        """The value of each term, given a form for each of its arguments; `None` if there is none."""
        listed, groups = self._within_one_group(arguments)
        if not len(listed):
            return self._new_terms(kind, arguments)
        rest = np.delete(np.arange(len(arguments[0])), listed)
        others = self._new_terms(kind, [forms.take(rest) for forms in arguments])
        tables = [self.columns.table(forms.take(listed), groups) for forms in arguments]
        inputs = [t.data + constants(f)[listed][t.owners] for t, f in zip(tables, arguments, strict=True)]
        values = Rows(tables[0].indptr, tables[0].columns, piece(kind, len(arguments)).evaluate(inputs))
        return (
            None if others is None else placed(len(arguments[0]), (listed, _shortest(values)), (rest, others))
        )

    def shortened(self, forms: Rows) -> Rows:
        """The same forms, with a column for a long part that they share, or a number if groups fix it."""
        if (found := split_common(forms)) is None:
            return forms
        level, step, base, error = self._from_zero(found[0])
        if not self.columns.whole(level).all():
            return forms
        value = Rows.constant(base)
        if self.columns.most(level).any():
            value = Rows.add(value, Rows.single(self._named(level, error), step))
        return Rows.add(found[1], value.take(np.zeros(len(forms), dtype=np.int64)))

    def _named(self, levels: Rows, error: Floats | float = 0.0) -> Indices:
        """A column for each whole form that runs from 0 up: the maximum of it alone."""
        named = self.columns.add(self.columns.most(levels), levels.dot, True, error)
        self._keep(Kind.MAX, named, [levels])
        return named

    def _within_one_group(self, arguments: list[Rows]) -> tuple[Indices, Indices]:
        """The terms that one group alone decides, and that group. They are linear in its members."""
        ends = np.array([self.columns.groups(forms) for forms in arguments])
        group = ends.max(axis=(0, 1))
        fixed = np.array([(varying(forms).lengths == 0) & self.columns.whole(forms) for forms in arguments])
        listed = np.flatnonzero(((ends == group).all(axis=1) | fixed).all(axis=0) & (group >= 0))
        return listed, group[listed]

    def _new_terms(self, kind: Kind, arguments: list[Rows]) -> Rows | None:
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
            case Kind.GATE:
                return self.gates(first, arguments[1])
            case Kind.WHERE:
                return self._cases(first, arguments[1], arguments[2])
        return self._squares(first) if kind is Kind.SQUARE else None

    def gates(self, tests: Rows, amounts: Rows) -> Rows:
        """Products of a test, or its opposite, with multiples of one amount share a column."""
        levels, steps, bases, error = self._from_zero(amounts)
        opposite = _leading(varying(tests)) < 0
        signs = 1.0 - 2 * opposite
        own = shifted(tests.scaled(signs), opposite)
        keys = first_twins(own) * len(tests) + first_twins(levels)
        _, firsts, term = np.unique(keys, return_index=True, return_inverse=True)
        worst = np.zeros(len(firsts))
        np.maximum.at(worst, term, error)
        level = levels.take(firsts)
        products = self._choices(own.take(firsts), [level, level.scaled(0).merged()], worst).take(term)
        return Rows.add(products.scaled(signs * steps), levels.scaled(opposite * steps), tests.scaled(bases))

    def _cases(self, tests: Rows, then: Rows, otherwise: Rows) -> Rows:
        """Where both branches follow one amount, as two prices do, a gate on it is all that is needed."""
        one, other = (self._from_zero(branch)[0] for branch in (then, otherwise))
        alike = (minus(one, other).lengths == 0) | (one.lengths == 0) | (other.lengths == 0)
        gated, rest = np.flatnonzero(alike), np.flatnonzero(~alike)
        gates = self.gates(tests.take(gated), minus(then, otherwise).take(gated))
        chosen = self._choices(tests.take(rest), [then.take(rest), otherwise.take(rest)])
        return placed(len(tests), (gated, otherwise.take(gated)), (gated, gates), (rest, chosen))

    def _from_zero(self, given: Rows) -> tuple[Rows, Floats, Floats, Floats]:
        """Each as ``step * level + base``, with a level that runs from 0 up; and its error in steps."""
        forms, units, _, _ = self._in_units(varying(given), 1)
        signs = np.where(_leading(forms) < 0, -1.0, 1.0)
        forms, steps = forms.scaled(signs), signs * units
        least = self.columns.least(forms)
        return (
            shifted(forms, -least),
            steps,
            constants(given) + steps * least,
            self.columns.noise(given) / units,
        )

    def _squares(self, given: Rows) -> Rows | None:
        """The square of an integer is the largest of its chords, taken from where it is least."""
        columns = self.columns
        levels, steps, bases, error = self._from_zero(given)
        widths = columns.most(levels)
        lowest = np.clip(np.rint(-bases / steps), 0, widths)
        found = chords(-lowest, widths - lowest) if columns.whole(levels).all() else None
        if found is None:
            return None
        long = np.flatnonzero((varying(levels).lengths > _SHORT) & (widths > _SHORT))
        named = self._named(levels.take(long))
        short = np.delete(np.arange(len(given)), long)
        away = shifted(placed(len(given), (short, levels.take(short)), (long, Rows.single(named))), -lowest)
        lines = shifted(away.take(found.owners).scaled(found.near + found.far), -found.near * found.far)
        reach, bases = np.maximum(lowest, widths - lowest), bases + steps * lowest
        error = found.excess + 4 * error * (reach + np.abs(bases / steps) + error)
        made = columns.add(reach**2, lambda z: per_row(np.maximum, lines.dot(z), found.starts), True, error)
        self.made.append(Nodes(Kind.MAX, made, lines, found.starts))
        self.coarse = np.append(self.coarse, made[found.excess > 0])
        return shifted(Rows.add(Rows.single(made, steps**2), away.scaled(2 * steps * bases)), bases**2)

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

    def _choices(self, tests: Rows, branches: list[Rows], inherited: Floats | float = 0.0) -> Rows:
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
            (error + inherited / units)[new],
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
        forms = shifted(forms, -side)
        listed, values = self._often_compared(forms)
        rest = np.delete(np.arange(len(forms)), listed)
        return placed(len(forms), (listed, values), (rest, self._at_most_zero(forms.take(rest))))

    def _often_compared(self, forms: Rows) -> tuple[Indices, Rows]:
        """``[form <= 0]`` for integers that meet many of their own values, as a start meets each hour."""
        columns, parts = self.columns, varying(forms)
        signs = _leading(parts)
        integer = columns.lone(parts.scaled(signs)) * (np.abs(signs) == 1)
        integer *= (integer < columns.inputs) & (columns.high[integer] > _SHORT)
        sizes = columns.high[integer].astype(np.int64) + 1
        cuts = np.clip(-constants(forms) * signs + (signs > 0), 0, sizes).astype(np.int64)
        asked = np.bincount(np.unique([integer, cuts], axis=1)[0], minlength=len(columns))[integer]
        often = (asked >= np.maximum(_ASKED_SHARE * sizes, _FEWEST_CUTS)) | (columns.first_value[integer] > 0)
        listed = np.flatnonzero(often & (integer > 0))
        listed = listed[: len(listed) * (sizes[listed].sum() <= _MOST_LISTED)]
        distinct, inverse = np.unique(integer[listed], return_inverse=True)
        firsts, sizes = columns.spell(Rows.single(distinct))[inverse], sizes[listed]
        holds = (spans(0 * sizes, sizes) < cuts[listed].repeat(sizes)) == (signs[listed] > 0).repeat(sizes)
        return listed, _shortest(Rows(offsets(sizes), spans(firsts, sizes), 1.0 * holds))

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
        signs = np.where(_leading(forms) < 0, -1, 1)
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


def _shortest(tables: Rows) -> Rows:
    """Forms over all members of a group, with their least or largest value taken out as a constant."""
    least, most = (per_row(end, tables.data, tables.indptr) for end in (np.minimum, np.maximum))
    votes = [tables.totals(tables.data == end[tables.owners]) for end in (least, most)]
    base = np.where(votes[1] > _SHORT * votes[0], most, least)
    return shifted(Rows(tables.indptr, tables.columns, tables.data - base[tables.owners]), base)


def _leading(forms: Rows) -> Floats:
    """The first coefficient of each; 0 if it has none."""
    return forms.totals(forms.data * (np.diff(forms.owners, prepend=-1) > 0))


def _interleaved(blocks: list[Rows]) -> Rows:
    """The first form of each block, then the second of each, and so on."""
    order = np.arange(len(blocks) * len(blocks[0])).reshape(len(blocks), len(blocks[0])).T.ravel()
    return Rows.stack(blocks).take(order)
