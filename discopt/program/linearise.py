"""Rewriting products, ``Max(0, u)`` and ``Abs(u)`` as linear rows over extra variables."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from discopt.numerics.csr import activity_range, per_row
from discopt.program.grain import Grain
from discopt.program.milp import Milp, milp_of
from discopt.program.network import Layer, Wrapped
from discopt.program.presolve.cliques import merge_cliques
from discopt.program.presolve.propagation import CONTINUOUS, FREE, Domain
from discopt.program.presolve.whole_rows import make_rows_whole
from discopt.program.program import Floats, Indices, Mask, Program

_MOST_PRODUCTS = 3000  # Beyond this the relaxation is too large and too weak to pay.
_MOST_KINKS = 50_000  # Likewise, though clauses relax far better than products.


def linearise(program: Program, most_products: int = _MOST_PRODUCTS) -> tuple[Milp, Grain] | None:
    """A linear model with the same optimum, whose first variables are the program's; `None` if too hard."""
    kinds, steps = np.full(program.size, FREE, dtype=np.int8), np.ones(program.size)
    if not program.is_linear:
        network = program.network
        layers = () if network is None else network.layers
        products = program.quadratic.nnz // 2 + (0 if network is None else len(network.pairs.weight))
        slopes = [_left_slope(layer) for layer in layers]
        if products > most_products or None in slopes or sum(len(k.arguments) for k in layers) > _MOST_KINKS:
            return None
        builder = _Builder(program)
        for layer, slope in zip(layers, slopes, strict=True):
            builder.add_kinks(layer, slope or 0)
        program, kinds, steps = builder.finish(), builder.kinds, builder.steps
    if (kinds == FREE).all():
        program = merge_cliques(make_rows_whole(program))
    cost, fine = program.linear, steps > 1
    grain = Grain.of(np.append(cost, cost[fine] / steps[fine]), program.offset, not cost[steps == 0].any())
    return replace(milp_of(program, cost, program.offset, program.lower, program.upper), kinds=kinds), grain


def _left_slope(layer: Layer) -> int | None:
    """The template's slope below zero, if it is ``Max(0, u)`` or ``Abs(u)``."""
    if isinstance(layer.template, Wrapped) or len(layer.template.symbols) != 1:
        return None
    expression, (u,) = layer.template.expression, layer.template.symbols
    shape = type(expression).__name__, frozenset(expression.args)
    if shape == ("Abs", frozenset([u])):
        return -1
    return 0 if shape[0] == "Max" and [part for part in shape[1] if not part.is_zero] == [u] else None


