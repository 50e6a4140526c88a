"""Full evaluation of a `Layout` for one agent a lane, and its gradient in reverse mode."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from discopt.backends.cpu.lanes import (
    Vector,
    absolute,
    bits_mask,
    floor,
    lane_array,
    lanes,
    load,
    mask_bits,
    minimum,
    store,
    where,
)
from discopt.backends.cpu.network.interpreter import BATCH, run_tape, shortfall
from discopt.backends.cpu.network.layout import Layout
from discopt.program.program import Floats
from discopt.runtime.jit import inlined, subroutine

UNDEFINED = 2.0**960
"""An undefined term is stored as this times its *fault*: 1, plus how far outside the domain it lies."""

_FAULT_GRID = 2.0**12  # Faults are rounded, and capped, so that adding and removing them is exact.
_DEEPEST_FAULT = 2.0**20


class Point(NamedTuple):
    """One point in each lane, and all that follows from it."""

    bits: NDArray[np.uint16]
    """[variables] bit k is the value in lane k."""
    sums: Floats
    terms: Floats
    fields: Floats
    slots: Floats
    """Scratch for the tapes."""


def new_point(layout: Layout) -> Point:
    """Room for a point; set `bits`, then call `forward`."""
    slots = max(
        int(layout.steps["to"].max(initial=0)) + BATCH, BATCH * int(layout.layers["arity"].max(initial=0))
    )
    sizes = (
        len(layout.constants),
        len(layout.feed_starts) - 1,
        layout.entries["field"].max(initial=0) + 1,
        slots,
    )
    bits = np.zeros(len(layout.entry_starts) - 1, np.uint16)
    return Point(bits, *(lane_array(int(size), np.float64) for size in sizes))


@inlined
def add_to(array: Any, row: int, amount: Vector) -> None:
    store(array, row, load(array, row) + amount)


@inlined
def coefficient(point: Point, entry: Any) -> Vector:
    """What the entry's sum gains when its variable goes from 0 to 1."""
    return load(point.fields, entry.field) if entry.field >= 0 else lanes(entry.weight, np.float64)


@inlined
def worth(term: Vector) -> Vector:
    """What a stored term adds to the sums it feeds."""
    return where(term < UNDEFINED, term, 0.0)


@inlined
def fault(term: Vector) -> Vector:
    return where(term < UNDEFINED, 0.0, term * (1 / UNDEFINED))


@inlined
def gather(layout: Layout, point: Point, layer: Any, term: int, k: int) -> None:
    """Make `term` the k-th of the batch."""
    first = layer.first_argument + (term - layer.first_term) * layer.arity
    for position in range(layer.arity):
        store(
            point.slots, position * BATCH + k, load(point.sums, layout.arguments[np.uint64(first + position)])
        )


@inlined
def outcome(layout: Layout, point: Point, layer: Any, k: int) -> Vector:
    """The k-th term of the batch that has just run, as it is stored."""
    value = load(point.slots, layer.value + k)
    defined = absolute(value) < UNDEFINED
    if mask_bits(~defined) == 0:
        return value
    depth = shortfall(layout.steps, layer.first_step, layer.last_step, point.slots, k) / layer.unit
    depth = floor(minimum(depth, _DEEPEST_FAULT) * _FAULT_GRID) / _FAULT_GRID
    return where(defined, value, (1.0 + depth) * UNDEFINED)


@inlined
def move_fields(layout: Layout, point: Point, variable: int, step: Vector) -> None:
    """Tell the variable's partners in products that it has changed by `step`."""
    for index in range(layout.partner_starts[variable], layout.partner_starts[variable + 1]):
        partner = layout.partners[index]
        add_to(point.fields, partner.field, step * partner.weight)


