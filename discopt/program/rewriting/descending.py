"""Going through the new columns from the outermost inwards, to give each the rows that it needs."""

from __future__ import annotations

import numpy as np

from discopt.numerics.csr import per_row
from discopt.numerics.rows import Rows, offsets, spans
from discopt.program.pieces import Kind
from discopt.program.program import Indices, Mask
from discopt.program.rewriting.columns import constants, placed, shifted, varying
from discopt.program.rewriting.inequalities import Inequalities
from discopt.program.rewriting.nodes import Nodes

_SHORT = 3  # Columns in a row that is copied once for each argument, to do without one of them.
_FEW_READERS = 4  # Parts of wide maxima that happen to be equal are opened for each of so many.
_MAXIMA = Kind.MAX, Kind.ABS


def descend(made: list[Nodes], writer: Inequalities, rows: Rows, pressing: Rows) -> Rows:
    """Rows ``form <= 0`` in place of `rows`. The forms `pressing` stay as they are, and want to be small."""
    columns, size = writer.columns, len(writer.columns)
    made = [nodes for nodes in made if len(nodes.columns)]
    nests = _Nests(made, size, [rows, pressing])
    pressed = [
        np.bincount(pressing.columns[sign * pressing.data > 0], minlength=size) > 0 for sign in (1, -1)
    ]
    finished = []
    for nodes in reversed(made):
        first, count = nodes.columns[0], len(nodes.columns)
        entries = np.flatnonzero((rows.columns >= first) & (rows.columns < first + count))
        terms, weights = rows.columns[entries] - first, rows.data[entries]
        floor, ceiling = (
            fixed[nodes.columns] | (np.bincount(terms[sign * weights > 0], minlength=count) > 0)
            for fixed, sign in zip(pressed, (1, -1), strict=True)
        )
        once = (np.bincount(terms, minlength=count) == 1) & ~(pressed[0] | pressed[1])[nodes.columns]
        opened, room = _room(writer, rows, entries[once[terms]])
        gone = rows.columns[opened] - first
        stays = np.delete(np.arange(count), gone)
        y = placed(count, (gone, room), (stays, Rows.single(nodes.columns[stays])))
        for needed, from_below in ((floor, True), (ceiling, False)):
            chosen = np.flatnonzero(needed)
            if len(chosen):
                kind, arguments, starts = nests.arguments(nodes, chosen)
                writer.hold(kind, y.take(chosen), arguments, starts, from_below)
        rows = Rows.stack([rows.take(np.delete(np.arange(len(rows)), rows.owners[opened])), *writer.rows])
        writer.rows.clear()
        waiting = rows.totals((rows.columns >= columns.inputs) & (rows.columns < first)) > 0
        finished.append(rows.take(np.flatnonzero(~waiting)))
        rows = rows.take(np.flatnonzero(waiting))
    return Rows.stack([rows, *finished])


def _room(writer: Inequalities, rows: Rows, entries: Indices) -> tuple[Indices, Rows]:
    """Of some entries, at most one in a row: those whose rows say ``y <= room`` or ``y >= room`` exactly."""
    owners, weights = rows.owners[entries], rows.data[entries]
    lengths = varying(rows).lengths[owners]
    fits = (
        (lengths <= _SHORT) & ((np.abs(weights) == 1) | (lengths == 1)) & writer.columns.whole(rows)[owners]
    )
    entries = entries[fits][np.diff(owners[fits], prepend=-1) > 0]
    weights, own = rows.data[entries], rows.take(rows.owners[entries])
    rest = own.select(own.columns != rows.columns[entries][own.owners])
    side = np.floor_divide(-constants(rest), np.abs(weights))
    return entries, shifted(varying(rest).scaled(-1), side).scaled(np.sign(weights))


class _Nests:
    """A maximum that only another maximum reads is opened: its arguments become that one's."""

    def __init__(self, made: list[Nodes], size: int, readers: list[Rows]) -> None:
        read = np.concatenate([forms.columns for forms in (*readers, *(nodes.arguments for nodes in made))])
        maxima = [nodes for nodes in made if nodes.kind in _MAXIMA]
        self._forms = Rows.stack([nodes.arguments for nodes in maxima])
        self._sizes = np.zeros(size, dtype=np.int64)
        for nodes in maxima:
            self._sizes[nodes.columns] = np.diff(nodes.starts)
        self._starts = offsets(self._sizes)
        reads, inner = (np.bincount(columns, minlength=size) for columns in (read, self._forms.columns))
        nested = self._forms.totals(self._sizes[self._forms.columns])
        innermost = per_row(np.add, nested, self._starts) == 0
        shared = innermost & (reads == inner) & (reads <= _FEW_READERS)
        self._opens: Mask = (self._sizes > 0) & ((reads == 1) | shared)

    def arguments(self, nodes: Nodes, chosen: Indices) -> tuple[Kind, Rows, Indices]:
        sizes = np.diff(nodes.starts)[chosen]
        forms = nodes.arguments.take(spans(nodes.starts[chosen], sizes))
        if nodes.kind is not Kind.MAX:
            return nodes.kind, forms, offsets(sizes)
        owners, leaves, leaf_owners = np.arange(len(chosen)).repeat(sizes), [], []
        while len(forms):
            parts = varying(forms)
            nested = (parts.lengths == 1) & (parts.totals(self._opens[parts.columns] & (parts.data > 0)) == 1)
            leaves.append(forms.take(np.flatnonzero(~nested)))
            leaf_owners.append(owners[~nested])
            entries = parts.indptr[:-1][nested]
            children = parts.columns[entries]
            sizes = self._sizes[children]
            inner = self._forms.take(spans(self._starts[children], sizes))
            forms = shifted(
                inner.scaled(parts.data[entries].repeat(sizes)), constants(forms)[nested].repeat(sizes)
            )
            owners = owners[nested].repeat(sizes)
        owners = np.concatenate(leaf_owners)
        forms = Rows.stack(leaves).take(owners.argsort(kind="stable"))
        return nodes.kind, forms, offsets(np.bincount(owners, minlength=len(chosen)))
