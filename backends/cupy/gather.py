"""The table with which gather.cuh sums the rows of a sparse matrix."""

from __future__ import annotations

import numpy as np

from discopt.backends.cupy.structs import Fields
from discopt.program.program import Floats, Indices

# Rows up to this long are left whole: a second stage costs a barrier, worth some dozens of reads.
_WHOLE_ROW = 64


def gather_table(
    rows: Indices, lengths: Indices, part_rows: Indices, source: Indices, weight: Floats
) -> Fields:
    """Row ``rows[k]`` has the next ``lengths[k]`` entries; part p starts at the ``part_rows[p]``-th row.

    A long row is cut into as many segments as each has entries, which balances the two stages.
    """
    pieces = np.where(lengths > _WHOLE_ROW, np.sqrt(lengths), 1).astype(np.int64)
    entries, segments = starts_of(lengths), starts_of(pieces)
    owner = np.repeat(np.arange(len(rows)), pieces)
    split = pieces > 1
    return {
        "part_segments": segments[part_rows],
        "part_splits": starts_of(split)[part_rows],
        "row": rows[owner],
        "first": entries[owner] + np.arange(len(owner)) - segments[owner],
        "last": entries[owner + 1],
        "stride": pieces[owner],
        "slot": np.where(split[owner], np.cumsum(split[owner]) - 1, -1),
        "split_row": rows[split],
        "split_slots": starts_of(pieces[split]),
        "source": source,
        "weight": weight,
    }


def parted_table(parts: int, part: Indices, row: Indices, source: Indices, weight: Floats) -> Fields:
    """The table for loose entries, each with its part and row. Empty rows are left out."""
    span = int(row.max(initial=0)) + 1
    keys = part.astype(np.int64) * span + row
    order = np.argsort(keys, kind="stable")
    distinct, lengths = np.unique(keys, return_counts=True)
    part_rows = np.searchsorted(distinct, np.arange(parts + 1) * span)
    return gather_table(distinct % span, lengths, part_rows, source[order], weight[order])


def starts_of(lengths: np.ndarray) -> Indices:
    """Where each of consecutive runs starts, and where the last ends."""
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
