"""A program's linear rows over its bits and further columns in [0, 1], for the exact methods."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from discopt.numerics.rows import Rows, offsets
from discopt.program.grain import Grain
from discopt.program.milp import Milp, milp_of
from discopt.program.presolve.cliques import merge_cliques
from discopt.program.presolve.propagation import CONTINUOUS, FREE
from discopt.program.presolve.whole_rows import make_rows_whole
from discopt.program.program import Program
from discopt.program.rewriting.rewritten import rewrite

_MOST_PRODUCTS = 3000  # Beyond this the relaxation is too large and too weak to pay.
_MOST_TERMS = 50_000  # Likewise, though clauses relax far better than products.


def linearise(program: Program, most_products: int = _MOST_PRODUCTS) -> tuple[Milp, Grain] | None:
    """A linear model with the same optimum, whose first variables are the program's; `None` if too hard."""
    if program.is_linear:
        return _milp(merge_cliques(make_rows_whole(program))), Grain.of(program.linear, program.offset)
    network = program.network
    products = program.quadratic.nnz // 2 + (0 if network is None else len(network.pairs.weight))
    terms = 0 if network is None else sum(len(layer.arguments) for layer in network.layers)
    found = (
        rewrite(program, keep_products=False) if products <= most_products and terms <= _MOST_TERMS else None
    )
    if found is None or not found.exact:
        return None
    columns, integers, objective = found.columns, found.integers, found.objective
    used = np.zeros(len(columns), dtype=bool)
    used[found.rows.columns] = used[objective.columns] = True
    used = used[columns.inputs :]
    high, integral = columns.high[columns.inputs :][used], columns.integral[columns.inputs :][used]
    lengths = np.concatenate([[1], np.bincount(integers.owner), used])
    images = Rows(offsets(lengths), np.arange(lengths.sum()), np.concatenate([[1.0], integers.weight, high]))
    binary = np.append(np.ones(program.size, dtype=bool), integral & (high == 1))
    linear = found.over(images, len(binary), binary)
    milp = _milp(merge_cliques(linear) if binary.all() else linear)

    steps = objective.data[objective.columns >= columns.inputs]
    grain = Grain.of(
        np.append(linear.linear, steps), linear.offset, bool(columns.integral[objective.columns].all())
    )
    noise = grain.noise + found.noise
    kinds = np.where(binary, FREE, CONTINUOUS).astype(np.int8)
    milp = replace(milp, kinds=kinds, offset=milp.offset - found.noise)
    return milp, grain._replace(noise=noise, unit=grain.unit if grain.unit > 4 * noise else 0.0)


def _milp(program: Program) -> Milp:
    return milp_of(program, program.linear, program.offset, program.lower, program.upper)
