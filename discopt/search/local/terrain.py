"""A face as local search wants it: one-sided rows, without the columns that a single row determines."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from discopt.program.face import Face
from discopt.program.program import Floats, Indices, Mask

_ROUNDS = 4  # Of substitution; definitions that are nested deeper stay rows.
_FILL = 2  # Substitution may add this many times the face's nonzeros.
_GIVE = 1e-9  # Relative to a row's reach: what rounding may add where a column is continuous.


@dataclass(frozen=True, eq=False)
class Terrain:
    """Minimise the face's objective plus ``fine @ max(sides @ z - bound, 0)``.

    A side whose fine is 0 is hard: its excess may be `give` at most.
    """

    cost: Floats
    quadratic: sparse.csr_array
    offset: float
    sides: sparse.csr_array
    bound: Floats
    give: Floats
    fine: Floats
    equal: Mask
    """[sides] it is half of an equality."""
    low: Floats
    high: Floats
    integral: Mask
    kept: Indices
    """[columns] their places in the face."""
    complete: Callable[[Floats], Floats]
    """From these columns to the face's."""

    @property
    def size(self) -> int:
        return len(self.cost)

    @cached_property
    def binary(self) -> Mask:
        return self.integral & (self.low == 0) & (self.high == 1)

    @cached_property
    def columns(self) -> sparse.csr_array:
        return self.sides.T.tocsr()

    @cached_property
    def owner(self) -> Indices:
        """[entries] the side of each."""
        return _owners(self.sides)

    def value(self, point: Floats) -> float:
        fines = (self.fine * np.maximum(self.sides @ point - self.bound, 0)).sum()
        return self.offset + float(((self.cost + self.quadratic @ point / 2) * point).sum() + fines)


def find_terrain(face: Face) -> Terrain:
    kept, steps = np.arange(face.size), []
    for _ in range(_ROUNDS):
        if (found := _substitute(face)) is None:
            break
        face, stays, step = found
        kept = kept[stays]
        steps.append(step)
    terrain = _soften(split_rows(face))

    def complete(point: Floats) -> Floats:
        point = terrain.complete(point)
        for step in reversed(steps):
            point = step(point)
        return point

    return replace(terrain, kept=kept[terrain.kept], complete=complete)


def _owners(matrix: sparse.csr_array) -> Indices:
    return np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))


