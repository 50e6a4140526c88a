"""Keeping a large sum of products factored, however it was bracketed.

``(p * (F @ p @ D)).sum()`` has n^4 coefficients even as products of two sums. Moving one matrix across to
the other factor gives ``((F.T @ p) * (p @ D)).sum()``, which has 2 n^3.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from discopt.expressions.circuit import Circuit
from discopt.lowering.multiplying import WIDE_BUDGET, Terms
from discopt.lowering.sums import Sums
from discopt.numerics.rows import Array, Rows

_SAVING = 8  # Layers are slower to search than a matrix, so they must be this many times smaller.
_MOST_MOVES = 12  # Linear steps, such as a product, a scaling or a shift, that are tried on the other side.


class Factored(NamedTuple):
    replaced: Array
    """A mask of the given terms that the products here stand for."""
    arguments: Array
    """[products, 2] sums."""
    feed: Rows
    """For each product, its weight in each sum."""


class _Bilinear(NamedTuple):
    """The sum over k of the slot ``held[k]`` times row k of `partners`, whose columns are slots too."""

    held: Array
    partners: Rows


def keep_factored(sums: Sums, breadth: Array, terms: Terms) -> Factored | None:
    """For products of one stage; `breadth` bounds the number of variable entries in each slot."""
    factors = sums.forms.arguments(terms.slots)[[0, -1]]
    work = breadth[factors[0]] * breadth[factors[1]]
    eligible = np.isfinite(work) & (factors[0] != factors[1])
    circuit = sums.forms.circuit
    expanded = np.minimum(np.bincount(terms.targets[eligible], work[eligible]), float(circuit.inputs) ** 2)
    replaced = np.zeros(len(work), dtype=bool)
    arguments, targets = [], []
    for target in np.flatnonzero(expanded > WIDE_BUDGET):
        own = eligible & (terms.targets == target)
        one, other = factors[:, own]
        one, other = np.where(breadth[one] >= breadth[other], (one, other), (other, one))
        held, owners = np.unique(one, return_inverse=True)
        given = _Bilinear(held, Rows.from_entries(len(held), owners, other, terms.weights[own]))
        size, (held, partners) = _smallest(circuit, breadth, given)
        if _SAVING * size <= expanded[target] and np.isfinite(partners.data).all():
            replaced |= own
            arguments.append(np.column_stack([sums.add(sums.forms.flatten(partners)), sums.holding(held)]))
            targets.append(np.full(len(held), target))
    if not arguments:
        return None
    return Factored(replaced, np.concatenate(arguments), Rows.single(np.concatenate(targets)))


def _smallest(circuit: Circuit, breadth: Array, form: _Bilinear) -> tuple[float, _Bilinear]:
    """Move the definitions of held slots to their partners while they are the broader side."""
    best = np.inf, form
    lengths = np.full(circuit.size, np.inf)
    for stage in circuit.stages:
        if stage.op == "linear":
            lengths[stage.slots] = stage.parameter.lengths
    for _ in range(_MOST_MOVES):
        held, partners = form
        across = np.minimum(partners.totals(breadth[partners.columns]), circuit.inputs)
        size = float(across.sum() + breadth[held].sum())
        if size < best[0]:
            best = size, form
        # Moving a plain sum of variables across would only transpose the form.
        moving = breadth[held] > 2 * np.maximum(across, lengths[held])
        if not moving.any():
            break
        steps = _definitions(circuit, held, moving)
        if np.dot(np.diff(steps.indptr), partners.lengths) > best[0]:
            break
        moved = (partners.to_scipy(circuit.size).T @ steps).T.tocsr()
        held = np.flatnonzero(np.diff(moved.indptr))
        starts = np.append(moved.indptr[held], moved.nnz).astype(np.int64)
        form = _Bilinear(held, Rows(starts, moved.indices.astype(np.int64), moved.data))
    return best


def _definitions(circuit: Circuit, slots: Array, opened: Array) -> sparse.csr_array:
    """Each slot over the slots that it is computed from if it is `opened`, and else as itself."""
    places, blocks = [np.flatnonzero(~opened)], [Rows.single(slots[~opened]).to_scipy(circuit.size)]
    stages = np.where(opened, circuit.stage_of[slots], -1)
    for at in np.unique(stages[opened]):
        stage = circuit.stages[at]
        places.append(np.flatnonzero(stages == at))
        blocks.append(stage.parameter.floats.to_scipy(circuit.size)[slots[places[-1]] - stage.start])
    return sparse.vstack(blocks, format="csr")[np.concatenate(places).argsort()]
