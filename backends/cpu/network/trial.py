"""The exact effect of a move, from only the sums and terms that it changes.

A trial changes the sums in place and keeps a journal; `settle` then undoes it in the lanes that refuse.
A *step* is the change of a variable in each lane: 1, -1, or 0 where it stays.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from discopt.backends.cpu.lanes import (
    Vector,
    absolute,
    bits_mask,
    lane_array,
    lanes,
    load,
    mask_bits,
    maximum,
    store,
    where,
)
from discopt.backends.cpu.network.interpreter import BATCH, run_tape
from discopt.backends.cpu.network.layout import Layout
from discopt.backends.cpu.network.passes import (
    UNDEFINED,
    Point,
    coefficient,
    fault,
    gather,
    move_fields,
    outcome,
    worth,
)
from discopt.backends.cpu.network.tapes import GENERAL, HINGE, SQUARE
from discopt.program.program import Floats
from discopt.runtime.jit import inlined

_CANCELLED = 1e-13  # A fed sum that falls to this share of what it was holds only rounding: it is 0.


class Journal(NamedTuple):
    touched: NDArray[np.uint32]
    """The sums that the trial has changed."""
    saved: Floats
    """Their earlier values."""
    changed: NDArray[np.uint32]
    """The terms that it has evaluated, leaves aside."""
    fresh: Floats
    """Their new values."""
    fresh_leaves: Floats
    """The new term of each leaf among the entries of the one variable that moves."""
    queue: NDArray[np.uint32]
    """Terms that wait to be evaluated; a layer's begin at its `first_term`."""
    queued: NDArray[np.uint32]
    """[layers]"""
    is_touched: NDArray[np.bool_]
    is_queued: NDArray[np.bool_]


def new_journal(layout: Layout) -> Journal:
    sums, terms = len(layout.constants), len(layout.feed_starts) - 1
    return Journal(
        touched=np.zeros(sums, np.uint32),
        saved=lane_array(sums, np.float64),
        changed=np.zeros(terms, np.uint32),
        fresh=lane_array(terms, np.float64),
        fresh_leaves=lane_array(int(np.diff(layout.entry_starts).max(initial=0)), np.float64),
        queue=np.zeros(terms, np.uint32),
        queued=np.zeros(len(layout.layers), np.uint32),
        is_touched=np.zeros(sums, bool),
        is_queued=np.zeros(terms, bool),
    )


@inlined
def step_of(point: Point, variable: int, movers: int) -> Vector:
    """The step that flips a variable in the lanes whose bits are set in `movers`."""
    return where(bits_mask(movers), where(bits_mask(point.bits[variable]), -1.0, lanes(1.0, np.float64)), 0.0)


@inlined
def _change(point: Point, journal: Journal, touched: int, index: int, amount: Vector) -> int:
    """Add to a sum. Like all that follow, it takes and returns the number of touched sums."""
    old = load(point.sums, index)
    if not journal.is_touched[index]:
        journal.is_touched[index] = True
        journal.touched[np.uint64(touched)] = index
        store(journal.saved, touched, old)
        touched += 1
    store(point.sums, index, old + amount)
    return touched


@inlined
def enter(
    layout: Layout, point: Point, journal: Journal, touched: int, first: int, last: int, step: Vector
) -> int:
    """Pass a step into the sums of ``entries[first:last]``."""
    for index in range(first, last):
        entry = layout.entries[np.uint64(index)]
        touched = _change(point, journal, touched, entry.sum, step * coefficient(point, entry))
    return touched


@inlined
def enter_product(
    layout: Layout, point: Point, journal: Journal, touched: int, first: int, second: int, steps: Vector
) -> int:
    """The share of a product that the fields miss when both its variables move, by `steps` in all."""
    low, end = np.int64(layout.partner_starts[first]), np.int64(layout.partner_starts[first + 1])
    high = end
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if layout.partners[middle].variable < second else (low, middle)
    while low < end and layout.partners[low].variable == second:
        touched = _change(
            point, journal, touched, layout.partners[low].sum, steps * layout.partners[low].weight
        )
        low += 1
    return touched


@inlined
def _shaped(shape: int, value: Vector) -> Vector:
    if shape == SQUARE:
        return value * value
    return maximum(value, 0.0) if shape == HINGE else absolute(value)


@inlined
def _shaped_leaves(layout: Layout, point: Point, shape: int, first: int, last: int, step: Vector) -> Vector:
    gain = lanes(0.0, np.float64)
    for index in range(first, last):
        entry = layout.entries[np.uint64(index)]
        old = load(point.sums, entry.sum)
        new = old + step * coefficient(point, entry)
        gain += (_shaped(shape, new) - _shaped(shape, old)) * layout.leaves[entry.sum].weight
    return gain


@inlined
def _taped_leaves(
    layout: Layout, point: Point, journal: Journal, layer: Any, base: int, first: int, last: int, step: Vector
) -> tuple[Vector, Vector]:
    gain = faults = lanes(0.0, np.float64)
    for start in range(first, last, BATCH):
        count = min(BATCH, last - start)
        for k in range(count):
            entry = layout.entries[np.uint64(start + k)]
            store(point.slots, k, load(point.sums, entry.sum) + step * coefficient(point, entry))
        run_tape(layout.steps, layer.first_step, layer.last_step, point.slots, count)
        for k in range(count):
            leaf = layout.leaves[layout.entries[np.uint64(start + k)].sum]
            old, new = load(point.terms, leaf.term), outcome(layout, point, layer, k)
            store(journal.fresh_leaves, start + k - base, new)
            if mask_bits(maximum(old, new) >= UNDEFINED):
                faults += fault(new) - fault(old)
                old, new = worth(old), worth(new)
            gain += (new - old) * leaf.weight
    return gain, faults