def extremes(matrix: sparse.csr_array, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    middle, spread = matrix @ (low + high) / 2, abs(matrix) @ (high - low) / 2
    return middle - spread, middle + spread


def _is_whole(matrix: sparse.csr_array, integral: Mask) -> Mask:
    ragged = (matrix.data != np.rint(matrix.data)) | ~integral[matrix.indices]
    return np.bincount(_owners(matrix)[ragged], minlength=matrix.shape[0]) == 0


def _firsts(keys: Indices) -> Indices:
    return np.unique(keys, return_index=True)[1]


def _substitute(face: Face) -> tuple[Face, Mask, Callable[[Floats], Floats]] | None:
    """Remove slacks, counters and stocks: columns that an equality defines. Its row keeps their range."""
    rows, equal = face.rows, face.lower == face.upper
    if not equal.any():
        return None
    owner, lengths, heights = _owners(rows), np.diff(rows.indptr), np.bincount(rows.indices, None, face.size)
    span, column = face.high - face.low, rows.indices
    whole = _is_whole(rows, face.integral) & (face.upper == np.rint(face.upper))
    fit = equal[owner] & (~face.integral[column] | (whole[owner] & (np.abs(rows.data) == 1)))
    # One of many alike, such as a flow on an arc, is not defined by the others in any useful sense.
    wide = np.bincount(owner[~face.binary[column]], minlength=len(lengths))
    alone = (heights[column] == 1) | (wide[owner] == 1) | ~face.integral[column]
    fit &= ~face.binary[column] & alone & (lengths[owner] > 1)
    entries = np.flatnonzero(fit)
    fill = (heights[column[entries]] - 1) * (lengths[owner[entries]] - 2)
    entries = entries[np.lexsort((-span[column[entries]], fill))]
    entries = entries[np.sort(_firsts(owner[entries]))]
    entries = entries[np.sort(_firsts(column[entries]))]
    # A definition that uses an earlier one waits for the next round.
    rank = np.full(face.size, len(entries))
    rank[column[entries]] = np.arange(len(entries))
    if len(entries):
        own = rows[owner[entries]]
        waits = np.zeros(len(entries) + 1, dtype=bool)
        clash = rank[own.indices] != _owners(own)
        clash &= rank[own.indices] < len(entries)
        waits[np.maximum(rank[own.indices], _owners(own))[clash]] = True
        entries = entries[~waits[:-1]]
    fill = (heights[column[entries]] - 1) * (lengths[owner[entries]] - 2)
    entries = entries[np.cumsum(fill) <= _FILL * face.nonzeros]
    if not len(entries):
        return None
    gone, defining, pivot = column[entries], owner[entries], rows.data[entries]
    stays = np.ones(face.size, dtype=bool)
    stays[gone] = False
    slopes = (sparse.diags_array(-1 / pivot) @ rows[defining][:, stays]).tocsr()
    levels, uses = face.upper[defining] / pivot, rows[:, gone]
    others = np.ones(len(lengths), dtype=bool)
    others[defining] = False
    matrix = sparse.vstack([(rows[:, stays] + uses @ slopes)[others], slopes], format="csr")
    matrix.eliminate_zeros()
    shift = uses @ levels

    def step(point: Floats) -> Floats:
        full = np.empty(len(stays))
        full[stays], full[gone] = point, levels + slopes @ point
        return full

    smaller = replace(
        face,
        cost=face.cost[stays] + slopes.T @ face.cost[gone],
        quadratic=face.quadratic[stays][:, stays],
        offset=face.offset + float((face.cost[gone] * levels).sum()),
        rows=matrix,
        lower=np.append((face.lower - shift)[others], face.low[gone] - levels),
        upper=np.append((face.upper - shift)[others], face.high[gone] - levels),
        tolerance=np.append(face.tolerance[others], face.tolerance[defining] / np.abs(pivot)),
        **{name: getattr(face, name)[stays] for name in ("low", "high", "integral", "auxiliary")},
    )
    return smaller, stays, step


def split_rows(face: Face) -> Terrain:
    least, most = extremes(face.rows, face.low, face.high)
    capped, floored = np.flatnonzero(most > face.upper), np.flatnonzero(least < face.lower)
    rounding = _GIVE * (abs(face.rows) @ np.where(face.integral, 0, np.abs(face.low) + np.abs(face.high)))
    give = np.maximum(face.tolerance / 2, rounding)
    return Terrain(
        cost=face.cost,
        quadratic=face.quadratic,
        offset=face.offset,
        sides=sparse.vstack([face.rows[capped], -face.rows[floored]], format="csr"),
        bound=np.append(face.upper[capped], -face.lower[floored]),
        give=np.append(give[capped], give[floored]),
        fine=np.zeros(len(capped) + len(floored)),
        equal=(face.lower == face.upper)[np.append(capped, floored)],
        low=face.low,
        high=face.high,
        integral=face.integral,
        kept=np.arange(face.size),
        complete=lambda point: point,
    )


def _soften(terrain: Terrain) -> Terrain:
    """A column that only pays to mend one side, as a soft clause's does, becomes a fine on that side."""
    sides, owner, column = terrain.sides, terrain.owner, terrain.sides.indices
    heights = np.bincount(column, minlength=terrain.size) + 2 * np.diff(terrain.quadratic.indptr)
    entries = np.flatnonzero((heights[column] == 1) & (sides.data * terrain.cost[column] < 0))
    if not len(entries):
        return terrain
    side, gone, slope = owner[entries], column[entries], sides.data[entries]
    cheap, span = (
        np.where(slope < 0, terrain.low[gone], terrain.high[gone]),
        (terrain.high - terrain.low)[gone],
    )
    worst = (extremes(sides, terrain.low, terrain.high)[1] - terrain.bound)[side]
    whole = (_is_whole(sides, terrain.integral) & (terrain.bound == np.rint(terrain.bound)))[side]
    fit = ~terrain.integral[gone] | (whole & ((np.abs(slope) == 1) | (worst <= 1)))
    # Among columns alike, as in a cover, none is the others' slack.
    paying = np.bincount(owner[sides.data * terrain.cost[column] < 0], minlength=len(terrain.bound))
    fit &= (paying[side] == 1) | (worst <= np.abs(slope) * span)
    order = np.flatnonzero(fit)
    order = order[np.argsort(np.abs(terrain.cost[gone] / slope)[order], kind="stable")]
    order = order[_firsts(side[order])]
    order = order[(np.bincount(side, minlength=len(terrain.bound))[side] == 1)[order]]
    if not len(order):
        return terrain
    side, gone, slope, cheap, span, worst = (part[order] for part in (side, gone, slope, cheap, span, worst))
    unit = np.where(terrain.integral[gone], np.sign(slope), slope)
    stays = np.ones(terrain.size, dtype=bool)
    stays[gone] = False
    bound, fine, rest = terrain.bound.copy(), terrain.fine.copy(), sides[:, stays]
    bound[side] -= slope * cheap
    fine[side] = -terrain.cost[gone] / unit
    limited, soft = worst > np.abs(slope) * span, rest[side]

    def complete(point: Floats) -> Floats:
        full = np.empty(len(stays))
        full[stays], full[gone] = point, cheap - np.maximum(soft @ point - bound[side], 0) / unit
        return full

    return Terrain(
        cost=terrain.cost[stays],
        quadratic=terrain.quadratic[stays][:, stays],
        offset=terrain.offset + float((terrain.cost[gone] * cheap).sum()),
        sides=sparse.vstack([rest, soft[limited]], format="csr"),
        bound=np.append(bound, (bound[side] + np.abs(slope) * span)[limited]),
        give=np.append(terrain.give, terrain.give[side][limited]),
        fine=np.append(fine, np.zeros(limited.sum())),
        equal=np.pad(terrain.equal, (0, limited.sum())),
        low=terrain.low[stays],
        high=terrain.high[stays],
        integral=terrain.integral[stays],
        kept=np.flatnonzero(stays),
        complete=complete,
    )
