"""A program as forms over its integers and the columns that its terms need."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from discopt.numerics.csr import per_row
from discopt.numerics.rounding import EXACT_INTEGERS, ROUNDING
from discopt.numerics.rows import Rows, offsets, spans
from discopt.program.integers import Integers
from discopt.program.network import Network, Pairs
from discopt.program.pieces import Kind, kind_of
from discopt.program.presolve.whole_rows import is_provable, make_rows_whole
from discopt.program.program import Floats, Indices, Program
from discopt.program.rewriting.capacities import switch_capacities
from discopt.program.rewriting.columns import Columns, constants, minus, shifted, varying
from discopt.program.rewriting.descending import descend
from discopt.program.rewriting.inequalities import Inequalities
from discopt.program.rewriting.nodes import NodeMaker
from discopt.program.structure import find_structure

_MOST_ENTRIES = 4_000_000  # In the arguments of all terms: rewriting them takes a few seconds.
_CONTINUOUS = (
    Kind.HINGE,
    Kind.ABS,
    Kind.MAX,
    Kind.SQUARE,
)  # Adding in another order changes them by as little.


class Rewritten(NamedTuple):
    """Minimise `objective`, and the products of bits if they were kept, with ``lower <= rows <= upper``."""

    integers: Integers
    """They are the columns from 1 on."""
    columns: Columns
    objective: Rows
    rows: Rows
    lower: Floats
    upper: Floats
    tolerance: Floats
    exact: bool
    """No point of the program is lost, and float64 holds every whole row."""

    @property
    def noise(self) -> float:
        """How far rounding within the terms may take the program's value from `objective`."""
        return float(np.abs(self.objective.data) @ self.columns.error[self.objective.columns])

    def over(self, images: Rows, size: int, integral: np.ndarray) -> Program:
        """In other columns, of which `images` gives a form for each of these. Its variables are not bits."""
        rows, objective = (forms.times(images).merged() for forms in (self.rows, self.objective))
        shift, parts = constants(rows), varying(rows)
        lower, upper = self.lower - shift, self.upper - shift
        kept = np.flatnonzero((parts.lengths > 0) | (lower > self.tolerance) | (upper < -self.tolerance))
        matrix = Rows(parts.indptr, parts.columns - 1, parts.data).to_scipy(size)[kept]
        cost = objective.to_scipy(size + 1).toarray()[0]
        sides = lower[kept], upper[kept], self.tolerance[kept]
        loose = Program(cost[1:], sparse.csr_array((size, size)), float(cost[0]), matrix, *sides)
        whole, discrete = (
            make_rows_whole(loose),
            per_row(np.logical_and, integral[matrix.indices], matrix.indptr),
        )
        matrix.data = np.where(discrete.repeat(np.diff(matrix.indptr)), whole.rows.data, matrix.data)
        rounded = np.where(discrete, (whole.lower, whole.upper, whole.tolerance), sides)
        return Program(loose.linear, loose.quadratic, loose.offset, matrix, *rounded)


def can_rewrite(program: Program) -> bool:
    layers = () if program.network is None else program.network.layers
    # With no rows to get through, squares are best left to the sweeps.
    formless = (None, Kind.PRODUCT) if program.row_count else (None, Kind.PRODUCT, Kind.SQUARE)
    return all(kind_of(layer.template) not in formless for layer in layers)


def rewrite(program: Program, keep_products: bool) -> Rewritten | None:
    """`None` if a function has no linear form, or the result would be very large."""
    if not can_rewrite(program):
        return None
    integers, m = Integers.of(program, gated=True), program.row_count
    columns = Columns(integers.high)
    _add_groups(program, integers, columns)
    maker = NodeMaker(columns)
    outer = _outer_sums(program, integers, maker, keep_products)
    if outer is None or not np.isfinite(columns.high).all():
        return None
    rows, objective = outer.between(0, m), outer.between(m, m + 1)
    lower, upper, tolerance = program.lower, program.upper, program.tolerance
    below, above = np.isfinite(lower), np.isfinite(upper)

    movable = program.curved_rows & (below != above) & (tolerance == 0)
    moved, fixed = np.flatnonzero(movable), np.flatnonzero(~movable)
    one_sided = shifted(rows.take(moved), -np.where(above, upper, lower)[moved]).scaled(
        2.0 * above[moved] - 1
    )
    pressing = [objective, rows.take(fixed[above[fixed]]), rows.take(fixed[below[fixed]]).scaled(-1)]
    pressing += [forms.scaled(sign) for forms, _, _ in columns.spelt for sign in (1, -1)]
    cliques = _cliques(program, rows, columns)
    writer = Inequalities(columns, rows.take(cliques))
    new = descend(maker.made, writer, one_sided, Rows.stack(pressing))
    ties = _spelling_rows(columns)
    read = [rows.columns, *(nodes.arguments.columns for nodes in maker.made)]
    rough = bool(np.isin(np.concatenate(read), maker.coarse).any())

    fixed = np.setdiff1d(fixed, cliques[writer.absorbed & (lower[cliques] <= 0)], assume_unique=True)
    added, rows = Rows.stack([new, ties]), rows.take(fixed)
    tolerance = np.append(tolerance[fixed], ROUNDING * columns.reach(added) * ~columns.whole(added))
    lower = np.concatenate([lower[fixed], np.full(len(new), -np.inf), np.zeros(len(ties))])
    upper, rows = np.append(upper[fixed], np.zeros(len(added))), Rows.stack([rows, added])
    rows, kept = switch_capacities(columns, objective, rows, lower, upper)
    rows, lower, upper, tolerance = rows.take(np.flatnonzero(kept)), lower[kept], upper[kept], tolerance[kept]
    tolerance += (tolerance > 0) * rows.totals(np.abs(rows.data) * columns.error[rows.columns])
    fits = bool((columns.reach(rows)[tolerance == 0] < EXACT_INTEGERS).all())
    exact = fits and maker.exact and writer.exact and not rough and is_provable(program)
    return Rewritten(integers, columns, objective, rows, lower, upper, tolerance, exact)


