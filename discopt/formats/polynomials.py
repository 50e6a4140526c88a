"""Every slot of a circuit as a sum of products of literals, for the formats that hold nothing else."""

from __future__ import annotations

from functools import reduce

import numpy as np

from discopt.expressions.circuit import Circuit
from discopt.expressions.operations import Stage
from discopt.expressions.ranges import Ranges
from discopt.formats.text import CannotHold
from discopt.numerics.rows import Rows, offsets, spans
from discopt.program.program import Floats, Indices, Mask

_MOST_FACTORS = 100_000_000  # Multiplying out can be exponential; this many take about 3 GB on the way.
_HIGHEST_POWER = 16  # Past this, the coefficients of most powers no longer fit a double.
_CALLED = {
    "pow": "a root, a quotient or a high power",
    "power": "a variable exponent",
    "max": "maximum or minimum",
}
_CALLED |= {"step": "a comparison used as a value", "call": "a torch function"}


class Polynomials:
    """`slots` has a row for each slot of the circuit, over numbered products.

    Product 0 is the number 1, product 1 + c is column c, and product 1 + size + c is one minus that
    column. Longer ones follow as they arise. A spin s has the binary column (s + 1) / 2.
    """

    def __init__(self, circuit: Circuit, binary: Mask, spin: Mask) -> None:
        self.size = size = len(binary)
        self.binary = np.concatenate([[False], binary, binary])
        columns = np.arange(size)
        self.factors = Rows(
            np.append(0, np.arange(2 * size + 1)), np.append(columns, ~columns), np.ones(2 * size)
        )
        """The factors of each product, as `problem.Terms` has them."""
        own = Rows.single(np.arange(size + 1), np.append(1.0, 1.0 + spin))
        self.slots = Rows.add(own, Rows.constant(np.append(0.0, -1.0 * spin)))
        self._circuit, self._exact = circuit, not circuit.ranges.fits_float
        if self._exact:
            self.slots = self.slots.exact
        self._obstacle = np.full(circuit.size, -1)
        """For a slot that is no polynomial, the stage that is to blame."""
        for number, stage in enumerate(circuit.stages):
            inherited, blame = self._obstacle[stage.arguments], self._obstacle[stage.slots]
            if stage.op == "linear":
                rows = self._combine(stage.parameter)
                np.maximum.at(blame, stage.parameter.owners, inherited)
            else:
                rows, valid = self._function(stage, circuit.ranges)
                blame[:] = np.where(valid, inherited.max(axis=0), number)
            self.slots = Rows.stack([self.slots, rows.exact if self._exact else rows])

    def of(self, forms: Rows) -> Rows:
        """Linear combinations of slots, multiplied out."""
        circuit = self._circuit
        # A function that may be undefined restricts the model even where its value cancels.
        needed = np.append(forms.columns, np.flatnonzero(circuit.ranges.risky & circuit.reached()))
        if (obstacle := self._obstacle[needed].max(initial=-1)) >= 0:
            op = circuit.stages[obstacle].op
            raise CannotHold(f"{_CALLED.get(op, op)}, as this model uses it")
        return self._combine(forms)

    def _combine(self, forms: Rows) -> Rows:
        return (forms.exact if self._exact else forms).times(self.slots).merged()

    def _function(self, stage: Stage, ranges: Ranges) -> tuple[Rows, Mask | bool]:
        """The stage's values, and which of them are polynomials."""
        arguments = [self.slots.take(slots) for slots in stage.arguments]
        first, one = arguments[0], self._constant(np.ones(stage.count))
        if stage.op == "mul":
            return self._product(*arguments), True
        if stage.op == "pow" and stage.parameter in range(_HIGHEST_POWER + 1):
            return reduce(self._product, [first] * int(stage.parameter), one), True
        if stage.op == "where":
            return Rows.add(
                self._product(first, arguments[1]), self._product(_minus(one, first), arguments[2])
            ), True
        if stage.op == "abs" or (stage.op == "max" and len(arguments) == 2):
            # max(a, b) = a + max(0, b - a), either way round.
            second = first.scaled(-1) if stage.op == "abs" else arguments[1]
            rise, rises = self._positive_part(_minus(second, first))
            fall, falls = self._positive_part(_minus(first, second))
            if stage.op == "abs" or (rises | falls).all():
                return Rows.add(
                    Rows.add(first, rise).scaled(rises), Rows.add(second, fall).scaled(~rises)
                ), rises | falls
        if stage.op == "max":
            top = ranges.high[stage.arguments].max(axis=0)
            if (ranges.whole[stage.arguments] & (ranges.low[stage.arguments] >= top - 1)).all():
                # Among values that are all `top` or one less, the maximum falls short only if all do.
                peak = self._constant(top)
                return _minus(peak, reduce(self._product, [_minus(peak, part) for part in arguments])), True
        return one, False

    def _constant(self, values: Floats) -> Rows:
        return Rows.constant(values).exact if self._exact else Rows.constant(values)

    def _product(self, left: Rows, right: Rows) -> Rows:
        left, right = self._as_literals(left), self._as_literals(right)
        counts = right.lengths[left.owners]
        _check_size(counts.sum())
        first, second = np.repeat(np.arange(len(counts)), counts), spans(right.indptr[left.owners], counts)
        parts = np.column_stack([left.columns[first], right.columns[second]])
        products = parts.sum(axis=1)  # Right where either part is the number 1.
        new = parts.all(axis=1)
        products[new] = self._register(parts[new].ravel(), np.full(new.sum(), 2))
        indptr = offsets(left.lengths * right.lengths)
        return Rows(indptr, products, left.data[first] * right.data[second]).merged()

    def _as_literals(self, rows: Rows) -> Rows:
        """Turn ``w - w x`` into one term, so that a product of such stays one term."""
        pairs = np.flatnonzero(rows.lengths == 2)
        first = rows.indptr[pairs]
        literal = rows.columns[first + 1]
        first = first[
            (rows.columns[first] == 0)
            & self._is_literal(literal)
            & (rows.data[first] == -rows.data[first + 1])
        ]
        columns, keep = rows.columns.copy(), np.ones(len(rows.columns), dtype=bool)
        columns[first], keep[first + 1] = self._opposite(columns[first + 1]), False
        return Rows(rows.indptr, columns, rows.data).select(keep)

    def _positive_part(self, rows: Rows) -> tuple[Rows, Mask]:
        """``max(0, row)`` as one product, where a row is positive at just one setting of its bits."""
        constant = rows.columns == 0
        terms = rows.select(~constant)
        top = rows.totals(np.where(constant, rows.data, np.maximum(rows.data, 0)))
        valid = terms.totals(~self._is_literal(terms.columns) | (np.abs(terms.data) < top[terms.owners])) == 0
        terms = terms.select(valid[terms.owners])
        literals = np.where(terms.data > 0, terms.columns, self._opposite(terms.columns))
        products = self._register(literals, terms.lengths)
        products[terms.lengths == 0] = 0
        products[terms.lengths == 1] = literals[terms.indptr[:-1][terms.lengths == 1]]
        return Rows.single(products, np.maximum(top, 0)).merged(), valid

    def _register(self, parts: Indices, counts: Indices) -> Indices:
        """Number new products, each of the next `counts` of `parts`."""
        _check_size(len(self.factors.columns) + self.factors.lengths[parts].sum())
        factors, start = self.factors.take(parts), len(self.factors)
        self.factors = Rows.stack(
            [self.factors, Rows(factors.indptr[offsets(counts)], factors.columns, factors.data)]
        )
        return start + np.arange(len(counts))

    def _is_literal(self, products: Indices) -> Mask:
        return self.binary[np.where(products <= 2 * self.size, products, 0)]

    def _opposite(self, literals: Indices) -> Indices:
        return np.where(literals > self.size, literals - self.size, literals + self.size)


def _minus(left: Rows, right: Rows) -> Rows:
    return Rows.add(left, right.scaled(-1))


def _check_size(factors: int) -> None:
    if factors > _MOST_FACTORS:
        raise CannotHold(f"a product that has more than {_MOST_FACTORS:,} factors when multiplied out")