class _Builder:
    """Holds every sum (rows, objective, inner sums) as ``constant + sums @ variables``."""

    def __init__(self, program: Program) -> None:
        self.program, network, m = program, program.network, program.row_count
        count = m + 1 if network is None else len(network.constant)
        self.sums = sparse.vstack([program.rows, sparse.csr_array(program.linear[None])], format="csr")
        self.sums.resize((count, program.size))
        self.constant = np.zeros(count)
        self.steps = np.ones(program.size)
        """Each variable is a multiple of one over this, or real where it is 0."""
        self.extra: list[tuple[sparse.csr_array, Floats]] = []
        # Whether a sum gains, or may gain, from being understated; and from being overstated.
        self.wants_less, self.wants_more = np.ones(count, dtype=bool), np.ones(count, dtype=bool)
        self.wants_less[:m] = np.isfinite(program.upper)
        self.wants_more[: m + 1] = np.append(np.isfinite(program.lower), False)
        square = sparse.triu(program.quadratic, format="coo")
        pairs = [np.full(square.nnz, m), square.row, square.col, square.data]
        if network is not None:
            self.sums, self.constant = self.sums + network.linear, network.constant.copy()
            pairs = [np.concatenate(parts) for parts in zip(pairs, network.pairs, strict=True)]
        self._add_products(*pairs)

    @property
    def kinds(self) -> Domain:
        return np.where(self.steps == 1, FREE, CONTINUOUS).astype(np.int8)

    def _add_products(self, target: Indices, first: Indices, second: Indices, weight: Floats) -> None:
        size = self.program.size
        keys, term = np.unique(first.astype(np.int64) * size + second, return_inverse=True)
        feed = sparse.csc_array((weight, (target, term)), shape=(len(self.constant), len(keys)))
        floor, ceiling = self._needs(feed)
        product = self._new(feed, np.ones(len(keys)))
        x, y = (self._picks(factor) for factor in np.divmod(keys, max(size, 1)))
        self._at_most(x + y - product, np.ones(len(keys)), floor)
        self._at_most(product - x, np.zeros(len(keys)), ceiling)
        self._at_most(product - y, np.zeros(len(keys)), ceiling)

    def add_kinks(self, layer: Layer, left_slope: int) -> None:
        """The template is ``left_slope * u + (1 - left_slope) * Max(0, u)``."""
        argument = layer.arguments[:, 0]
        u, shift = self.sums[argument], self.constant[argument]
        least, most = (side + shift for side in activity_range(u))
        least, most = np.minimum(least, 0), np.maximum(most, 0)
        whole = (per_row(np.add, u.data % 1 + (self.kinds[u.indices] != FREE), u.indptr) == 0) & (
            shift % 1 == 0
        )
        if left_slope:
            self.sums = self.sums + left_slope * (layer.feed @ u).tocsr()
            self.constant += left_slope * (layer.feed @ shift)
        feed = (1 - left_slope) * layer.feed
        _, ceiling = self._needs(feed)
        # Max(0, u) is most * share, and `active` says whether u is positive.
        height = sparse.diags_array(most)
        share = self._new(feed @ height, np.maximum(most, 1) * whole)
        u.resize(share.shape)
        self._at_most(u - height @ share, -shift, most > 0)
        if ceiling.any():
            active = self._new(sparse.csc_array(feed.shape), np.ones(len(most)))
            u.resize(active.shape)
            share.resize(active.shape)
            self._at_most(share - active, np.zeros(len(most)), ceiling)
            self._at_most(height @ share - u - sparse.diags_array(least) @ active, shift - least, ceiling)

    def finish(self) -> Program:
        program, m, size = self.program, self.program.row_count, len(self.steps)
        for block, _ in self.extra:
            block.resize((block.shape[0], size))
        upper = np.concatenate([program.upper - self.constant[:m], *(side for _, side in self.extra)])
        lower = np.append(program.lower - self.constant[:m], np.full(len(upper) - m, -np.inf))
        rows = sparse.vstack([self.sums[:m], *(block for block, _ in self.extra)], format="csr")
        cost, offset = self.sums[[m]].toarray()[0], program.offset + self.constant[m]
        result = Program.build(cost, rows, lower, upper, offset=offset)
        result.tolerance[:m] += program.tolerance
        return result

    def _needs(self, feed: sparse.csc_array) -> tuple[Mask, Mask]:
        """Which terms must be held from below, and which from above."""
        rising, falling = (feed > 0).T, (feed < 0).T
        less, more = self.wants_less, self.wants_more
        return rising @ less | falling @ more, rising @ more | falling @ less

    def _new(self, feed: sparse.csc_array, steps: Floats) -> sparse.csr_array:
        """Add a variable for each column of `feed`; return the matrix that picks them."""
        start = len(self.steps)
        self.steps = np.append(self.steps, steps)
        self.sums = sparse.hstack([self.sums, feed], format="csr")
        self.sums.eliminate_zeros()
        return self._picks(np.arange(start, len(self.steps)))

    def _picks(self, variables: Indices) -> sparse.csr_array:
        count = len(variables)
        return sparse.csr_array((np.ones(count), variables, np.arange(count + 1)), (count, len(self.steps)))

    def _at_most(self, rows: sparse.csr_array, sides: Floats, wanted: Mask) -> None:
        self.extra.append((sparse.csr_array(rows)[np.flatnonzero(wanted)], sides[wanted]))
