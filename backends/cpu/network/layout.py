"""A program with a network, rearranged so that everything one variable affects is next to it.

Linear rows, the quadratic objective and the network all become *sums*: first the m rows, then one more
row that counts undefined terms, then the objective, then the inner sums.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from discopt.backends.cpu.network.tables import Table, starts_of, table
from discopt.backends.cpu.network.tapes import pack_templates
from discopt.program.network import Network, Pairs
from discopt.program.program import Floats, Indices, Program

_EXACT_BITS = 50  # Of float64's 53, leaving room for halving and for the rounding itself.


class Layout(NamedTuple):
    """Item i of a table with a `*_starts` array owns the records ``starts[i]:starts[i + 1]``."""

    faults: int
    """The sum that counts undefined terms: the number of rows."""
    objective: int
    constants: Floats
    """[sums]"""
    entry_starts: NDArray[np.uint32]
    entries: Table
    """By variable: the `sum` it enters and its `weight`. If it also enters in products, row `field` of
    the state holds the weight given the other variables; else `field` is -1."""
    partner_starts: NDArray[np.uint32]
    partners: Table
    """By variable, sorted by the other `variable` of a product: its `weight` and `sum`, and that `field`."""
    run_starts: NDArray[np.uint32]
    runs: Table
    """By variable: its first entries, up to `end`, are leaves of one `layer` that feed one `target` sum."""
    leaves: Table
    """[sums] a leaf is a sum that nothing feeds and only one `term` reads, which has no other argument and
    feeds one sum with `weight`. A flip's effect through leaves needs no bookkeeping."""
    reader_starts: NDArray[np.uint32]
    readers: Table
    """By sum: each `term` that reads it, and its `layer`."""
    feed_starts: NDArray[np.uint32]
    feeds: Table
    """By term: each `sum` it enters, and the `weight`."""
    arguments: NDArray[np.uint32]
    """The sums that terms read, term after term."""
    layers: Table
    steps: Table
    slopes: NDArray[np.uint32]
    """See `templates.pack_templates` for these three."""


def lay_out(program: Program) -> Layout:
    network, rows, size = program.network, program.row_count, program.size
    assert network is not None
    constants, linear, pairs = _polynomials(program, network)
    count = len(constants)

    first_terms = np.cumsum([0, *(len(layer.arguments) for layer in network.layers)])
    arity = np.repeat([layer.arguments.shape[1] for layer in network.layers], np.diff(first_terms)).astype(
        int
    )
    layer_of = np.repeat(np.arange(len(network.layers)), np.diff(first_terms))
    arguments = _renumber(np.concatenate([[], *(layer.arguments.ravel() for layer in network.layers)]), rows)
    reader = np.repeat(np.arange(len(arity)), arity)
    feed = sparse.hstack([sparse.csc_array((count - 1, 0)), *(layer.feed for layer in network.layers)], "csc")
    fed = _renumber(feed.indices, rows)

    simple = (arity[reader] == 1) & (np.diff(feed.indptr)[reader] == 1)
    simple &= (np.bincount(arguments, minlength=count) + 2 * np.bincount(fed, minlength=count))[
        arguments
    ] == 1
    leaf_term, leaf_weight, leaf_kind = np.zeros(count, int), np.zeros(count), np.full(count, -1)
    terms = reader[simple]
    leaf_term[arguments[simple]], leaf_weight[arguments[simple]] = terms, feed.data[feed.indptr[terms]]
    leaf_kind[arguments[simple]] = layer_of[terms] * count + fed[feed.indptr[terms]]

    by_sum = np.argsort(arguments, kind="stable")
    reach = abs(linear).sum(axis=1) + np.bincount(pairs.target, np.abs(pairs.weight), count)
    unit = reach / np.maximum(np.diff(linear.indptr) + np.bincount(pairs.target, minlength=count), 1)
    return Layout(  # type: ignore[call-arg]
        rows,
        rows + 1,
        constants,
        *_by_variable(linear, pairs, leaf_kind, size),
        table(term=(np.uint32, leaf_term), weight=(float, leaf_weight)),
        starts_of(arguments, count),
        table(term=(np.uint32, reader[by_sum]), layer=(np.uint32, layer_of[reader[by_sum]])),
        feed.indptr.astype(np.uint32),
        table(sum=(np.uint32, fed), weight=(float, feed.data)),
        arguments.astype(np.uint32),
        *pack_templates(network.layers, np.delete(unit, rows)),
    )