def spelt_values(firsts: Indices, sizes: Indices) -> Rows:
    """The number that each run of one-hot columns spells."""
    return Rows(offsets(sizes), spans(firsts, sizes), spans(0 * sizes, sizes).astype(np.float64))


def _spelling_rows(columns: Columns) -> Rows:
    """Forms that are 0."""
    blocks = []
    for forms, firsts, sizes in columns.spelt:
        values = spelt_values(firsts, sizes)
        blocks += [
            shifted(Rows(values.indptr, values.columns, 1 + 0 * values.data), -1),
            minus(values, forms),
        ]
    return Rows.stack(blocks)


def _add_groups(program: Program, integers: Integers, columns: Columns) -> None:
    structure = find_structure(program)
    members, sizes = 1 + integers.owner[structure.members], np.diff(structure.group_starts)
    plain = per_row(np.logical_and, columns.high[members] == 1, structure.group_starts)
    columns.add_groups(members[plain.repeat(sizes)], sizes[plain])


def _cliques(program: Program, rows: Rows, columns: Columns) -> Indices:
    """The linear rows that let at most one of their bits be 1."""
    odd = (rows.data != 1) | (columns.high[rows.columns] != 1)
    plain = ~program.curved_rows & (program.tolerance == 0) & (rows.totals(odd) == 0)
    return np.flatnonzero(plain & (program.upper == 1) & (rows.lengths > 1))


def _outer_sums(program: Program, integers: Integers, maker: NodeMaker, keep_products: bool) -> Rows | None:
    """Forms for the rows and the objective."""
    m = program.row_count
    network = program.network or Network.empty(m, program.size)
    count, pairs = len(network.constant), network.pairs
    linear = sparse.vstack(
        [program.rows, sparse.csr_array(program.linear[None]), network.linear[m + 1 :]], "csr"
    )
    own = _as_rows(linear[:, integers.first] if len(integers.first) < program.size else linear, 1)
    own = shifted(own, network.constant + program.offset * (np.arange(count) == m))
    square = sparse.triu(program.quadratic, format="coo")
    wide = (integers.high > 1)[integers.owner]
    moved = wide[square.row] | wide[square.col] | (not keep_products)
    more = np.full(moved.sum(), m), square.row[moved], square.col[moved], square.data[moved]
    pairs = Pairs._make(map(np.concatenate, zip(pairs, more, strict=True)))
    # The first bit of an integer speaks for all; in a gate, the integer comes second.
    pairs = Pairs._make(part[integers.leads[pairs.first] & integers.leads[pairs.second]] for part in pairs)
    ends = np.where(wide[pairs.first], [pairs.second, pairs.first], [pairs.first, pairs.second])
    pairs = pairs._replace(first=ends[0], second=ends[1])
    keys, term = np.unique(pairs.first.astype(np.int64) * program.size + pairs.second, return_inverse=True)
    feeds = [sparse.csc_array((pairs.weight, (pairs.target, term)), shape=(count, len(keys)))]
    feed = _as_rows(sparse.hstack(feeds + [layer.feed for layer in network.layers]).tocsr(), 0)
    factors = [Rows.single(1 + integers.owner[bits]) for bits in np.divmod(keys, max(program.size, 1))]
    room = _MOST_ENTRIES - 2 * len(keys)
    if room < 0:
        return None
    values = maker.gates(*factors)

    def sums(chosen: Indices) -> Rows:
        return Rows.add(own.take(chosen), feed.take(chosen).times(values))

    for layer in network.layers:
        distinct, inverse = np.unique(layer.arguments.T, return_inverse=True)
        forms, kind = sums(distinct), kind_of(layer.template)
        if kind in _CONTINUOUS:
            forms = maker.shortened(forms)
        room -= inverse.size + forms.lengths[inverse].sum()
        if room < 0 or kind is None:
            return None
        arguments = [forms.take(places) for places in inverse.reshape(layer.arguments.T.shape)]
        if (terms := maker.terms(kind, arguments)) is None:
            return None
        values = Rows.stack([values, terms])
    return sums(np.arange(m + 1))


def _as_rows(matrix: sparse.csr_array, first_column: int) -> Rows:
    return Rows(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64) + first_column, matrix.data)
