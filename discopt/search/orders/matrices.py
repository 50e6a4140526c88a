"""An objective over a grid as a few pairs of matrices: one between items, and one between places.

Arrange the coefficient of "item i in place k and item j in place l" with (i, j) down and (k, l) across.
A flow times a distance then has rank one, or two if neither is symmetric, however it was spelt. A few random
sketches find that rank and its factors, without ever multiplying out what was kept factored.
"""

from __future__ import annotations

from itertools import pairwise
from threading import Lock
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from discopt.program.network import Layer, Wrapped
from discopt.program.program import Floats, Indices, Program
from discopt.search.orders.grid import Grid, find_grid

_MOST_PAIRS = 4  # Two products of asymmetric matrices. Each pair adds to the cost of a move.
_NOISE = 1e-11  # Relative size of what rounding leaves of an entry that should cancel.
_PART = 250_000
_SPARSEST = 4  # The dense matrices may have this many entries for each nonzero of the program.


class Matrices(NamedTuple):
    """With item i in place p[i], the objective is a constant, plus the sum of ``linear[i, p[i]]``, plus the
    sum over r and i < j of ``flows[r, i, j] * distances[r, p[i], p[j]]``, which is the same for i > j."""

    grid: Grid
    linear: Floats
    flows: Floats
    distances: Floats

    def value(self, places: Indices) -> float:
        pairs = (self.flows * self.distances[:, places][:, :, places]).sum() / 2
        return float(self.linear[np.arange(len(places)), places].sum() + pairs)


class _Form(NamedTuple):
    """``linear @ x + x @ quadratic @ x / 2``, plus ``u @ products @ u / 2`` for ``u = sums @ x``."""

    linear: Floats
    quadratic: sparse.csr_array
    sums: sparse.csr_array | None = None
    products: sparse.csr_array | None = None

    def between(self, first: sparse.csr_array, second: sparse.csr_array) -> Floats:
        """``first @ H @ second.T`` for the form's Hessian H."""
        total = (first @ self.quadratic @ second.T).toarray()
        if self.sums is not None:
            total += ((self.sums @ first.T).T @ self.products @ (self.sums @ second.T)).toarray()
        return total


_found: WeakKeyDictionary[Program, Matrices | None] = WeakKeyDictionary()
_finding = Lock()


def matrices_of(program: Program) -> Matrices | None:
    """Several operators ask, so the answer is kept for as long as the program lives."""
    with _finding:
        if program not in _found:
            _found[program] = _find(program)
        return _found[program]


def _find(program: Program) -> Matrices | None:
    if program.is_linear or program.curved_rows.any() or (grid := find_grid(program)) is None:
        return None
    if max(grid.cells.shape) ** 2 > _SPARSEST * program.nonzeros or (form := _form(program)) is None:
        return None
    cells, random = grid.cells.astype(np.int32), np.random.default_rng(0)
    (items, width), size = cells.shape, program.size

    def blend() -> sparse.csr_array:
        weights = np.tile(random.standard_normal(width), items)
        starts = np.arange(items + 1, dtype=np.int32) * width
        return sparse.csr_array((weights, cells.ravel(), starts), shape=(items, size))

    def only(item: int) -> sparse.csr_array:
        return sparse.csr_array(
            (np.ones(width), cells[item], np.arange(width + 1, dtype=np.int32)), shape=(width, size)
        )

    flows: list[Floats] = []
    pivots: list[int] = []
    while True:  # Gauss-Jordan elimination, until a fresh sketch holds nothing new.
        sketch = form.between(blend(), blend())
        noise = _NOISE * np.abs(sketch).max()
        np.fill_diagonal(sketch, 0)
        for flow, pivot in zip(flows, pivots, strict=True):
            sketch -= sketch.flat[pivot] * flow
        pivot = int(np.abs(sketch).argmax())
        if abs(sketch.flat[pivot]) <= noise:
            break
        if len(flows) == _MOST_PAIRS:
            return None
        sketch /= sketch.flat[pivot]
        flows, pivots = [*(flow - flow.flat[pivot] * sketch for flow in flows), sketch], [*pivots, pivot]
    if not flows:
        return None
    distances = np.array([form.between(only(pivot // items), only(pivot % items)) for pivot in pivots])
    if grid.exclusive:
        distances[:, np.arange(width), np.arange(width)] = 0
    return Matrices(grid, form.linear[cells], _cleaned(np.array(flows)), _cleaned(distances))


def _cleaned(matrices: Floats) -> Floats:
    return np.where(np.abs(matrices) > _NOISE * np.abs(matrices).max(), matrices, 0.0)


def _form(program: Program) -> _Form | None:
    """`None` unless the network only adds products of two linear sums to the objective."""
    if (network := program.network) is None:
        return _Form(program.linear, program.quadratic)
    sums = network.linear
    if len(network.pairs.weight):
        return None
    products = sparse.csr_array((sums.shape[0], sums.shape[0]))
    for layer in network.layers:
        if (layer.feed.indices != program.row_count).any() or not _multiplies(layer):
            return None
        ends = tuple(layer.arguments.T[[0, -1]].astype(np.int32))
        half = sparse.csr_array((layer.feed.sum(axis=0), ends), shape=products.shape)
        products = products + half + half.T
    linear = program.linear + (products @ network.constant) @ sums
    # A bit is its own square. Taking the sums in parts keeps the copies small.
    cuts = np.searchsorted(sums.indptr, np.arange(_PART, sums.nnz, _PART))
    for first, end in pairwise([0, *cuts, sums.shape[0]]):
        linear += (sums[first:end] * (products[first:end] @ sums)).sum(axis=0) / 2
    return _Form(linear, program.quadratic, sums, products)


def _multiplies(layer: Layer) -> bool:
    """Whether the template is a product or a square. It only guides a search, so trying it out will do."""
    if isinstance(layer.template, Wrapped) or layer.arguments.shape[1] > 2:
        return False
    trials = np.array([[-3.5, 0.25, 7e5, -2e7], [1.5, -6.0, 3e6, -4e5]])[: layer.arguments.shape[1]]
    return bool(np.array_equal(layer.template.evaluate(trials), trials[0] * trials[-1]))
