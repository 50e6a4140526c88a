"""Fusing chains of elementwise functions into trees, many terms at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from discopt.expressions.operations import Stage
from discopt.lowering.definedness import Domains
from discopt.lowering.multiplying import is_thin
from discopt.lowering.sums import Sums
from discopt.numerics.rows import Array, Rows

Tree = tuple[Any, ...]
"""``(op, parameter, *children)``. `op` is a stage's, "add", "number", or "sum" for an argument."""

ARGUMENT: Tree = ("sum", None)

_ROOM = 24  # Falls by one for each level and is shared among branches: bounds a template's size.
_DEEPEST = 5  # Functions inside one another; SymPy's differentiation recurses.
_BRANCH_TERMS = 4  # Function values in one sum that a branch of `where` takes in, to guard their domains.


class Group(NamedTuple):
    """Those of some terms that have the same tree."""

    places: Array
    tree: Tree
    arguments: list[Array]
    """For each argument of the tree, from left to right, a sum for each term."""


class _Context(NamedTuple):
    room: int = _ROOM
    depth: int = 0
    guarded: bool = False
    """Within a branch of `where`."""


Part = Callable[[Array], list[Group]]


class Fuser:
    def __init__(self, sums: Sums, domains: Domains) -> None:
        self.sums, self.domains = sums, domains
        self.forms, self.circuit = sums.forms, sums.forms.circuit
        self.enforced = np.zeros(self.circuit.size, dtype=bool)
        """Slots that some term computes at every point."""
        self.guarded = np.zeros(self.circuit.size, dtype=bool)
        """Slots that some term computes where their branch is taken."""

    @cached_property
    def breadth(self) -> Array:
        """[slots] at least the number of variable entries in a linear slot; infinite for any other."""
        breadth = np.ones(self.circuit.size)
        breadth[0] = 0
        for stage in self.circuit.stages:
            linear = stage.op == "linear"
            counts = (
                stage.parameter.totals(breadth[stage.arguments]) if linear else np.full(stage.count, np.inf)
            )
            breadth[stage.slots] = np.where(np.isinf(counts), counts, np.minimum(counts, self.circuit.inputs))
        return breadth

    @cached_property
    def piecewise(self) -> Array:
        """[slots] made of sums, maxima, comparisons, and products of which one factor is 0 or 1."""
        piecewise, boolean = np.ones(self.circuit.size, dtype=bool), self.circuit.ranges.boolean
        for stage in self.circuit.stages:
            inner = piecewise[stage.arguments]
            if stage.op == "linear":
                piecewise[stage.slots] = stage.parameter.totals(~inner) == 0
            elif stage.op == "mul":
                piecewise[stage.slots] = inner.all(axis=0) & boolean[stage.arguments].any(axis=0)
            else:
                piecewise[stage.slots] = inner.all(axis=0) & (stage.op in ("abs", "max", "step", "where"))
        return piecewise

    @cached_property
    def _smooth(self) -> Array:
        """[slots] worth fusing. Clauses, kinks and short products have faster forms on their own."""
        smooth = np.zeros(self.circuit.size, dtype=bool)
        for stage in self.circuit.stages:
            if is_product(stage):
                left, right = self.breadth[stage.arguments[[0, -1]]]
                with np.errstate(invalid="ignore"):
                    short = np.isfinite(left + right) & is_thin(left, right)
                smooth[stage.slots] = ~short & ~self.forms.is_conjunction(np.r_[stage.slots])
            else:
                smooth[stage.slots] = stage.op not in ("linear", "abs", "max", "step", "call")
        return smooth & ~self.piecewise

    def fuse(self, slots: Array, context: _Context = _Context()) -> list[Group]:  # noqa: B008
        """Trees for function slots of one stage."""
        stage = self.circuit.stages[self.circuit.stage_of[slots[0]]]
        (self.guarded if context.guarded else self.enforced)[slots] = True
        arguments = self.forms.arguments(slots)
        # A kink reads a plain sum, and a comparison would hide that its argument is undefined.
        closed = stage.op in ("max", "step") or (stage.op == "abs" and not context.guarded)
        room = 0 if closed or context.depth + 1 >= _DEEPEST else (context.room - 1) // min(len(arguments), 2)
        inner = _Context(room, context.depth + 1, context.guarded)
        contexts = [inner] * len(arguments)
        if stage.op == "where":
            contexts = [inner._replace(room=0), *[inner._replace(guarded=True)] * 2]
        parts = [self._argument(argument, own) for argument, own in zip(arguments, contexts, strict=True)]
        if stage.op == "step":
            parts.append(self._numbers(self.circuit.ranges.tolerance(arguments[0])))
        return _combine((stage.op, stage.parameter), len(slots), parts)

    def _numbers(self, values: Array) -> Part:
        def part(places: Array) -> list[Group]:
            chosen, everywhere = values[places], np.arange(len(places))
            if (chosen == chosen[0]).all():
                return [Group(everywhere, ("number", float(chosen[0])), [])]
            return [Group(everywhere, ARGUMENT, [self.sums.add(Rows.constant(chosen).merged())])]

        return part

    def _argument(self, slots: Array, context: _Context) -> Part:
        def part(places: Array) -> list[Group]:
            # Broadcasting repeats slots, and their forms may be long.
            distinct, inverse = np.unique(slots[places], return_inverse=True)
            groups = []
            for group in self._distinct_arguments(distinct, context):
                rank = np.full(len(distinct), -1)
                rank[group.places] = np.arange(len(group.places))
                users = np.flatnonzero(rank[inverse] >= 0)
                groups.append(
                    Group(users, group.tree, [sums[rank[inverse[users]]] for sums in group.arguments])
                )
            return groups

        return part

    def _distinct_arguments(self, slots: Array, context: _Context) -> Iterator[Group]:
        forms = self.forms.of(slots)
        if not forms.columns.any():
            yield from self._numbers(forms.totals(forms.data))(np.arange(len(slots)))
            return
        inside = self._chosen(forms, context)
        functions, rest = forms.select(inside), forms.select(~inside)
        plain = np.flatnonzero(functions.lengths == 0)
        if len(plain):
            yield Group(plain, ARGUMENT, [self.sums.holding(slots[plain])])
        for count in np.unique(functions.lengths[functions.lengths > 0]).tolist():
            rows = np.flatnonzero(functions.lengths == count)
            entries = functions.indptr[rows, None] + np.arange(count)
            kinds = np.unique(self.circuit.stage_of[functions.columns[entries]], axis=0, return_inverse=True)[
                1
            ].ravel()
            inner = context._replace(room=context.room // count)
            for kind in range(kinds.max() + 1):
                same = kinds == kind
                parts = [
                    self._multiple(functions.columns[at], functions.data[at], inner) for at in entries[same].T
                ]
                for group in _combine(
                    ("add", None), same.sum(), [*parts, self._remainder(rest.take(rows[same]))]
                ):
                    yield group._replace(places=rows[same][group.places])

    def _chosen(self, forms: Rows, context: _Context) -> Array:
        """Which entries of some forms go into the tree, rather than into an inner sum."""
        if context.room < 1:
            return np.zeros(len(forms.data), dtype=bool)
        alone = (forms.totals(forms.columns >= self.circuit.inputs) == 1)[forms.owners]
        chosen = alone & self._smooth[forms.columns]
        if context.guarded:
            calls = np.array([stage.op == "call" for stage in self.circuit.stages])
            partial = self.domains.partial[forms.columns] & ~calls[self.circuit.stage_of[forms.columns]]
            chosen |= partial & (forms.totals(partial) <= _BRANCH_TERMS)[forms.owners]
        return chosen

    def _multiple(self, slots: Array, weights: Array, context: _Context) -> Part:
        def part(places: Array) -> list[Group]:
            factors = [
                self._numbers(weights[places]),
                lambda chosen: self.fuse(slots[places[chosen]], context),
            ]
            return _combine(("mul", None), len(places), factors)

        return part

    def _remainder(self, forms: Rows) -> Part:
        if not forms.columns.any():
            return self._numbers(forms.totals(forms.data))
        return lambda places: [Group(np.arange(len(places)), ARGUMENT, [self.sums.add(forms.take(places))])]


def is_product(stage: Stage) -> bool:
    return stage.op == "mul" or (stage.op == "pow" and stage.parameter == 2)


def _combine(head: Tree, count: int, parts: list[Part]) -> list[Group]:
    """Give `head` one child from each part, splitting the terms wherever a part's trees differ."""
    groups = [Group(np.arange(count), head, [])]
    for part in parts:
        groups = [
            Group(
                places[child.places],
                (*tree, child.tree),
                [a[child.places] for a in arguments] + child.arguments,
            )
            for places, tree, arguments in groups
            for child in part(places)
        ]
    return [group._replace(tree=_without_units(group.tree)) for group in groups]


def _without_units(tree: Tree) -> Tree:
    if tree[0] not in ("add", "mul"):
        return tree
    unit = ("number", float(tree[0] == "mul"))
    children = [child for child in tree[2:] if child != unit] or [unit]
    return children[0] if len(children) == 1 else (*tree[:2], *children)