def _renumber(sums: Any, rows: int) -> Indices:
    """From the network's numbering to the layout's."""
    return sums.astype(np.int64) + (sums >= rows)


def _polynomials(program: Program, network: Network) -> tuple[Floats, sparse.csr_array, Pairs]:
    """Every sum's constant, linear part and products, rounded so that adding them up is exact.

    A sum then depends on the point alone, not on the moves that led there: it is exactly 0 again when
    its variables are, and ``1 / sum`` is undefined rather than huge.
    """
    rows = program.row_count
    head = [program.rows, sparse.csr_array((1, program.size)), sparse.csr_array(program.linear[None])]
    linear = sparse.vstack([*head, network.linear[rows + 1 :]], "csr")
    constants = np.concatenate([np.zeros(rows + 1), [program.offset], network.constant[rows + 1 :]])
    square = sparse.triu(program.quadratic).tocoo()
    own = Pairs(np.full(square.nnz, rows + 1), square.row, square.col, square.data)
    inner = network.pairs._replace(target=_renumber(network.pairs.target, rows))
    pairs = Pairs._make(map(np.concatenate, zip(own, inner, strict=True)))

    reach = abs(linear).sum(axis=1) + np.bincount(pairs.target, np.abs(pairs.weight), len(constants))
    grid = np.ldexp(1.0, np.maximum(np.frexp(reach + np.abs(constants))[1] - _EXACT_BITS, -1000))

    def rounded(values: Floats, sums: Any) -> Floats:
        return np.rint(values / grid[sums]) * grid[sums]

    linear.data = rounded(linear.data, np.repeat(np.arange(len(grid)), np.diff(linear.indptr)))
    return rounded(constants, slice(None)), linear, pairs._replace(weight=rounded(pairs.weight, pairs.target))


def _by_variable(linear: sparse.csr_array, pairs: Pairs, leaf_kind: Indices, size: int) -> tuple[Any, ...]:
    """The entries, partners and runs of a `Layout`, each after its starts."""
    count, single = linear.shape[0], linear.tocoo()
    owner, other = np.concatenate([pairs.first, pairs.second]), np.concatenate([pairs.second, pairs.first])
    target = np.tile(pairs.target, 2)
    keys = np.concatenate([single.col, other]).astype(np.int64) * count + np.concatenate([single.row, target])
    keys, entry_of = np.unique(keys, return_inverse=True)
    variable, entered = np.divmod(keys, count)
    weight = np.bincount(entry_of[: single.nnz], single.data, len(keys))
    in_products = np.bincount(entry_of[single.nnz :], minlength=len(keys)) > 0
    field = np.where(in_products, np.cumsum(in_products) - 1, -1)

    kind = leaf_kind[entered]
    order = np.lexsort((-kind, variable))
    kind = kind[order]
    ends = np.flatnonzero(
        (kind >= 0) & ((np.diff(kind, append=-1) != 0) | (np.diff(variable, append=size) != 0))
    )
    paired = np.argsort(owner.astype(np.int64) * size + other, kind="stable")
    return (
        starts_of(variable, size),
        table(sum=(np.uint32, entered[order]), field=(np.int32, field[order]), weight=(float, weight[order])),
        starts_of(owner, size),
        table(
            variable=(np.uint32, other[paired]),
            sum=(np.uint32, target[paired]),
            field=(np.uint32, field[entry_of[single.nnz :][paired]]),
            weight=(float, np.tile(pairs.weight, 2)[paired]),
        ),
        starts_of(variable[ends], size),
        table(
            end=(np.uint32, ends + 1),
            layer=(np.uint32, kind[ends] // count),
            target=(np.uint32, kind[ends] % count),
        ),
    )
