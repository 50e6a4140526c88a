"""Integers that serve as labels, as in ``w @ (colour[a] == colour[b])`` or ``abs(slot[a] - slot[b]) >= 2``.

If no function reads more than two short integers, each is a table over their values. With a bit for each
value, the tables are products in the objective and clashes in the rows: the model as `OneHot` would write it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from discopt.expressions.circuit import Circuit
from discopt.expressions.forms import Forms
from discopt.expressions.operations import compute_defined
from discopt.expressions.variables import Integer
from discopt.lowering.disguised import RowSet, linearise
from discopt.lowering.margins import with_margins
from discopt.lowering.nesting import split_constant
from discopt.lowering.one_hot import OneHotEncoding
from discopt.numerics.csr import per_row
from discopt.numerics.rows import Array, Rows, offsets
from discopt.program.program import Program

_COMPARING = {"abs", "step", "max"}
_MOST_VALUES, _MOST_CELLS = 64, 6_000_000  # Of an integer, and of all tables: about a tenth of a second.
_FEWEST_BITS = 24  # A smaller model is enumerated sooner as it stands.
_MANY = np.iinfo(np.int64).max


class Tabulated(NamedTuple):
    program: Program
    encoding: OneHotEncoding
    origin: Array


class _Tables:
    """`ends` has the first and the last entry that each slot reads: 0 for none, `_MANY` for more than two."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit, self.ends = circuit, np.zeros((2, circuit.size), dtype=np.int64)
        self.ends[:, : circuit.inputs] = np.arange(circuit.inputs)
        for stage in circuit.stages:
            own = stage.parameter
            if stage.op != "linear":
                read = stage.arguments.T.ravel()
                own = Rows(np.arange(stage.count + 1) * len(stage.arguments), read, np.ones(len(read)))
            self.ends[:, stage.slots] = self.ends_of(own)

    def ends_of(self, forms: Rows) -> Array:
        ends = self.ends[:, forms.columns]
        last = per_row(np.maximum, ends[1], forms.indptr, 0)
        first = np.minimum(per_row(np.minimum, np.where(ends[0], ends[0], _MANY), forms.indptr, 0), last)
        between = ((ends > first[forms.owners]) & (ends < last[forms.owners])).any(axis=0)
        return np.where((forms.totals(np.asarray(between)) > 0) | (last == _MANY), _MANY, [first, last])

    def fill(self, width: int) -> None:
        """A table runs down with its first entry and across with its last; spare cells repeat the edge."""
        circuit, ranges = self.circuit, self.circuit.ranges
        self.cells = np.zeros((circuit.size, width, width))
        low, high = (side[: circuit.inputs, None] for side in (ranges.low, ranges.high))
        self.cells[: circuit.inputs] = np.minimum(low + np.arange(width), high)[:, :, None]
        for stage in circuit.stages:
            first = self.ends[0, stage.slots]
            if stage.op == "linear":
                short = np.flatnonzero(first < _MANY)
                self.cells[stage.start + short] = self.of(stage.parameter.floats.take(short), first[short])
            else:
                arguments = np.array([self._turned(slots, first) for slots in stage.arguments])
                self.cells[stage.slots] = compute_defined(stage.op, stage.parameter, arguments)

    def of(self, forms: Rows, first: Array) -> Array:
        parts, count = self._turned(forms.columns, first[forms.owners]), len(forms.data)
        adding = sparse.csr_array((forms.data, np.arange(count), forms.indptr), shape=(len(forms), count))
        return (adding @ parts.reshape(count, self.cells[0].size)).reshape(len(forms), *self.cells.shape[1:])

    def _turned(self, slots: Array, first: Array) -> Array:
        cells = self.cells[slots]
        return np.where((self.ends[0, slots] == first)[:, None, None], cells, cells.swapaxes(1, 2))


def tabulate(circuit: Circuit, sides: Array, sign: int) -> Tabulated | None:
    """`None` unless the model is of this kind, and some table has no use for the order of the values."""
    ops, ranges = {stage.op for stage in circuit.stages}, circuit.ranges
    if not ops & _COMPARING or ops - _COMPARING - {"linear", "mul", "where"} or not ranges.fits_float:
        return None
    work = circuit.size + sum(stage.arguments.size for stage in circuit.stages) // 2
    if not all(isinstance(variable, Integer) for variable in circuit.variables) or work > _MOST_CELLS:
        return None
    tables, counts = _Tables(circuit), np.zeros(circuit.inputs, dtype=np.int64)
    sizes, compares = (ranges.high - ranges.low + 1)[: circuit.inputs], False
    for stage in (stage for stage in circuit.stages if stage.op != "linear"):
        first, last = ends = tables.ends[:, stage.slots]
        if (last == _MANY).any() or not ranges.whole[stage.arguments].all():
            return None
        counts[ends] = sizes[ends]
        compares |= stage.op in _COMPARING and bool((first < last).any())
    counts[0], width = 0, int(counts.max())
    is_small = np.log2(sizes).sum() < _FEWEST_BITS
    if not compares or is_small or not 2 < width <= _MOST_VALUES or work * width**2 > _MOST_CELLS:
        return None

    forms = Forms(circuit)
    rows = linearise(forms, circuit.outputs[:-1], sides, thrifty=True)
    objective = forms.of(circuit.outputs[-1:]).scaled(sign)
    paired = (tables.ends[0] < tables.ends[1]) & (np.arange(circuit.size) >= circuit.inputs)
    is_clashing = rows.forms.totals(paired[rows.forms.columns]) > 0
    clashing, plain = rows.take(np.flatnonzero(is_clashing)), rows.take(np.flatnonzero(~is_clashing))
    if (tables.ends_of(clashing.forms) == _MANY).any() or clashing.tolerance.any():
        return None
    tables.fill(width)
    terms = objective.select(paired[objective.columns])
    # Bending one way only, a table is convex or concave in a sum, and has better rows as it stands.
    bends = np.diff(np.diff(tables.cells[terms.columns], axis=1), axis=2)
    if not (is_clashing.any() or ((bends > 0).any(axis=(1, 2)) & (bends < 0).any(axis=(1, 2))).any()):
        return None
    return _Writer(tables, counts).write(
        forms, plain, clashing, objective.select(~paired[objective.columns]), terms
    )