@inlined
def enter_alone(layout: Layout, point: Point, journal: Journal, variable: int, step: Vector) -> int:
    """Start a trial of one variable. Its leaves are only read; `keep_leaves` writes them."""
    touched = np.int64(0)
    base = first = np.int64(layout.entry_starts[variable])
    for index in range(layout.run_starts[variable], layout.run_starts[variable + 1]):
        run = layout.runs[index]
        layer, last = layout.layers[run.layer], np.int64(run.end)
        if layer.shape == GENERAL:
            gain, faults = _taped_leaves(layout, point, journal, layer, base, first, last, step)
            if mask_bits(faults != 0.0):
                touched = _change(point, journal, touched, layout.faults, faults)
        else:
            gain = _shaped_leaves(layout, point, layer.shape, first, last, step)
        touched = _change(point, journal, touched, run.target, gain)
        first = last
    return enter(layout, point, journal, touched, first, np.int64(layout.entry_starts[variable + 1]), step)


@inlined
def keep_leaves(layout: Layout, point: Point, journal: Journal, variable: int, step: Vector) -> None:
    """After `enter_alone`: write the variable's leaves in the lanes where `step` is not 0."""
    base = first = np.int64(layout.entry_starts[variable])
    for index in range(layout.run_starts[variable], layout.run_starts[variable + 1]):
        shape, last = layout.layers[layout.runs[index].layer].shape, np.int64(layout.runs[index].end)
        for position in range(first, last):
            entry = layout.entries[np.uint64(position)]
            value, term = (
                load(point.sums, entry.sum) + step * coefficient(point, entry),
                layout.leaves[entry.sum].term,
            )
            store(point.sums, entry.sum, value)
            if shape == GENERAL:
                new = where(step != 0.0, load(journal.fresh_leaves, position - base), load(point.terms, term))
            else:
                new = _shaped(shape, value)
            store(point.terms, term, new)
        first = last


@inlined
def _wake(layout: Layout, journal: Journal, first: int, last: int) -> int:
    """Queue the readers of ``touched[first:last]``, and say how many were not queued yet."""
    woken = 0
    for position in range(first, last):
        index = journal.touched[np.uint64(position)]
        for link in range(layout.reader_starts[index], layout.reader_starts[index + 1]):
            reader = layout.readers[link]
            if not journal.is_queued[reader.term]:
                journal.is_queued[reader.term] = True
                place = layout.layers[reader.layer].first_term + journal.queued[reader.layer]
                journal.queue[np.uint64(place)] = reader.term
                journal.queued[reader.layer] += 1
                woken += 1
    return woken


@inlined
def _feed(layout: Layout, point: Point, journal: Journal, touched: int, term: int, new: Vector) -> int:
    old = load(point.terms, term)
    if mask_bits(maximum(old, new) >= UNDEFINED):
        touched = _change(point, journal, touched, layout.faults, fault(new) - fault(old))
        old, new = worth(old), worth(new)
    for link in range(layout.feed_starts[term], layout.feed_starts[term + 1]):
        feed = layout.feeds[link]
        before, amount = load(point.sums, feed.sum), (new - old) * feed.weight
        amount = where(absolute(before + amount) < _CANCELLED * absolute(before), -before, amount)
        touched = _change(point, journal, touched, feed.sum, amount)
    return touched


@inlined
def propagate(layout: Layout, point: Point, journal: Journal, touched: int) -> tuple[int, int]:
    """Carry the touched sums through the layers. Returns the numbers of touched sums and changed terms."""
    changed = seen = waiting = np.int64(0)
    for index in range(len(layout.layers)):
        waiting += _wake(layout, journal, seen, touched)
        seen = touched
        if changed == waiting:
            break
        layer = layout.layers[index]
        end = layer.first_term + journal.queued[index]
        journal.queued[index] = 0
        for start in range(layer.first_term, end, BATCH):
            count = min(BATCH, end - start)
            for k in range(count):
                gather(layout, point, layer, journal.queue[np.uint64(start + k)], k)
            run_tape(layout.steps, layer.first_step, layer.last_step, point.slots, count)
            for k in range(count):
                term, new = journal.queue[np.uint64(start + k)], outcome(layout, point, layer, k)
                journal.is_queued[term] = False
                journal.changed[np.uint64(changed)] = term
                store(journal.fresh, changed, new)
                changed += 1
                touched = _feed(layout, point, journal, touched, term, new)
    return touched, changed


@inlined
def settle(point: Point, journal: Journal, touched: int, changed: int, taken: Vector) -> None:
    """End a trial: keep its sums and terms in the lanes of the mask `taken`, and undo it in the rest."""
    for position in range(touched):
        index = journal.touched[position]
        journal.is_touched[index] = False
        store(point.sums, index, where(taken, load(point.sums, index), load(journal.saved, position)))
    for position in range(changed if mask_bits(taken) else 0):
        term = journal.changed[position]
        store(point.terms, term, where(taken, load(journal.fresh, position), load(point.terms, term)))


@inlined
def keep_flip(layout: Layout, point: Point, variable: int, movers: int) -> None:
    """Write a settled flip to the bits and fields."""
    move_fields(layout, point, variable, step_of(point, variable, movers))
    point.bits[variable] ^= movers
