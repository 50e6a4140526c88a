"""Warning where two axes with the same labels in another order are paired by position."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from discopt.expressions import callers
from discopt.expressions.expression import Expression
from discopt.expressions.labels import Labels, preview
from discopt.numerics.rows import Array

UNLABELLED = "unlabelled"
"""The data of a "join" whose operand's labels were dropped on purpose."""

_PATIENCE = 500  # Nodes looked at for one axis: a warning must not make building a model slow.

_Source = tuple[Expression, int]  # A labelled array, and a flat position in it.


def warn_if_crossed(one: Labels, other: Labels) -> None:
    """Two orders of one variable, as in ``x[tails] * x[heads]``, can only be meant by position."""
    if len(one) != len(other) or one.origin is other.origin or one.values == other.values:
        return
    if len(one.places) == len(one) and one.places.keys() == other.places.keys():
        callers.warn(
            f"two axes have the same labels in another order, {preview(one.values)} and "
            f"{preview(other.values)}, and are paired by position, since one is a selection or has lost its "
            "labels. Put both in one order, as in y[labels]; if position is meant, write e.unlabelled()"
        )


def former_labels(array: Expression, axis: int) -> Labels | None:
    """The labels that an axis without any had before `reshape`, `concatenate` or a list took them."""
    length = array.shape[axis]
    stride = int(np.prod(array.shape[axis % array.ndim + 1 :]))
    sources = _sources(array, np.arange(length) * stride)
    if sources is None:
        return None
    owners: list[Labels] = []
    found: list[Hashable] = []
    # Of the last axis along which the entries differ; several arrays may have been joined along it.
    for back in range(1, 1 + min(source.ndim for source, _ in sources)):
        owners, found = [], []
        for source, position in sources:
            labels = source.axes[-back] if source.axes else None
            if labels is not None:
                owners.append(labels)
                found.append(labels.values[np.unravel_index(position, source.shape)[-back]])
        if len(set(found)) == length:
            return Labels(found, False, owners[0].origin)
    # A flattened table is a Series with a MultiIndex, as `DataFrame.stack` gives.
    table = sources[0][0]
    axes = [labels for labels in table.axes or () if labels is not None]
    if len(axes) != table.ndim or table.size != length or any(source is not table for source, _ in sources):
        return None
    places = np.unravel_index([position for _, position in sources], table.shape)
    parts = (map(labels.values.__getitem__, own.tolist()) for labels, own in zip(axes, places, strict=True))
    return Labels(zip(*parts, strict=True), False, axes[0].origin)


def _sources(array: Expression, positions: Array) -> list[_Source] | None:
    """Follow each entry down to a labelled array: through the first operand that is not data."""
    found: dict[int, _Source] = {}
    pending = [(array, positions, np.arange(len(positions)))]
    for _ in range(_PATIENCE):
        if not pending:
            return [found[at] for at in range(len(positions))]
        node, places, entries = pending.pop()
        if node.axes is not None and node is not array:
            found.update(
                (at, (node, place)) for at, place in zip(entries.tolist(), places.tolist(), strict=True)
            )
        elif not node.operands or node.op == "call" or (node.op == "join" and node.data == UNLABELLED):
            return None
        elif node.op == "join":
            if len(node.operands) > _PATIENCE * len(places):
                return None
            starts = np.cumsum([0, *(part.size for part in node.operands)])
            owners = starts.searchsorted(places, side="right") - 1
            if len(parts := np.unique(owners).tolist()) > _PATIENCE:
                return None
            pending += [
                (node.operands[k], places[owners == k] - starts[k], entries[owners == k]) for k in parts
            ]
        elif node.op == "pick":
            pending.append((node.operands[0], np.atleast_1d(node.data)[places], entries))
        elif node.op == "map":
            firsts = node.data.indptr[places]
            if (firsts == node.data.indptr[places + 1]).any():
                return None
            pending.append((node.operands[0], node.data.columns[firsts], entries))
        else:
            varying = (o for o in node.operands if (o.operands[0] if o.op == "pick" else o).op != "constant")
            pending.append((next(varying, node.operands[0]), places, entries))
    return None
