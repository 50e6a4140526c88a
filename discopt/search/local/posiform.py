"""Reading the products of an objective as the soft clauses that they may have been."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from discopt.program.face import Face
from discopt.program.program import Floats, Indices

_CAPACITY = 2**29  # In all: SciPy's flows are int32. Rounding weakens the bound, and changes no value.


def clauses_for_products(face: Face) -> tuple[Face, Indices]:
    """A face of bits with a priced column, after the others, for each pair of literals that is returned.

    With ``u * v = (1 - u) * (1 - v) + u + v - 1``, a product can be written in two ways. A maximum flow
    chooses so that as little as possible is left linear (roof duality: Hammer, Hansen and Simeone, 1984).
    """
    products, size = sparse.triu(face.quadratic, format="coo"), face.size
    pairs = np.column_stack([2 * products.row + 1, 2 * products.col + (products.data > 0)])
    price = np.abs(products.data)
    cost = face.cost + np.bincount(products.row, np.minimum(products.data, 0), size)
    turned = np.minimum(_flows(pairs, price, cost), price)
    cost = cost + np.bincount((pairs >> 1).ravel(), (turned[:, None] * (2 * (pairs & 1) - 1)).ravel(), size)
    offset = face.offset + float(turned @ (1 - (pairs & 1).sum(axis=1)))
    pairs, price = np.vstack([pairs, pairs ^ 1]), np.append(price - turned, turned)
    pairs, price = pairs[price > 0], price[price > 0]
    count, values = len(price), pairs & 1
    entries = 2.0 * values.ravel() - 1, (pairs >> 1).ravel(), 2 * np.arange(count + 1)
    clauses = sparse.csr_array(entries, shape=(count, size))
    linear = replace(
        face,
        cost=np.append(cost, price),
        quadratic=sparse.csr_array((size + count, size + count)),
        offset=offset,
        rows=sparse.block_array([[face.rows, None], [clauses, -sparse.eye_array(count)]], format="csr"),
        lower=np.append(face.lower, np.full(count, -np.inf)),
        upper=np.append(face.upper, values.sum(axis=1) - 1),
        tolerance=np.pad(face.tolerance, (0, count)),
        low=np.zeros(size + count),
        high=np.ones(size + count),
        integral=np.ones(size + count, dtype=bool),
        auxiliary=np.append(face.auxiliary, np.ones(count, dtype=bool)),
    )
    return linear, pairs


def _flows(pairs: Indices, price: Floats, cost: Floats) -> Floats:
    """[pairs] through the network in which a priced pair leads from each literal to the other's negation."""
    from scipy.sparse.csgraph import maximum_flow

    source, sink, dear = 2 * len(cost), 2 * len(cost) + 1, 2 * np.arange(len(cost)) + (cost > 0)
    tails = np.concatenate([pairs.ravel(), np.full(len(cost), source), dear])
    heads = np.concatenate([pairs[:, ::-1].ravel() ^ 1, dear ^ 1, np.full(len(cost), sink)])
    sizes = np.concatenate([price.repeat(2), np.abs(cost), np.abs(cost)])
    scale = 2.0 ** np.floor(np.log2(_CAPACITY / sizes.sum()))
    arcs = (sizes * scale).astype(np.int32), (tails.astype(np.int32), heads.astype(np.int32))
    flow = maximum_flow(sparse.csr_array(arcs, shape=(sink + 1, sink + 1)), source, sink).flow
    through = np.asarray(flow[tails[: pairs.size], heads[: pairs.size]])
    return through.reshape(-1, 2).mean(axis=1) / scale
