"""The rows that hold a new column from below (its *floor*) or from above (its *ceiling*).

Each method takes forms `y` for the columns: a column that only one short row presses on is left out, and
the room that this row gives it stands in its place.
"""

from __future__ import annotations

import numpy as np

from discopt.numerics.csr import per_row
from discopt.numerics.rows import Rows, offsets, spans
from discopt.program.pieces import Kind
from discopt.program.program import Indices, Mask
from discopt.program.rewriting.columns import complement, constants, minus, placed, shifted, varying
from discopt.program.rewriting.implications import Implications

_MARGIN = 1e-9  # Of its reach: by this a real form must be above 0 to count as such.
_MOST_VALUES, _MOST_CLASHES = 64, 400_000  # For two integers that differ to get a row for each value.
_MOST_MEETINGS = 5_000_000  # Pairs of members that are compared to do the same for two groups.


class Inequalities(Implications):
    exact = True
    """False once a row may cut off a point of the program."""

    def hold(self, kind: Kind, y: Rows, arguments: Rows, starts: Indices, from_below: bool) -> None:
        if kind is Kind.WHERE:
            test, then, otherwise = (arguments.take(starts[:-1] + at) for at in range(3))
            self._choice(y, test, then, otherwise, 1 if from_below else -1)
        elif kind in (Kind.STEP, Kind.ZERO):
            test = complement(y) if from_below else y
            self.require(shifted(test, -1))
            (self._step if kind is Kind.STEP else self._zero)(test, arguments, holds=not from_below)
        elif from_below:
            self.require(minus(arguments, y.take(_owners(starts))))
        else:
            self._ceiling(kind, y, arguments, starts)

    def _choice(self, y: Rows, test: Rows, then: Rows, otherwise: Rows, sign: int) -> None:
        for chosen, own, other in ((test, then, otherwise), (complement(test), otherwise, then)):
            gap = self.columns.most(minus(own, other).scaled(sign))
            self.require_if(chosen, minus(own, y).scaled(sign), gap)

    def _step(self, test: Rows, u: Rows, holds: bool) -> None:
        if not holds:
            whole = self.columns.whole(u)
            self.exact &= bool(whole.all())
            u = shifted(u.scaled(-1), np.where(whole, 1.0, _MARGIN * self.columns.reach(u)))
        self.require_if(test, u)

    def _zero(self, test: Rows, u: Rows, holds: bool) -> None:
        rest = np.flatnonzero(~self._by_value(test, u, holds))
        test, u = test.take(rest), u.take(rest)
        if holds:
            self.require_if(test, u)
            self.require_if(test, u.scaled(-1))
            return
        above = Rows.single(self.columns.add(np.ones(len(u)), lambda z: u.dot(z) > 0))
        self.require_if(shifted(Rows.add(test, above), -1), complement(u))
        self.require_if(minus(test, above), shifted(u, 1))

    def _by_value(self, test: Rows, u: Rows, equal: bool) -> Mask:
        """Compare two short integers, or two groups, value by value. Returns which forms were such."""
        return self._by_level(test, u, equal) | self._by_member(test, u, equal)

    def _by_member(self, test: Rows, u: Rows, equal: bool) -> Mask:
        first, last = self.columns.groups(u)
        chosen = np.flatnonzero(first < last)
        left, right = (self.columns.table(u.take(chosen), end[chosen]) for end in (first, last))
        if not 0 < left.lengths @ right.lengths <= _MOST_MEETINGS:
            return np.zeros(len(u), dtype=bool)
        pairs = right.take(left.owners)
        pairs = pairs.select(pairs.data + (left.data + constants(u)[chosen][left.owners])[pairs.owners] == 0)
        partners = Rows(pairs.indptr, pairs.columns, np.full(len(pairs.data), -1.0 if equal else 1.0))
        forms = Rows.add(test.take(chosen[left.owners]), Rows.single(left.columns), partners)
        self.require(shifted(forms, -1 if equal else -2))
        return first < last

    def _by_level(self, test: Rows, u: Rows, equal: bool) -> Mask:
        parts, high = varying(u), self.columns.high
        short = (np.abs(parts.data) == 1) & (high[parts.columns] < _MOST_VALUES)
        short &= parts.columns < self.columns.inputs
        done = (parts.lengths == 2) & (parts.totals(short) == 2) & (parts.totals(parts.data) == 0)
        done &= self.columns.whole(u)
        chosen = np.flatnonzero(done)
        left, right = (parts.totals(parts.columns * (parts.data == sign))[chosen] for sign in (1, -1))
        sizes = high[left].astype(np.int64) + 1
        if not 0 < sizes.sum() <= _MOST_CLASHES:
            return np.zeros(len(u), dtype=bool)
        distinct, inverse = np.unique(np.append(left, right), return_inverse=True)
        firsts = self.columns.spell(Rows.single(distinct))[inverse].reshape(2, -1).repeat(sizes, axis=1)
        level = spans(0 * sizes, sizes)
        match = level + constants(u)[chosen].astype(np.int64).repeat(sizes)
        exists = (match >= 0) & (match <= high[right].repeat(sizes))
        partner = Rows.single((firsts[1] + match) * exists, exists * (-1.0 if equal else 1.0))
        forms = Rows.add(test.take(chosen.repeat(sizes)), Rows.single(firsts[0] + level), partner)
        self.require(shifted(forms, -1 if equal else -2))
        return done

    def _ceiling(self, kind: Kind, y: Rows, arguments: Rows, starts: Indices) -> None:
        """``y <= max(arguments)``, where the maximum is never below 0."""
        columns, sizes = self.columns, np.diff(starts)
        parts, most = varying(arguments), columns.most(arguments)
        top, rivals = per_row(np.maximum, most, starts), per_row(np.add, 1 * (most > 0), starts)
        whole = columns.whole(y) & per_row(np.logical_and, columns.whole(arguments), starts)
        left = np.ones(len(y), dtype=bool)
        if kind is Kind.ABS:
            differ = np.flatnonzero(whole & (columns.most(y) <= 1))
            left[differ] = ~self._by_value(y.take(differ), arguments.take(starts[differ]), equal=False)

        conjunction = left & whole & (top == 1) & (rivals == 1)
        test = y.take(np.flatnonzero(conjunction))
        self.require(shifted(test, -1))
        self.require_if(
            test, complement(arguments.take(np.flatnonzero(conjunction.repeat(sizes) & (most > 0))))
        )
        left &= ~conjunction

        binary = columns.integral[parts.columns] & (columns.high[parts.columns] == 1)
        two_valued = (parts.lengths <= 1) & (parts.totals(~binary) == 0)
        listed = per_row(np.logical_and, two_valued, starts)
        for chosen, rule in ((listed, self._best_offer), (~listed, self._some_argument)):
            terms = np.flatnonzero(left & chosen)
            if len(terms):
                rule(y.take(terms), arguments.take(spans(starts[terms], sizes[terms])), offsets(sizes[terms]))

    def _best_offer(self, y: Rows, arguments: Rows, starts: Indices) -> None:
        """Each argument hangs on one bit, as the distance to a site that may be open: assign to one."""
        most = self.columns.most(arguments)
        useful = np.flatnonzero((most > 0) & (varying(arguments).lengths > 0))
        owners, most, bits = _owners(starts)[useful], most[useful], varying(arguments.take(useful))
        literals = shifted(Rows.single(bits.columns, np.sign(bits.data)), bits.data < 0)
        ends = offsets(np.bincount(owners, minlength=len(y)))

        def recipe(z: np.ndarray) -> np.ndarray:
            offers = most * literals.dot(z)
            return _first_largest(offers, ends) & (offers > 0)

        picks = self.columns.add(np.ones(len(useful)), recipe)
        self.require(minus(Rows.single(picks), literals))
        self.require(shifted(Rows(ends, picks, np.ones(len(picks))), -1))
        self.require(minus(y, Rows(ends, picks, most)))

    def _some_argument(self, y: Rows, arguments: Rows, starts: Indices) -> None:
        """An indicator for each argument says that it is the largest; the last one's is what is left."""
        columns, owners = self.columns, _owners(starts)
        own = np.delete(np.arange(len(arguments)), starts[1:] - 1)
        picks = columns.add(np.ones(len(own)), lambda z: _first_largest(arguments.dot(z), starts)[own])
        last = complement(Rows(starts - np.arange(len(starts)), picks, np.ones(len(picks))))
        self.require(last.scaled(-1))
        tests = placed(len(arguments), (own, Rows.single(picks)), (starts[1:] - 1, last))
        gap = per_row(np.maximum, columns.most(arguments), starts)[owners] - columns.least(arguments)
        paired = np.flatnonzero(np.diff(starts)[owners] == 2)
        others = paired.reshape(-1, 2)[:, ::-1].ravel()
        gap[paired] = columns.most(minus(arguments.take(others), arguments.take(paired)))
        self.require_if(tests, minus(y.take(owners), arguments), gap)


def _owners(starts: Indices) -> Indices:
    return np.arange(len(starts) - 1).repeat(np.diff(starts))


def _first_largest(values: np.ndarray, starts: Indices) -> Mask:
    owners = _owners(starts)
    ties = np.flatnonzero(values == per_row(np.maximum, values, starts)[owners])
    first = np.zeros(len(values), dtype=bool)
    first[ties[np.diff(owners[ties], prepend=-1) > 0]] = True
    return first