class _Writer:
    """Its forms are over the columns that `OneHotEncoding.in_bits` takes."""

    def __init__(self, tables: _Tables, counts: Array) -> None:
        self.tables, self.inputs = tables, tables.circuit.inputs
        self.encoding = OneHotEncoding(tables.circuit.variables, counts[1:])
        self.exists = np.arange(tables.cells.shape[1]) < counts[:, None]
        self.tests = self.inputs + offsets(counts)[:-1]
        """The column that says that each entry is at its lower bound; those for higher values follow."""
        self.exists[0, 0], self.tests[0] = True, 0  # A function of no entry is a multiple of the number 1.
        self.width = self.inputs + int(counts.sum())

    def write(self, forms: Forms, plain: RowSet, clashing: RowSet, rest: Rows, terms: Rows) -> Tabulated:
        encoding = self.encoding
        rows = RowSet.stack([plain._replace(forms=self._linear(plain.forms)), self._clashes(clashing)])
        products, base = self._products(terms)
        lift = encoding.in_bits(Rows.single(np.arange(self.width))).to_scipy(1 + encoding.size)
        products = (lift.T @ products @ lift).tocsr()
        costs = encoding.in_bits(self._linear(rest)).to_scipy(1 + encoding.size).toarray()[0]
        costs[1:] += products[[0]].toarray()[0, 1:] + products[:, [0]].toarray()[1:, 0]
        constants, matrix = split_constant(encoding.in_bits(rows.forms), encoding.size)
        lower, upper = (np.where(side * rows.sides <= 0, 0.0 - constants, -side * np.inf) for side in (1, -1))
        offset = costs[0] + products[0, 0] + base
        program = Program.build(costs[1:], matrix, lower, upper, products=products[1:, 1:], offset=offset)
        program = replace(program, tolerance=rows.tolerance, digits=encoding.as_digits())
        program = with_margins(program, forms, rows.origin)

        entries, levels = np.nonzero(self.exists[1 + encoding.groups])
        members = self.tests[1 + encoding.groups][entries] + levels
        groups = Rows.from_entries(len(encoding.groups), entries, members, np.ones(len(members)))
        ones = np.ones(len(groups))
        program = replace(
            program,
            rows=sparse.vstack(
                [program.rows, split_constant(encoding.in_bits(groups), encoding.size)[1]], "csr"
            ),
            lower=np.append(program.lower, ones),
            upper=np.append(program.upper, ones),
            tolerance=np.append(program.tolerance, 0 * ones),
            doubtful=None if program.doubtful is None else np.append(program.doubtful, ones == 0),
        )
        numbers = len(forms.circuit.outputs) - 1 + np.arange(len(groups))
        return Tabulated(program, encoding, np.append(rows.origin, numbers))

    def _linear(self, forms: Rows) -> Rows:
        """For forms whose functions read one entry at most."""
        functions = forms.select(forms.columns >= self.inputs)
        entries, values = self.tables.ends[0, functions.columns], self.tables.cells[functions.columns, :, 0]
        term, level = np.nonzero(values * self.exists[entries])
        columns = self.tests[entries[term]] + level
        data = functions.data[term] * values[term, level]
        spelt = Rows.from_entries(len(forms), functions.owners[term], columns, data)
        return Rows.add(forms.select(forms.columns < self.inputs), spelt)

    def _clashes(self, rows: RowSet) -> RowSet:
        """For each value of the first entry, a row that rules out the values of the last that break it."""
        first, last = self.tables.ends_of(rows.forms)
        cells, sides = self.tables.of(rows.forms, first), rows.sides[:, None, None]
        broken = (cells > 0) & (sides >= 0) | (cells < 0) & (sides <= 0)
        broken &= self.exists[first, :, None] & self.exists[last, None]
        row, own = np.nonzero(broken.any(axis=2))
        new, other = np.nonzero(broken[row, own])
        others = Rows.from_entries(len(row), new, self.tests[last[row[new]]] + other, np.ones(len(new)))
        clashes = Rows.add(
            Rows.single(self.tests[first[row]] + own), others, Rows.constant(-np.ones(len(row)))
        )
        return RowSet(clashes, np.ones(len(row), dtype=np.int8), np.zeros(len(row)), rows.origin[row])

    def _products(self, terms: Rows) -> tuple[sparse.csr_array, float]:
        """With each table's least or largest value taken out as a constant, whichever leaves fewer."""
        (first, last), cells = self.tables.ends[:, terms.columns], self.tables.cells[terms.columns]
        flat = cells.reshape(len(cells), cells.shape[1] ** 2)
        least, most = flat.min(axis=1, keepdims=True), flat.max(axis=1, keepdims=True)
        base = np.where((flat == most).sum(axis=1) > (flat == least).sum(axis=1), most[:, 0], least[:, 0])
        cells = (cells - base[:, None, None]) * (self.exists[first, :, None] & self.exists[last, None])
        term, own, other = np.nonzero(cells)
        places = self.tests[first[term]] + own, self.tests[last[term]] + other
        data = terms.data[term] * cells[term, own, other]
        return sparse.csr_array((data, places), shape=(self.width, self.width)), float(terms.data @ base)
