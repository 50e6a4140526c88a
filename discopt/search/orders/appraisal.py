"""The value of any program at a point that changes a few bits at a time, inside a kernel.

What is linear or quadratic in the bits is updated at each flip. The network's layers are run afresh.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from discopt.program.formula import Formula
from discopt.program.network import Network, Pairs
from discopt.program.program import Mask, Program
from discopt.program.tape import Op
from discopt.runtime.jit import inlined, subroutine
from discopt.search.orders.draws import Array


class Lists(NamedTuple):
    """A compressed sparse matrix."""

    starts: Array
    indices: Array
    weights: Array


class Sums(NamedTuple):
    """Numbered as in `Network`: the rows, the objective, and the inner sums."""

    constant: Array
    linear: Lists
    """By bit, the sums that it enters."""
    pairs: Lists
    """By bit, the bits that it is multiplied with."""
    pair_sums: Array
    layers: Array
    """[layers, 5] terms, arity, first step, end of steps, and the slot of the result."""
    steps: Array
    numbers: Array
    arguments: Array
    """Of all terms, one after another."""
    feed: Lists
    """By term."""
    rows: Array
    """Those to be checked; the next three are by row."""
    lower: Array
    upper: Array
    per_unit: Array


def sums_of(program: Program, checked: Mask) -> Sums:
    count, size, none = program.row_count, program.size, np.zeros(0, dtype=np.int64)
    network = program.network or Network(
        np.zeros(count + 1), sparse.csr_array((count + 1, size)), Pairs(none, none, none, np.zeros(0)), ()
    )
    outer = [sparse.diags_array(1.0 * checked) @ program.rows, sparse.csr_array(program.linear[None])]
    linear = sparse.vstack([*outer, network.linear[count + 1 :]], format="csc")
    target, first, second, weight = network.pairs
    square = program.quadratic.tocoo()
    owner = np.concatenate([square.row, first, second])
    order = owner.argsort(kind="stable")
    pairs = _lists(
        np.append(0, np.bincount(owner, minlength=size).cumsum()),
        np.concatenate([square.col, second, first])[order],
        np.concatenate([square.data, weight, weight])[order],
    )
    tapes = [layer.template.tape for layer in network.layers if isinstance(layer.template, Formula)]
    ends = np.cumsum([0, *(len(tape.steps) for tape in tapes)])
    layers = [
        (*layer.arguments.shape, ends[at], ends[at + 1], tape.outputs[0])
        for at, (layer, tape) in enumerate(zip(network.layers, tapes, strict=True))
    ]
    no_terms = sparse.csc_array((len(network.constant), 0))
    feed = sparse.hstack([no_terms, *(layer.feed for layer in network.layers)], format="csc")
    return Sums(
        np.array(network.constant, dtype=np.float64),
        _lists(linear.indptr, linear.indices, linear.data),
        pairs,
        np.concatenate([np.full(square.nnz, count), target, target])[order].astype(np.uint32),
        np.array(layers, dtype=np.int64).reshape(-1, 5),
        np.concatenate([np.zeros((0, 4)), *(tape.steps for tape in tapes)]).astype(np.uint32),
        np.concatenate([np.zeros(0), *(tape.constants for tape in tapes)]),
        np.concatenate([none, *(layer.arguments.ravel() for layer in network.layers)]).astype(np.uint32),
        _lists(feed.indptr, feed.indices, feed.data),
        np.flatnonzero(checked).astype(np.uint32),
        program.lower - program.tolerance / 2,
        program.upper + program.tolerance / 2,
        1 / program.row_scale,
    )


def _lists(starts: Array, indices: Array, weights: Array) -> Lists:
    return Lists(starts.astype(np.uint32), indices.astype(np.uint32), weights.astype(np.float64))


@inlined
def flip(sums: Sums, bits: Array, totals: Array, bit: int) -> None:
    sign, linear, pairs = 1.0 - 2.0 * bits[bit], sums.linear, sums.pairs
    bits[bit] ^= 1
    for at in range(linear.starts[bit], linear.starts[bit + 1]):
        totals[linear.indices[at]] += sign * linear.weights[at]
    for at in range(pairs.starts[bit], pairs.starts[bit + 1]):
        if bits[pairs.indices[at]]:
            totals[sums.pair_sums[at]] += sign * pairs.weights[at]


@inlined
def _compute(op: int, a: float, b: float, c: float) -> float:
    """As `Op` defines it, for any step but a constant."""
    if op == Op.MULTIPLY:
        return a * b
    if Op.ADD <= op <= Op.SUBTRACT:
        return a + b if op == Op.ADD else a - b
    if op == Op.SELECT:
        return a if a != a else b if a else c
    if Op.MAX <= op < Op.SELECT:
        if a != a or b != b:
            return math.nan
        if Op.MAX <= op <= Op.MIN:
            return max(a, b) if op == Op.MAX else min(a, b)
        return 1.0 if (a < b if op == Op.LESS else a <= b if op == Op.LESS_EQUAL else a == b) else 0.0
    if op == Op.ABS:
        return abs(a)
    if op == Op.SQUARE:
        return a * a
    if op == Op.DIVIDE:
        return a / b if b else math.nan
    if op == Op.POWER:
        return math.nan if a != a or b != b or (a == 0 and b < 0) else a**b
    if Op.SQRT <= op <= Op.EXP:
        return math.sqrt(a) if op == Op.SQRT else math.exp(a)
    if op == Op.LOG:
        return math.log(a) if a else math.nan
    return math.sin(a) if op == Op.SIN else math.cos(a) if op == Op.COS else math.tanh(a)


@subroutine
def appraise(sums: Sums, totals: Array, fed: Array, slots: Array) -> tuple[float, float]:
    """The objective, without its offset, and the violation. `fed` and `slots` are scratch."""
    for k in range(len(totals)):
        fed[k] = totals[k]
    feed, steps, term, argument, violation = sums.feed, sums.steps, 0, 0, 0.0
    for layer in range(len(sums.layers)):
        arity, first = sums.layers[layer, 1], sums.layers[layer, 2]
        for _ in range(sums.layers[layer, 0]):
            for k in range(arity):
                slots[k] = fed[sums.arguments[np.uint64(argument + k)]]
            for k in range(sums.layers[layer, 3] - first):
                at = np.uint64(first + k)
                op, a, b, c = int(steps[at, 0]), slots[steps[at, 1]], slots[steps[at, 2]], slots[steps[at, 3]]
                slots[np.uint64(arity + k)] = sums.numbers[at] if op == Op.CONSTANT else _compute(op, a, b, c)
            result = slots[sums.layers[layer, 4]]
            if not math.isfinite(result):
                violation += 1.0
            elif result:
                for entry in range(feed.starts[term], feed.starts[term + 1]):
                    fed[feed.indices[entry]] += feed.weights[entry] * result
            term, argument = term + 1, argument + arity
    for row in sums.rows:
        violation += max(sums.lower[row] - fed[row], fed[row] - sums.upper[row], 0.0) * sums.per_unit[row]
    return fed[len(sums.lower)], violation
