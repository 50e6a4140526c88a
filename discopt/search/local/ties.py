"""A smaller terrain that is feasible if the whole one is, for finding a first point."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from discopt.program.program import Floats
from discopt.search.local.terrain import Terrain, extremes

_LEAST_SHARE = 0.2  # Of the columns; tying fewer is not worth a second layout.


def tie_bits(terrain: Terrain) -> Terrain | None:
    """A bit that only one other bit can hold back loses no feasibility by going as far as that one lets it.

    So the two rails of "true", "false" or "neither" become one bit, and a step no longer takes two moves.
    """
    sides, size, hard = terrain.sides, terrain.size, terrain.fine == 0
    direction = 2 * sides.indices + (sides.data > 0)
    locks = np.bincount(direction[hard[terrain.owner]], minlength=2 * size)
    pairs = np.flatnonzero(hard & (np.diff(sides.indptr) == 2))
    entries = sides.indptr[pairs, None] + np.arange(2)
    worst = (extremes(sides, terrain.low, terrain.high)[1] - terrain.bound)[pairs, None]
    is_clause = terrain.binary[sides.indices[entries]] & (worst > 0) & (worst <= np.abs(sides.data[entries]))
    entries = entries[is_clause.all(axis=1)]
    is_plain = np.diff(terrain.quadratic.indptr) == 0
    is_loose = (locks[direction[entries]] == 1) & is_plain[sides.indices[entries]]
    entries = np.where(is_loose[:, 1:], entries, entries[:, ::-1])[is_loose.any(axis=1)]
    entries = entries[np.unique(sides.indices[entries[:, 1]], return_index=True)[1]]
    entries = entries[~np.isin(*sides.indices[entries].T)]
    if len(entries) <= _LEAST_SHARE * size:
        return None
    (leaders, tied), opposed = sides.indices[entries].T, sides.data[entries].prod(axis=1) > 0
    stays, shift = np.setdiff1d(np.arange(size), tied), np.bincount(tied, opposed, size)
    places = np.append(stays, tied), stays.searchsorted(np.append(stays, leaders))
    image = sparse.csr_array((np.append(np.ones(len(stays)), 1 - 2 * opposed), places))
    smaller, bound = (sides @ image).tocsr(), terrain.bound - sides @ shift
    smaller.eliminate_zeros()
    low, high = terrain.low[stays], terrain.high[stays]
    binding = extremes(smaller, low, high)[1] > bound

    def complete(point: Floats) -> Floats:
        return terrain.complete(image @ point + shift)

    return replace(
        terrain,
        cost=image.T @ terrain.cost,
        quadratic=terrain.quadratic[stays][:, stays],
        offset=terrain.offset + float(terrain.cost @ shift),
        sides=smaller[binding],
        bound=bound[binding],
        **{name: getattr(terrain, name)[binding] for name in ("give", "fine", "equal")},
        low=low,
        high=high,
        integral=terrain.integral[stays],
        kept=terrain.kept[stays],
        complete=complete,
    )
