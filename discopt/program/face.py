"""A program's linear face: rows over integer columns, as row-based searches and library solvers want them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from discopt.numerics.rows import Rows
from discopt.program.integers import Integers
from discopt.program.program import Bits, Floats, Mask, Program
from discopt.program.rewriting.columns import placed
from discopt.program.rewriting.rewritten import Rewritten, rewrite, spelt_values
from discopt.program.rewriting.squares import unfold_squares

BLOWN_UP = 4
"""With this many columns for each variable, most stand for products, which sweeps evaluate far sooner."""
_GROWTH = 4  # Times as many entries as it may cost to write integers by their values.
_FEW_PRODUCTS = 0.25  # Of the entries in the rows.


@dataclass(frozen=True, eq=False)
class Face:
    """Minimise ``offset + cost @ z + z @ quadratic @ z / 2`` with ``lower <= rows @ z <= upper``.

    `lift` maps each feasible point of the program to one here with the same value, and any other to an
    infeasible one. `bits` maps each feasible point here to a feasible point of the program worth no more.
    """

    cost: Floats
    quadratic: sparse.csr_array
    """Symmetric with an empty diagonal, and only between columns that are 0 or 1."""
    offset: float
    rows: sparse.csr_array
    lower: Floats
    upper: Floats
    tolerance: Floats
    """[rows] 0 where the row is whole."""
    low: Floats
    high: Floats
    """[columns] both are finite."""
    integral: Mask
    auxiliary: Mask
    """[columns] stands for a maximum, a comparison or the like: `bits` ignores it, and `lift` computes it."""
    lift: Callable[[Bits], Floats]
    bits: Callable[[Floats], Bits]
    exact: bool = True
    """Whether bounds here hold for the program. If not, it is still good for finding points."""
    noise: float = 0.0
    """How far rounding within maxima and the like may take the program's value from the one here."""

    @property
    def size(self) -> int:
        return len(self.cost)

    @property
    def nonzeros(self) -> int:
        return int(self.size + self.rows.nnz + self.quadratic.nnz)

    @cached_property
    def binary(self) -> Mask:
        return self.integral & (self.low == 0) & (self.high == 1)

    @cached_property
    def columns(self) -> sparse.csr_array:
        """[columns, rows] the transpose of `rows`."""
        return self.rows.T.tocsr()


def is_blown_up(face: Face, program: Program) -> bool:
    return face.size > BLOWN_UP * program.size


def find_face(program: Program, linear: bool = False) -> Face | None:
    """`None` if some function has no linear form. With `linear`, products become columns too.

    So they do where a few products of plain bits are all that keeps integers from a linear solver.
    """
    if (unfolded := unfold_squares(program, linear)) is not None:
        rest, noise = unfolded
        if (face := find_face(rest, linear)) is not None:
            return replace(face, noise=face.noise + noise)
    linear = linear or _has_few_products(program)
    if program.network is None and not (program.quadratic.nnz and (linear or _has_gates(program))):
        return _own_face(program)
    found = rewrite(program, keep_products=not linear)
    return None if found is None else _rewritten_face(found, None if linear else program.quadratic)


def _has_few_products(program: Program) -> bool:
    if program.digits is None or not 0 < program.quadratic.nnz <= _FEW_PRODUCTS * program.rows.nnz:
        return False
    return len(Integers.of(program, gated=True).first) < program.size


def _has_gates(program: Program) -> bool:
    """Whether the objective has a bit times an integer."""
    return program.digits is not None and len(Integers.of(program, True).first) < len(
        Integers.of(program).first
    )


def _own_face(program: Program) -> Face:
    integers = Integers.of(program)
    size = len(integers.first)
    return Face(
        cost=program.linear[integers.first],
        quadratic=program.quadratic
        if size == program.size
        else program.quadratic[integers.first][:, integers.first],
        offset=program.offset,
        rows=program.rows if size == program.size else program.rows[:, integers.first],
        lower=program.lower,
        upper=program.upper,
        tolerance=program.tolerance,
        low=np.zeros(size),
        high=integers.high,
        integral=np.ones(size, dtype=bool),
        auxiliary=np.zeros(size, dtype=bool),
        lift=integers.values,
        bits=integers.bits,
        exact=program.faithful,
    )


def _rewritten_face(found: Rewritten, products: sparse.csr_array | None) -> Face:
    columns, integers = found.columns, found.integers
    uses = np.bincount(np.append(found.rows.columns, found.objective.columns), minlength=len(columns))
    # An integer whose values are spelt out gives way to them, so that a move need not change both.
    spelt = np.flatnonzero(columns.first_value[: columns.inputs] * (columns.high[: columns.inputs] > 1))
    if (uses * columns.high)[spelt].sum() > _GROWTH * uses.sum():
        spelt = spelt[uses[spelt] <= _GROWTH]
    values = spelt_values(columns.first_value[spelt], columns.high[spelt].astype(np.int64) + 1)
    used, decisive = uses > 0, np.arange(len(columns)) < columns.inputs
    decisive[spelt], decisive[values.columns] = False, True
    used[spelt] = False
    kept = np.flatnonzero(used | decisive)
    images = placed(len(columns), (kept, Rows.single(kept)), (spelt, values))
    images = Rows(images.indptr, kept.searchsorted(images.columns), images.data)
    inputs, kept = images.between(1, columns.inputs), kept[1:]
    flat = found.over(images, len(kept), columns.integral[kept])
    quadratic = flat.quadratic
    if products is not None and products.nnz:
        pairs, place = products.tocoo(copy=True), kept.searchsorted(1 + integers.owner)
        wide = (integers.high > 1)[integers.owner]
        pairs.data = pairs.data * ~(wide[pairs.row] | wide[pairs.col])
        pairs.eliminate_zeros()
        quadratic = sparse.csr_array(
            (pairs.data, (place[pairs.row], place[pairs.col])), shape=quadratic.shape
        )
    return Face(
        cost=flat.linear,
        quadratic=quadratic,
        offset=flat.offset,
        rows=flat.rows,
        lower=flat.lower,
        upper=flat.upper,
        tolerance=flat.tolerance,
        low=np.zeros(len(kept)),
        high=columns.high[kept],
        integral=columns.integral[kept],
        auxiliary=~decisive[kept],
        lift=lambda bits: columns.complete(integers.values(bits))[kept],
        bits=lambda z: integers.bits(inputs.dot(np.append(1.0, z))),
        exact=found.exact,
        noise=found.noise,
    )