@inlined
def _polynomials(layout: Layout, point: Point) -> None:
    for index in range(len(layout.constants)):
        store(point.sums, index, layout.constants[index])
    for index in range(len(layout.entries) if len(layout.partners) else 0):
        entry = layout.entries[index]
        if entry.field >= 0:
            store(point.fields, entry.field, entry.weight)
    # A variable's field holds only the earlier partners when its turn comes, so each product counts once.
    for variable in range(len(point.bits)):
        if point.bits[variable]:
            x = lanes(bits_mask(point.bits[variable]), np.float64)
            for index in range(layout.entry_starts[variable], layout.entry_starts[variable + 1]):
                entry = layout.entries[index]
                add_to(point.sums, entry.sum, x * coefficient(point, entry))
            move_fields(layout, point, variable, x)


@subroutine
def forward(layout: Layout, point: Point) -> None:
    """Compute the fields, terms and sums from the bits."""
    _polynomials(layout, point)
    faults = lanes(0.0, np.float64)
    for index in range(len(layout.layers)):
        layer = layout.layers[index]
        for first in range(layer.first_term, layer.last_term, BATCH):
            count = min(BATCH, layer.last_term - first)
            for k in range(count):
                gather(layout, point, layer, first + k, k)
            run_tape(layout.steps, layer.first_step, layer.last_step, point.slots, count)
            for k in range(count):
                term = outcome(layout, point, layer, k)
                store(point.terms, first + k, term)
                faults += fault(term)
                for link in range(layout.feed_starts[first + k], layout.feed_starts[first + k + 1]):
                    add_to(point.sums, layout.feeds[link].sum, worth(term) * layout.feeds[link].weight)
    store(point.sums, layout.faults, faults)


@inlined
def slope(layout: Layout, point: Point, layer: Any, position: int, k: int) -> Vector:
    """A derivative of the k-th term of the batch; 0 where it, or the term, is not finite."""
    value = load(point.slots, layout.slopes[layer.first_slope + position] + k)
    finite = (absolute(value) < UNDEFINED) & (absolute(load(point.slots, layer.value + k)) < UNDEFINED)
    return where(finite, value, 0.0)


@subroutine
def linearise(layout: Layout, point: Point, slopes: Floats) -> None:
    """After `forward`: fill `slopes`, one row for each of `layout.arguments`."""
    for index in range(len(layout.layers)):
        layer = layout.layers[index]
        for first in range(layer.first_term, layer.last_term, BATCH):
            count = min(BATCH, layer.last_term - first)
            for k in range(count):
                gather(layout, point, layer, first + k, k)
            run_tape(layout.steps, layer.first_step, layer.last_gradient_step, point.slots, count)
            row = layer.first_argument + (first - layer.first_term) * layer.arity
            for k in range(count):
                for position in range(layer.arity):
                    store(slopes, row + k * layer.arity + position, slope(layout, point, layer, position, k))


@subroutine
def backward(layout: Layout, point: Point, slopes: Floats, adjoints: Floats, gradient: Floats) -> None:
    """After `linearise`: the gradient [variables] of the rows and objective, weighted by their `adjoints`."""
    for index in range(layout.objective + 1, len(layout.constants)):
        store(adjoints, index, 0.0)
    for index in range(len(layout.layers) - 1, -1, -1):
        layer = layout.layers[index]
        row = layer.first_argument
        for term in range(layer.first_term, layer.last_term):
            pull = lanes(0.0, np.float64)
            for link in range(layout.feed_starts[term], layout.feed_starts[term + 1]):
                pull += load(adjoints, layout.feeds[link].sum) * layout.feeds[link].weight
            for _ in range(layer.arity):
                add_to(adjoints, layout.arguments[row], pull * load(slopes, row))
                row += 1
    for variable in range(len(point.bits)):
        total = lanes(0.0, np.float64)
        for index in range(layout.entry_starts[variable], layout.entry_starts[variable + 1]):
            entry = layout.entries[index]
            total += coefficient(point, entry) * load(adjoints, entry.sum)
        store(gradient, variable, total)
