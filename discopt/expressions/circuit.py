"""`Circuit`: expressions as a few vectorised stages, however many small steps built them.

Every entry of every array has a slot. Slot 0 holds the number 1, the variables' entries follow, and each
stage fills the next run of slots from earlier ones. Nothing is simplified: this is the model as written.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np

from discopt.expressions.coefficients import Number, pack
from discopt.expressions.expression import Expression
from discopt.expressions.graph import Walk, distinct_variables, walk
from discopt.expressions.operations import Stage
from discopt.expressions.ranges import Ranges, find_ranges
from discopt.numerics.rows import Array, Rows, check_nonzeros, offsets

_LINEAR = frozenset(["constant", "sum", "scale", "map"])
_Terms = tuple[list[Expression], list[Number], list[Number]]  # Operands, their weights, and numbers added.


class Circuit:
    def __init__(self, roots: Sequence[Expression], walked: Walk | None = None) -> None:
        """`walked` is ``walk(roots)``, for a caller that has it already."""
        leaves, nodes = walked or walk(roots)
        self.variables = distinct_variables(leaves)
        self.starts = 1 + offsets([variable.size for variable in self.variables])
        """The first slot of each variable, and then of the first stage."""
        self.inputs = int(self.starts[-1])
        builder = _Builder(nodes, roots, self.inputs)
        first = {variable.key: at for variable, at in zip(self.variables, self.starts.tolist(), strict=False)}
        for leaf in leaves:
            builder.place(leaf, first[leaf.key])
        self.stages = builder.build()
        self.size = builder.size
        self.outputs = builder.gather(roots)
        """The slots of the flattened roots, one after another."""

    @cached_property
    def ranges(self) -> Ranges:
        return find_ranges(self.variables, self.stages, self.size)

    @cached_property
    def stage_of(self) -> Array:
        """[slots] the index of the stage that fills each; -1 for the number 1 and the variables."""
        counts = [self.inputs, *(stage.count for stage in self.stages)]
        return np.arange(-1, len(self.stages), dtype=np.int32).repeat(counts)

    def reached(self, branches: bool = True) -> Array:
        """A mask of the slots that the outputs read; `branches` are those of `where`."""
        reached = np.zeros(self.size, dtype=bool)
        reached[self.outputs] = True
        for stage in reversed(self.stages):
            used = reached[stage.slots]
            if stage.op == "linear":
                reached[stage.arguments[used.repeat(stage.parameter.lengths)]] = True
            else:
                reached[stage.arguments[: 1 if stage.op == "where" and not branches else None, used]] = True
        return reached

    def variable_at(self, slot: int) -> tuple[int, int]:
        """Which variable a slot belongs to, and the flat position in it."""
        at = int(self.starts.searchsorted(slot, side="right")) - 1
        return at, slot - int(self.starts[at])


class _Builder:
    """Gives nodes their slots level by level; the nodes of one level and operation share a stage."""

    def __init__(self, nodes: list[Expression], roots: Sequence[Expression], inputs: int) -> None:
        self.size = inputs
        self.slots: dict[Expression, Any] = {}  # An int for a scalar, else a flat array.
        self.terms: dict[Expression, _Terms] = {}
        uses = Counter(chain.from_iterable(map(attrgetter("operands"), nodes)))
        uses.update(roots)
        # A sum that only one other sum uses needs no slots of its own.
        self.inlined = {
            operand
            for node in nodes
            if node.op == "sum"
            for operand in node.operands
            if operand.op == "sum" and uses[operand] == 1
        }
        self.nodes = [node for node in nodes if node not in self.inlined]

    def place(self, node: Expression, start: int) -> None:
        self.slots[node] = np.arange(start, start + node.size) if node.shape else start

    def gather(self, nodes: Sequence[Expression]) -> Array:
        found = [self.slots[node] for node in nodes]
        if not any(node.shape for node in nodes):
            return np.array(found, dtype=np.int64)
        return np.concatenate([[slots] if type(slots) is int else slots for slots in found], dtype=np.int64)

    def build(self) -> list[Stage]:
        stages = []
        groups, views = self._levels()
        for level in range(max([*groups, *views], default=0) + 1):
            for (op, parameter, _), nodes in groups[level].items():
                stages.append(self._linear(nodes) if op == "linear" else self._function(op, parameter, nodes))
            for node in views[level]:
                source = self.gather(node.operands) if node.op == "join" else self.slots[node.operands[0]]
                if node.op == "pick":
                    source = (np.array([source]) if type(source) is int else source)[node.data]
                self.slots[node] = source if node.shape else int(source)
        return stages

    def _levels(self) -> tuple[dict[int, dict[Any, list[Expression]]], dict[int, list[Expression]]]:
        groups: dict[int, dict[Any, list[Expression]]] = defaultdict(lambda: defaultdict(list))
        views: dict[int, list[Expression]] = defaultdict(list)
        levels = dict.fromkeys(self.slots, 0)
        for node in self.nodes:
            op = node.op
            if op == "pick":
                level = levels[node.operands[0]]
            else:
                operands = self._open_sum(node) if op == "sum" else node.operands
                level = max([levels[operand] for operand in operands], default=0) + (op != "join")
            levels[node] = level
            if op == "pick" or op == "join":
                views[level].append(node)
            else:
                kind = ("linear", None, 0) if op in _LINEAR else (op, node.data, len(node.operands))
                groups[level][kind].append(node)
        return groups, views

    def _open_sum(self, node: Expression) -> list[Expression]:
        """Gather the terms of a sum and of the sums inlined in it; return their operands."""
        operands: list[Expression] = []
        weights: list[Number] = []
        shifts: list[Number] = []
        pending: list[tuple[Expression, Number]] = [(node, 1)]
        while pending:
            part, factor = pending.pop()
            own_weights, shift = part.data
            if shift:
                shifts.append(factor * shift)
            for at, operand in enumerate(part.operands):
                if operand in self.inlined:
                    pending.append((operand, factor * own_weights[at]))
                else:
                    operands.append(operand)
                    weights.append(factor * own_weights[at])
        self.terms[node] = operands, weights, shifts
        return operands

    def _allot(self, nodes: Sequence[Expression]) -> int:
        start = self.size
        check_nonzeros(start + sum(node.size for node in nodes))
        for node in nodes:
            self.place(node, self.size)
            self.size += node.size
        return start

    def _function(self, op: str, parameter: Any, nodes: list[Expression]) -> Stage:
        if op == "call":
            arguments = np.stack([self.gather(node.operands) for node in nodes], axis=1)
        else:
            arguments = np.stack(
                [self.gather(side) for side in zip(*(n.operands for n in nodes), strict=True)]
            )
        return Stage(op, self._allot(nodes), arguments.shape[1], parameter, arguments)

    def _linear(self, nodes: list[Expression]) -> Stage:
        scalar_sums = [node for node in nodes if node.op == "sum" and not node.shape]
        others = [node for node in nodes if node.op != "sum" or node.shape]
        blocks = [self._scalar_sums(scalar_sums)] if scalar_sums else []
        rows = Rows.stack(blocks + [self._rows(node) for node in others])
        return Stage("linear", self._allot(scalar_sums + others), len(rows), rows, rows.columns)

    def _scalar_sums(self, nodes: list[Expression]) -> Rows:
        lengths, columns, data = [], [], []
        for node in nodes:
            operands, weights, shifts = self.terms[node]
            lengths.append(len(shifts) + len(weights))
            columns += [0] * len(shifts) + [self.slots[operand] for operand in operands]
            data += shifts + weights
        return Rows(offsets(lengths), np.array(columns, dtype=np.int64), pack(data))

    def _rows(self, node: Expression) -> Rows:
        if node.op == "constant":
            return Rows.constant(node.data)
        if node.op == "sum":
            operands, weights, shifts = self.terms[node]
            width = len(shifts) + len(weights)
            check_nonzeros(node.size * width)
            columns = np.zeros((node.size, width), dtype=np.int64)
            for at, operand in enumerate(operands, len(shifts)):
                columns[:, at] = self.slots[operand]
            data = pack(shifts + weights)[None].repeat(node.size, axis=0)
            return Rows(np.arange(node.size + 1) * width, columns.ravel(), data.ravel())
        source = np.atleast_1d(self.slots[node.operands[0]])
        if node.op == "scale":
            return Rows.single(source, node.data)
        return Rows(node.data.indptr, source[node.data.columns], node.data.data)
