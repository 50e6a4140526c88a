"""`Derived`: a file's helper variables, which are no decisions but follow from the entries of a variable."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from discopt.expressions.expression import Expression
from discopt.expressions.labels import Labels
from discopt.expressions.matmul import linear_map
from discopt.expressions.operands import constant
from discopt.expressions.shaping import join, pick
from discopt.numerics.rounding import is_whole
from discopt.numerics.rows import Array, Rows, offsets, spans

_AGREEMENT = 1e-6  # Other solvers print their values to about this.


@dataclass(frozen=True, eq=False)
class Derived:
    """Value k is ``signs[k]`` times the largest of its ``counts[k]`` sums. Plain data, so it can be saved."""

    labels: Labels
    signs: Array
    counts: Array
    lengths: Array
    """The number of terms in each sum."""
    weights: Array
    factors: Array
    """[terms, 2] positions in the list of 1, the variable's entries, and the values before this one."""

    @cached_property
    def places(self) -> dict[Hashable, int]:
        """Where each value stands, by its label and by the label's text."""
        return dict([*self.labels.text_places.items(), *self.labels.places.items()])

    def values(self, entries: Array) -> list[float]:
        """All values, given the variable's flat entries; the whole ones as integers."""
        known = np.concatenate([[1.0], entries, np.zeros(len(self.signs))])
        for level in self._levels(len(entries)):
            sums, terms = self._parts(level)
            owners = np.repeat(np.arange(len(sums)), self.lengths[sums])
            products = self.weights[terms] * known[self.factors[terms]].prod(axis=1)
            totals = np.bincount(owners, products, len(sums))
            largest = np.maximum.reduceat(totals, offsets(self.counts[level])[:-1])
            known[1 + len(entries) + level] = self.signs[level] * largest
        return [int(v) if v.is_integer() else v for v in known[1 + len(entries) :].tolist()]

    def named(self, entries: Array) -> dict[str, float]:
        return dict(zip(self.labels.texts, self.values(entries), strict=True))

    def compare(self, entries: Array, given: Mapping[Hashable, object]) -> None:
        """Warn if values were given that are not those which a full set of `entries` determines."""
        if not given or np.isnan(entries).any():
            return
        values = self.values(entries)
        for name, stated in given.items():
            value = values[self.places[name]]
            number = isinstance(stated, int | float | np.number)
            if not number or abs(stated - value) > _AGREEMENT * max(1, abs(value)):  # type: ignore[operator]
                cause = f"{name} follows from the other variables, so it is taken as {value}, not {stated}"
                return warnings.warn(cause, stacklevel=4)

    def expression(self, variable: Expression, wanted: Array) -> Expression:
        """The values at the positions `wanted`, as a vector."""
        first, levels = 1 + variable.size, self._levels(variable.size)
        needed = np.zeros(first + len(self.signs), dtype=bool)
        needed[first + wanted] = True
        for level in reversed(levels):
            needed[self.factors[self._parts(level[needed[first + level]])[1]]] = True

        blocks = [constant(np.ones(1)), variable]
        block_of, place_of = np.ones(len(needed), np.intp), np.arange(len(needed)) - 1
        block_of[0] = place_of[0] = 0

        def gather(positions: Array) -> Expression:
            order = np.argsort(block_of[positions], kind="stable")
            owners, starts = np.unique(block_of[positions[order]], return_index=True)
            groups = np.split(place_of[positions[order]], starts[1:])
            parts = [pick(blocks[k], group) for k, group in zip(owners.tolist(), groups, strict=False)]
            return pick(join(parts or blocks[:1]), np.argsort(order))

        for level in levels:
            level = level[needed[first + level]]
            for count in np.unique(self.counts[level]).tolist():
                group = level[self.counts[level] == count]
                sums, terms = self._parts(group)
                low, high = np.sort(self.factors[terms], axis=1).T
                keys, columns = np.unique(low * len(needed) + high, return_inverse=True)
                low, high = np.divmod(keys, len(needed))
                source = gather(high[low == 0])
                if low.any():
                    source = join([source, gather(low[low > 0]) * gather(high[low > 0])])
                owners = np.repeat(np.arange(len(sums)), self.lengths[sums])
                rows = Rows.from_entries(len(sums), owners, columns, self.weights[terms])
                totals = linear_map(rows, source, (len(group), count), None, bool(is_whole(rows.data).all()))
                block_of[first + group], place_of[first + group] = len(blocks), np.arange(len(group))
                blocks.append(self.signs[group] * (totals.max(axis=1) if count > 1 else totals[:, 0]))
        return gather(first + wanted)

    @cached_property
    def _starts(self) -> tuple[Array, Array]:
        return offsets(self.counts), offsets(self.lengths)

    def _parts(self, values: Array) -> tuple[Array, Array]:
        """The sums of these values, and their terms."""
        sums = spans(self._starts[0][values], self.counts[values])
        return sums, spans(self._starts[1][sums], self.lengths[sums])

    def _levels(self, size: int) -> list[Array]:
        """The values in groups, each of which depends only on those before it."""
        owners = np.repeat(np.repeat(np.arange(len(self.counts)), self.counts), self.lengths)
        terms, sides = np.nonzero(self.factors > size)
        depths = [0] * len(self.counts)
        sources = self.factors[terms, sides] - size - 1
        for owner, source in zip(owners[terms].tolist(), sources.tolist(), strict=True):
            depths[owner] = max(depths[owner], depths[source] + 1)
        return np.split(np.argsort(depths, kind="stable"), np.cumsum(np.bincount(depths))[:-1])
