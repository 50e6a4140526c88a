"""A circuit's slots as forms: linear combinations of the number 1, variable entries and function values."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from discopt.expressions.circuit import Circuit
from discopt.numerics.rows import Array, Rows, offsets


class Forms:
    """With `exact`, coefficients are Python integers where they are whole; otherwise float64."""

    def __init__(self, circuit: Circuit, exact: bool = False) -> None:
        self.circuit, self.exact = circuit, exact
        linear = [stage for stage in circuit.stages if stage.op == "linear"]
        self._definitions = Rows.stack([s.parameter.exact if exact else s.parameter.floats for s in linear])
        self._definition_of = np.full(circuit.size, -1)
        for stage, first in zip(linear, offsets([stage.count for stage in linear]), strict=False):
            self._definition_of[stage.slots] = np.arange(first, first + stage.count)

    def of(self, slots: Array) -> Rows:
        return self.flatten(Rows.single(slots, np.ones(len(slots), dtype=object if self.exact else float)))

    def flatten(self, rows: Rows) -> Rows:
        """Substitute from the top down, so that no intermediate product is formed that is not asked for."""
        finished: list[Rows] = []
        while True:
            pending = self._definition_of[rows.columns] >= 0
            if not pending.any():
                return Rows.add(*finished, rows)
            finished.append(rows.select(~pending))
            rows = rows.select(pending).merged()
            rows = Rows(rows.indptr, self._definition_of[rows.columns], rows.data).times(self._definitions)

    def split(self, forms: Rows) -> tuple[Rows, Rows]:
        """The linear part, and the function values."""
        linear = forms.columns < self.circuit.inputs
        return forms.select(linear), forms.select(~linear)

    def arguments(self, slots: Array) -> Array:
        """[arity, len(slots)] for slots of one stage."""
        stage = self.circuit.stages[self.circuit.stage_of[slots[0]]]
        return stage.arguments[:, slots - stage.start]

    def bounds(self, forms: Rows) -> tuple[Array, Array]:
        ranges = self.circuit.ranges
        with np.errstate(invalid="ignore", over="ignore"):
            ends = forms.data * ranges.low[forms.columns], forms.data * ranges.high[forms.columns]
            return forms.totals(np.minimum(*ends)), forms.totals(np.maximum(*ends))

    @cached_property
    def _factors(self) -> Array:
        """[2, slots] the factors of each product of 0/1 values; 0 for every other slot."""
        factors = np.zeros((2, self.circuit.size), dtype=np.int64)
        for stage in self.circuit.stages:
            if stage.op == "mul":
                factors[:, stage.slots] = stage.arguments * self.circuit.ranges.boolean[stage.arguments].all(
                    axis=0
                )
        return factors

    def is_conjunction(self, slots: Array) -> Array:
        return self._factors[0, slots] > 0

    def literals(self, conjunctions: Array) -> Rows:
        """For each, the slots of the distinct 0/1 values whose product it is, however that was nested."""
        count, found = len(conjunctions), []
        owners, slots = np.arange(count), conjunctions
        while len(slots):
            factors = Rows.from_entries(
                count, owners.repeat(2), self._factors[:, slots].T.ravel(), np.ones(2 * len(slots))
            ).merged()
            forms = self.of(factors.columns)
            lone = (forms.lengths == 1).nonzero()[0]
            entries = forms.indptr[lone]
            nested = (forms.data[entries] == 1) & self.is_conjunction(forms.columns[entries])
            owners, slots = factors.owners[lone[nested]], forms.columns[entries[nested]]
            leaves = np.ones(len(forms), dtype=bool)
            leaves[lone[nested]] = False
            found.append(factors.select(leaves))
        literals = Rows.add(*found)
        return Rows(literals.indptr, literals.columns, np.ones(len(literals.data)))

    def surplus(self, conjunctions: Array) -> Rows:
        """The form u for which each equals ``max(0, u)``."""
        literals = self.literals(conjunctions)
        return self.flatten(Rows.add(literals, Rows.constant(1.0 - literals.lengths)))
