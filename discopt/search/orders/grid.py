"""A program's variables as a table in which every item takes exactly one place."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.program.program import Bits, Indices, Mask, Program
from discopt.program.structure import find_structure


class Grid(NamedTuple):
    cells: Indices
    """[items, places] every variable, once."""
    exclusive: bool
    """No place takes two items."""
    side_rows: Mask
    """[rows] says more than that."""

    @property
    def is_permutation(self) -> bool:
        return self.exclusive and self.cells.shape[0] == self.cells.shape[1]

    def point(self, places: Indices) -> Bits:
        point = np.zeros(self.cells.size, dtype=np.uint8)
        point[self.cells[np.arange(len(places)), places]] = 1
        return point

    def places(self, point: Bits) -> Indices:
        return point[self.cells].argmax(axis=1)


def find_grid(program: Program) -> Grid | None:
    structure = find_structure(program)
    items = structure.group_count
    if items < 2 or len(structure.members) < program.size or np.ptp(np.diff(structure.group_starts)):
        return None
    squares = structure.permutations
    cells = (
        squares[0] if squares and squares[0].size == program.size else structure.members.reshape(items, -1)
    )
    width = cells.shape[1]
    place_of = np.empty(program.size, dtype=np.int64)
    place_of[cells] = np.arange(width)

    # The rows that add up one whole place, allow one item there and forbid two.
    candidates = np.flatnonzero((np.diff(program.rows.indptr) == items) & ~program.curved_rows)
    part = program.rows[candidates]
    places, weights = place_of[part.indices].reshape(-1, items), part.data.reshape(-1, items)
    loads = weights[:, :1] * np.arange(3)
    lower, upper, slack = (
        side[candidates, None] for side in (program.lower, program.upper, program.tolerance)
    )
    empty, single, double = ((lower - slack <= loads) & (loads <= upper + slack)).T
    caps = (np.ptp(places, axis=1) == 0) & (np.ptp(weights, axis=1) == 0) & single & ~double
    exclusive = len(np.unique(places[caps, 0])) == width
    if exclusive and items > width:
        return None
    side_rows = np.ones(program.row_count, dtype=bool)
    side_rows[structure.group_rows] = False
    side_rows[candidates[caps & exclusive & (empty | (items == width))]] = False
    return Grid(cells.astype(np.int64), exclusive, side_rows)
