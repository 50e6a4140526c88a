"""Lowering the function values that sums wait for, from the outermost inwards, to products and layers."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from discopt.expressions.operations import Stage
from discopt.lowering.definedness import Domains
from discopt.lowering.factoring import keep_factored
from discopt.lowering.fusion import ARGUMENT, Fuser, Tree, is_product
from discopt.lowering.multiplying import Terms, expand, worth_expanding
from discopt.lowering.sums import Sums
from discopt.lowering.templates import template
from discopt.numerics.rows import Array, Rows
from discopt.numerics.twins import first_twins
from discopt.program.network import Layer, Network, Wrapped
from discopt.program.pieces import Kind, piece
from discopt.program.program import Squares

_MOST_DIGITS = 12  # The products of longer integers' bits are beyond float32, and no single flip mends them.
_MOST_SQUARES = 5000  # More have too many chords for a linear face, so they are not remembered.
_DIRECT = {"max": Kind.MAX, "abs": Kind.ABS, "mul": Kind.GATE, "where": Kind.WHERE}
_PLAIN: dict[Tree, Kind] = {
    ("abs", None, ARGUMENT): Kind.ABS,
    ("pow", 2, ARGUMENT): Kind.SQUARE,
    ("mul", None, ARGUMENT, ARGUMENT): Kind.PRODUCT,
}


class _Batch(NamedTuple):
    tree: Tree
    lenient: bool
    arguments: Array
    """[terms, arity] sums."""
    feed: Rows
    """For each term, its weight in each sum."""


class LayerBuilder:
    def __init__(self, sums: Sums) -> None:
        self.sums, self.forms, self.circuit = sums, sums.forms, sums.forms.circuit
        self.domains = Domains(self.circuit)
        self.fuser = Fuser(sums, self.domains)
        self.batches: list[_Batch] = []
        self._squares: list[tuple[Rows, Array]] = []
        self.faithful = True
        """Whether the layers are defined at exactly the points where the model is."""
        stages, high = self.circuit.stages, self.circuit.ranges.high
        self._may_overflow = any(s.op in ("exp", "power") and np.isinf(high[s.slots]).any() for s in stages)
        for at in reversed(range(len(stages))):
            if stages[at].op != "linear":
                self._lower(stages[at], sums.pending.pop(at, []))
        self.faithful &= not (self.domains.conditional & ~self.fuser.guarded).any()

    def _lower(self, stage: Stage, waiting: list[Terms]) -> None:
        # A value that cancels, as in 0 * log(u), still has to be defined: it becomes a term of weight 0.
        idle = stage.start + np.flatnonzero(
            self.domains.required[stage.slots] & ~self.fuser.enforced[stage.slots]
        )
        terms = Terms(*map(np.concatenate, zip(*waiting, Terms(0 * idle, idle, 0.0 * idle), strict=True)))
        if len(terms.slots) and stage.op == "mul":
            terms = self._factored(terms)
        if len(terms.slots) and is_product(stage):
            terms = self._products(terms)
        for op, rule in (("mul", self._conjunctions), ("max", self._floors), ("step", self._steps)):
            if len(terms.slots) and stage.op == op:
                terms = rule(terms)
        if len(terms.slots) and stage.op in _DIRECT:
            terms = self._direct(stage, terms)
        optional = self._optional(terms.slots)
        for lenient in (False, True):
            if (optional == lenient).any():
                self._templates(stage, terms.take(optional == lenient), lenient)

    def _optional(self, slots: Array) -> Array:
        """Terms that may be undefined, that only a branch of `where` reads, and that did not fit into it."""
        return self.domains.partial[slots] & ~self.domains.always[slots]

    def _factored(self, terms: Terms) -> Terms:
        if (kept := keep_factored(self.sums, self.fuser.breadth, terms)) is None:
            return terms
        self._pieces(Kind.PRODUCT, kept.arguments, kept.feed)
        return terms.take(~kept.replaced)

    def _products(self, terms: Terms) -> Terms:
        arguments = self.forms.arguments(terms.slots)[[0, -1]]
        linear = np.flatnonzero(np.isfinite(self.fuser.breadth[arguments]).all(axis=0))
        if not len(linear):
            return terms
        slots, inverse = np.unique(arguments[:, linear].ravel(), return_inverse=True)
        factors = self.sums.encoding.in_bits(self.forms.of(slots))
        left, right = inverse.reshape(2, -1)
        cheap = worth_expanding(factors, left, right, terms.targets[linear] == self.sums.objective)
        if not self.sums.encoding.plain:
            wide = (
                factors.totals(np.append(0, self.sums.encoding.digits)[factors.columns] >= _MOST_DIGITS) > 0
            )
            cheap &= ~(wide[left] & wide[right])
        targets, _, weights = terms.take(linear[cheap])
        if len(targets):
            left, right = left[cheap], right[cheap]
            self.sums.add_products(expand(factors, left, right, targets, weights))
            squares = (left == right) & (targets == self.sums.objective)
            if 0 < squares.sum() <= _MOST_SQUARES:
                self._squares.append((factors.take(left[squares]), weights[squares]))
        return terms.take(np.delete(np.arange(len(terms.slots)), linear[cheap]))

    def _conjunctions(self, terms: Terms) -> Terms:
        chosen = self.forms.is_conjunction(terms.slots)
        if chosen.any():
            slots, feed = _by_slot(terms.take(chosen))
            self._hinges(self.forms.surplus(slots), feed)
        return terms.take(~chosen)

    def _floors(self, terms: Terms) -> Terms:
        """``max(e, c)`` for a number c is ``c + max(0, e - c)``."""
        arguments = self.forms.arguments(terms.slots)
        chosen = (self.fuser.breadth[arguments] == 0).any(axis=0) & (len(arguments) == 2)
        if chosen.any():
            slots, feed = _by_slot(terms.take(chosen))
            arguments = self.forms.arguments(slots)
            floor, other = np.where(self.fuser.breadth[arguments[0]] == 0, arguments, arguments[::-1])
            floors = self.circuit.ranges.low[floor]
            self._hinges(Rows.add(self.forms.of(other), Rows.constant(-floors)), feed)
            self.sums.shift(feed.columns, feed.scaled(floors).data)
        return terms.take(~chosen)

    def _steps(self, terms: Terms) -> Terms:
        """``[u <= 0]``, with the tolerance of a real u; ``[abs(u) <= 0]`` for an integer is ``[u == 0]``."""
        slots, feed = _by_slot(terms)
        tested, ranges = self.forms.arguments(slots)[0], self.circuit.ranges
        inside = self._inside_abs[tested] * ranges.whole[tested]
        equal, other = np.flatnonzero(inside), np.flatnonzero(inside == 0)
        self._pieces(Kind.ZERO, self.sums.holding(inside[equal])[:, None], feed.take(equal))
        forms = Rows.add(self.forms.of(tested[other]), Rows.constant(-ranges.tolerance(tested[other])))
        self._pieces(Kind.STEP, self.sums.add(forms)[:, None], feed.take(other))
        return terms.take(np.zeros(0, dtype=np.int64))

    @cached_property
    def _inside_abs(self) -> Array:
        """[slots] the argument of an absolute value; 0 for any other."""
        inside = np.zeros(self.circuit.size, dtype=np.int64)
        for stage in self.circuit.stages:
            if stage.op == "abs":
                inside[stage.slots] = stage.arguments[0]
        return inside

    def _direct(self, stage: Stage, terms: Terms) -> Terms:
        """Terms that are pieces as they stand."""
        chosen = self.fuser.piecewise[terms.slots] | (stage.op == "max")
        if chosen.any():
            slots, feed = _by_slot(terms.take(chosen))
            arguments = self.forms.arguments(slots)
            if stage.op == "mul":
                arguments = np.where(self.circuit.ranges.boolean[arguments[0]], arguments, arguments[::-1])
            sums = self.sums.holding(arguments.T.ravel()).reshape(len(slots), -1)
            self._pieces(_DIRECT[stage.op], sums, feed)
        return terms.take(~chosen)

    def _hinges(self, forms: Rows, feed: Rows) -> None:
        self._pieces(Kind.HINGE, self.sums.add(forms)[:, None], feed)

    def _pieces(self, kind: Kind, arguments: Array, feed: Rows) -> None:
        if len(arguments):
            self.batches.append(_Batch(("piece", (kind, arguments.shape[1])), False, arguments, feed))

    def _templates(self, stage: Stage, terms: Terms, lenient: bool) -> None:
        slots, feed = _by_slot(terms)
        # A layer rejects a term that overflows, but as written a later function may bring it back in range.
        unbounded = np.isinf(
            self.circuit.ranges.reach[terms.slots[terms.targets > self.sums.objective]]
        ).any()
        self.faithful &= not (lenient or (self._may_overflow and unbounded))
        if stage.op == "call":
            arguments = self.forms.arguments(slots).T
            sums = self.sums.holding(arguments.ravel()).reshape(arguments.shape)
            self.batches.append(_Batch(("call", stage.parameter), False, sums, feed))
            return
        for places, tree, columns in self.fuser.fuse(slots):
            sums = np.column_stack(columns or [self.sums.holding(0 * places)])
            if tree in _PLAIN:
                self._pieces(_PLAIN[tree], sums, feed.take(places))
            else:
                self.batches.append(_Batch(tree, lenient, sums, feed.take(places)))

    def squares(self) -> Squares | None:
        """Those that were multiplied out into the objective."""
        if not self._squares:
            return None
        forms, weights = zip(*self._squares, strict=True)
        shift, matrix = split_constant(Rows.stack(forms), self.sums.encoding.size)
        return Squares(matrix, shift, np.concatenate(weights))

    def network(self, linear: Rows) -> Network | None:
        """`linear` is ``sums.linear()``."""
        pairs, outer = self.sums.pairs(), self.sums.objective + 1
        if not self.batches and not len(pairs.weight):
            return None
        plain = np.arange(len(linear)) >= outer
        plain[np.concatenate([pairs.target, *(batch.feed.columns for batch in self.batches)])] = False
        twin, candidates = np.arange(len(linear)), np.flatnonzero(plain)
        twin[candidates] = candidates[first_twins(linear.take(candidates))]
        kept = np.flatnonzero(twin == np.arange(len(twin)))
        number = kept.searchsorted(twin)
        inner = linear.take(kept)
        constant, matrix = split_constant(inner.select(inner.owners >= outer), self.sums.encoding.size)
        layers = tuple(_layer(batches, number, len(kept)) for batches in self._merged())
        return Network(constant, matrix, pairs._replace(target=number[pairs.target]), layers)

    def _merged(self) -> list[list[_Batch]]:
        """Batches with the same template at the same depth, innermost first."""
        depths = np.zeros(self.sums.count, dtype=np.int64)
        merged: dict[tuple[int, Tree, bool], list[_Batch]] = defaultdict(list)
        for batch in reversed(self.batches):
            depth = 1 + int(depths[batch.arguments].max(initial=0))
            depths[batch.feed.columns] = np.maximum(depths[batch.feed.columns], depth)
            merged[depth, batch.tree, batch.lenient].append(batch)
        return [merged[key] for key in sorted(merged, key=lambda key: key[0])]


def split_constant(rows: Rows, bits: int) -> tuple[Array, sparse.csr_array]:
    """Merged rows over [1, *bits] as a vector and a matrix."""
    constants, rest = rows.select(rows.columns == 0), rows.select(rows.columns != 0)
    return constants.totals(constants.data), Rows(rest.indptr, rest.columns - 1, rest.data).to_scipy(bits)


def _by_slot(terms: Terms) -> tuple[Array, Rows]:
    slots, owners = np.unique(terms.slots, return_inverse=True)
    return slots, Rows.from_entries(len(slots), owners, terms.targets, terms.weights).merged()


def _keys(arguments: Array) -> Rows:
    count, arity = arguments.shape
    return Rows(np.arange(count + 1) * arity, np.tile(np.arange(arity), count), 1.0 + arguments.ravel())


def _layer(batches: list[_Batch], number: Array, sums: int) -> Layer:
    tree, lenient = batches[0][:2]
    arguments = number[np.concatenate([batch.arguments for batch in batches])]
    feed = Rows.stack([batch.feed for batch in batches])
    if tree[0] == "piece":  # Equal terms become one.
        _, firsts, term = np.unique(first_twins(_keys(arguments)), return_index=True, return_inverse=True)
        arguments = arguments[firsts]
        feed = Rows.from_entries(len(firsts), term[feed.owners], feed.columns, feed.data).merged()
    matrix = sparse.csc_array((feed.data, number[feed.columns], feed.indptr), shape=(sums, len(feed)))
    if tree[0] == "piece":
        return Layer(piece(*tree[1]), arguments, matrix)
    if tree[0] == "call":
        return Layer(Wrapped(tree[1], tree[1].shape, tree[1].on_host), arguments, matrix)
    return Layer(template(tree, lenient), arguments, matrix)
