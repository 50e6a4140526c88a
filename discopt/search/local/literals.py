"""A face of bits as propagation wants it. The literal ``2 * column + value`` gives a column a value."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from discopt.program.face import Face
from discopt.program.program import Floats, Indices, Program
from discopt.search.local.posiform import clauses_for_products
from discopt.search.local.remembering import remembered

_MOST_NONZEROS = 2_000_000  # On more, one pass of propagation takes too long.
_MOST_PRODUCTS = 50_000  # Their flow cannot be interrupted.
_ODD_SHARE = 0.1  # Entries of other rows for each in a clause.


@dataclass(frozen=True, eq=False)
class Literals:
    """Minimise ``offset + price @ true literals``."""

    price: Floats
    offset: float
    implied: sparse.csr_array
    """[literals, literals] the clauses of two."""
    clause_starts: Indices
    clause_literals: Indices
    """The longer ones."""
    loads: sparse.csr_array
    """[loads, literals] the other rows: the weights of true literals may add up to `capacity`."""
    capacity: Floats
    products: Indices
    """[columns after the face's, 2] the literals whose product each stands for."""

    def extend(self, point: Floats) -> Floats:
        """From the face's columns."""
        return np.append(point, (point[self.products >> 1] == self.products & 1).all(axis=1))


def has_literals(face: Face) -> bool:
    has_few_products = face.quadratic.nnz <= min(2 * face.rows.nnz, _MOST_PRODUCTS)
    return bool(0 < face.rows.nnz <= _MOST_NONZEROS and has_few_products and face.binary.all())


def is_clausal(face: Face, program: Program) -> bool:
    """Nearly all its entries are in clauses that are rules of the program, not terms of its objective."""
    if not has_literals(face) or program.rows.nnz <= (face.rows.nnz + face.quadratic.nnz) / 2:
        return False
    model = literals_of(face)
    return bool(model.loads.nnz <= _ODD_SHARE * (model.implied.nnz + len(model.clause_literals)))


@remembered
def literals_of(face: Face) -> Literals:
    products: Indices = np.zeros((0, 2), dtype=np.int64)
    if face.quadratic.nnz:
        face, products = clauses_for_products(face)
    capped, floored, count = np.isfinite(face.upper), np.isfinite(face.lower), 2 * face.size
    sides = sparse.vstack([face.rows[capped], -face.rows[floored]], format="csr")
    give, lengths = face.tolerance / 2, np.diff(sides.indptr)
    loads = sparse.csr_array(
        (np.abs(sides.data), 2 * sides.indices + (sides.data > 0), sides.indptr), shape=(len(lengths), count)
    )
    total = loads @ np.ones(count)
    capacity = np.append((face.upper + give)[capped], (give - face.lower)[floored])
    capacity += (total - sides @ np.ones(face.size)) / 2
    owner, binding = np.arange(len(lengths)).repeat(lengths), total > capacity
    too_light = np.bincount(owner[(total - capacity)[owner] > loads.data], minlength=len(lengths))
    clausal = binding & (too_light == 0) & (lengths > 1)
    pairs, clauses = loads[clausal & (lengths == 2)].indices.reshape(-1, 2), loads[clausal & (lengths > 2)]
    links = np.ones(pairs.size, dtype=bool), (pairs.ravel(), pairs[:, ::-1].ravel() ^ 1)
    return Literals(
        price=np.maximum(np.column_stack([-face.cost, face.cost]), 0).ravel(),
        offset=face.offset + float(np.minimum(face.cost, 0).sum()),
        implied=sparse.csr_array(links, shape=(count, count)),
        clause_starts=clauses.indptr,
        clause_literals=clauses.indices ^ 1,
        loads=loads[binding & ~clausal],
        capacity=capacity[binding & ~clausal],
        products=products,
    )
