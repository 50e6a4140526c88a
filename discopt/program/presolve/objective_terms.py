"""Presolving the linear rows of a program whose objective has terms such as soft clauses.

The terms are set aside, the variables that they read are never fixed by their cost, and in the end the terms
are written in the variables that are left.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from discopt.numerics.rounding import EXACT_INTEGERS
from discopt.program.network import Layer, Network, Pairs
from discopt.program.pieces import kind_of
from discopt.program.presolve.equivalence import Literals
from discopt.program.program import Indices, Program
from discopt.program.structure import find_structure


def can_set_aside(program: Program, network: Network) -> bool:
    """A permutation is left whole, since the searches over orders need every one of its bits."""
    if not program.is_exact or not program.row_count or program.curved_rows.any():
        return False
    numbers = program.linear, network.constant, network.linear.data, network.pairs.weight
    return (
        all(kind_of(layer.template) is not None for layer in network.layers)
        and abs(program.offset) + 4 * sum(np.abs(part).sum() for part in numbers) < EXACT_INTEGERS
        and not find_structure(program).permutations
    )


def variables_read(network: Network) -> Indices:
    return np.unique(np.concatenate([network.linear.indices, network.pairs.first, network.pairs.second]))


def with_terms(reduced: Program, original: Program, literals: Literals) -> Program:
    """`literals` has the variables of `original` in those of `reduced` and one more, which is 0."""
    network, size, objective = original.network, reduced.size, reduced.row_count
    assert network is not None
    dropped = original.row_count - objective
    count, source, flipped = len(network.constant) - dropped, literals >> 1, (literals & 1).astype(np.float64)
    sign = (1 - 2 * flipped) * (source < size)
    entries, (target, one, other, weight) = network.linear.tocoo(), network.pairs
    target, product = target - dropped, weight * sign[one] * sign[other]
    terms = [  # The sum, the column and the weight; the last column is for constants.
        (np.arange(count), np.full(count, size), network.constant[dropped:]),
        (entries.row - dropped, source[entries.col], entries.data * sign[entries.col]),
        (entries.row - dropped, np.full(entries.nnz, size), entries.data * flipped[entries.col]),
        (target, np.full(len(target), size), weight * flipped[one] * flipped[other]),
        (target, source[one], weight * sign[one] * flipped[other] + product * (source[one] == source[other])),
        (target, source[other], weight * flipped[one] * sign[other]),
    ]
    sums, columns, weights = map(np.concatenate, zip(*terms, strict=True))
    outer = sums == objective
    costs = np.bincount(columns[outer], weights[outer], size + 1)
    inner = sparse.csr_array((weights * ~outer, (sums, columns)), shape=(count, size + 1))
    inner.eliminate_zeros()
    layers = tuple(
        Layer(template, arguments - dropped, sparse.csc_array(feed[dropped:]))
        for template, arguments, feed in network.layers
    )
    pairs = _merged(target, source[one], source[other], product)
    return replace(
        reduced,
        linear=reduced.linear + costs[:size],
        offset=reduced.offset + float(costs[size]),
        network=Network(inner[:, [size]].toarray()[:, 0], inner[:, :size], pairs, layers),
    )


def _merged(target: Indices, one: Indices, other: Indices, weight: np.ndarray) -> Pairs:
    keys = np.column_stack([target, np.minimum(one, other), np.maximum(one, other)])
    keys, inverse = np.unique(keys, axis=0, return_inverse=True)
    weight = np.bincount(inverse.ravel(), weight, len(keys)).astype(np.float64)
    kept = (weight != 0) & (keys[:, 1] != keys[:, 2])
    return Pairs(keys[kept, 0], keys[kept, 1], keys[kept, 2], weight[kept])
