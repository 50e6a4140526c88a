"""Rows for "if this is 1, that is at most 0", as tight as the bounds and the program's own cliques allow."""

from __future__ import annotations

from typing import Any

import numpy as np

from discopt.numerics.csr import per_row
from discopt.numerics.rows import Rows
from discopt.program.program import Indices, Mask
from discopt.program.rewriting.columns import Columns, complement, constants, minus, shifted, varying

_CLIQUE_WORK = 5_000_000  # Entries visited to find the cliques within one batch of forms.


class Implications:
    """Collects rows ``form <= 0``."""

    def __init__(self, columns: Columns, cliques: Rows) -> None:
        """At most one column of each of the `cliques` is 1."""
        self.columns, self.cliques = columns, cliques
        self.rows: list[Rows] = []
        self.absorbed = np.zeros(len(cliques), dtype=bool)
        """Cliques that a new row implies."""

    def require(self, forms: Rows) -> None:
        self.rows.append(forms.take(np.flatnonzero(self.columns.most(forms) > 0)))

    def require_if(self, tests: Rows, forms: Rows, otherwise: Any = None) -> None:
        """A test is whole and at most 1. If it is 0 or 1, `otherwise` may bound the form where it is 0."""
        big = self.columns.most(forms)
        big = big.clip(0) if otherwise is None else np.minimum(big, otherwise)
        pinned = self._pins_all(forms) & (big > 0)
        rest = np.flatnonzero(~pinned)
        self.require(minus(forms.take(rest), complement(tests.take(rest)).scaled(big[rest])))
        if pinned.any():
            chosen = np.flatnonzero(pinned)
            self._pin(complement(tests.take(chosen)), varying(forms.take(chosen)))

    def _pins_all(self, forms: Rows) -> Mask:
        """Whether a form is at most 0 just where each of several columns is at its best end."""
        parts = varying(forms)
        least = constants(forms) + parts.totals(parts.data.clip(None, 0) * self.columns.high[parts.columns])
        smallest = per_row(np.minimum, np.abs(parts.data), parts.indptr)
        return self.columns.whole(forms) & (parts.lengths > 1) & (least <= 0) & (least + smallest > 0)

    def _pin(self, freedom: Rows, forms: Rows) -> None:
        """A row for each column, or each clique of them, in place of one with a large coefficient."""
        single = np.flatnonzero(~self._pin_cliques(freedom, forms))
        columns, falling = forms.columns[single], forms.data[single] < 0
        high = self.columns.high[columns]
        distance = shifted(Rows.single(columns, 1.0 - 2 * falling), high * falling)
        self.require(minus(distance, freedom.take(forms.owners[single]).scaled(high)))

    def _pin_cliques(self, freedom: Rows, forms: Rows) -> Mask:
        """Returns which entries they cover."""
        cliques, width = self.cliques, len(self.columns)
        covered, rising = np.zeros(len(forms.data), dtype=bool), np.flatnonzero(forms.data > 0)
        homes = Rows.from_entries(width, cliques.columns, cliques.owners, cliques.data)
        if not 0 < homes.lengths[forms.columns[rising]].sum() <= _CLIQUE_WORK:
            return covered
        found = homes.take(forms.columns[rising])
        entries: Indices = rising[found.owners]
        keys = forms.owners[entries] * len(cliques) + found.columns
        keys, meeting, shared = np.unique(keys, return_inverse=True, return_counts=True)
        owner, clique = np.divmod(keys, len(cliques))
        chosen = np.flatnonzero((shared > 1) & (2 * shared >= cliques.lengths[clique]))
        parts = Rows.from_entries(len(keys), meeting, forms.columns[entries], np.ones(len(entries)))
        room = freedom.take(owner[chosen])
        self.require(minus(parts.take(chosen), room))
        implied = (shared == cliques.lengths[clique])[chosen] & (self.columns.most(room) <= 1)
        self.absorbed[clique[chosen[implied]]] = True
        covered[entries[np.isin(meeting, chosen)]] = True
        return covered
