"""Models in a .discopt file: a list of values, first 1 and the variables, and steps that extend it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from discopt import limits
from discopt.expressions.circuit import Circuit
from discopt.expressions.coefficients import as_number
from discopt.expressions.constraint import Constraint
from discopt.expressions.expression import Expression
from discopt.expressions.matmul import linear_map
from discopt.expressions.operands import constant
from discopt.expressions.operations import Stage
from discopt.expressions.shaping import join, pick
from discopt.expressions.statement import Statement
from discopt.expressions.wrapped import TorchFunction
from discopt.formats.native import document
from discopt.formats.native.document import Field, plain_numbers
from discopt.formats.native.records import dump_shape, dump_variable, load_shape, load_variables
from discopt.formats.text import CannotHold, Source
from discopt.numerics.rows import Array, Rows, check_nonzeros, offsets

# A step's name in files, which is fixed for good: its operation here, and its number of arguments.
_FUNCTIONS: dict[str, tuple[str, int | None]] = {
    "product": ("mul", 2),
    "fixed_power": ("pow", 1),
    "power": ("power", 2),
    "maximum": ("max", None),
    "not_positive": ("step", 1),
    "where": ("where", 3),
    **{name: (name, 1) for name in ("abs", "exp", "log", "sin", "cos", "tanh")},
}
_STEP_OF = {op: name for name, (op, _) in _FUNCTIONS.items()}


def write(model: Statement) -> str:
    constraints = list(model.constraints)
    roots = model._roots()
    circuit = Circuit(roots)
    outputs = np.split(circuit.outputs, offsets([root.size for root in roots])[1:])
    content: dict[str, Any] = {
        "variables": [dump_variable(variable) for variable in circuit.variables],
        "steps": [_dump_step(stage) for stage in circuit.stages],
        "constraints": [
            {
                "name": constraint.name if isinstance(constraint.name, str) else list(constraint.name),
                "sense": constraint.sense,
                **dump_shape(constraint.body),
                "values": values.tolist(),
                **({} if constraint.weight is None else {"weights": plain_numbers(constraint.weight)}),
            }
            for constraint, values in zip(constraints, outputs, strict=False)
        ],
    }
    goals = [
        {"sense": aim.sense, "value": int(values[0])}
        for aim, values in zip(model.goals, outputs[len(constraints) :], strict=False)
    ]
    if goals:
        content["objective"] = goals[0]
    if goals[1:]:
        content["then"] = goals[1:]
    newer = goals[1:] or model._soft() or any(variable.derived for variable in circuit.variables)
    return document.dump("model", content, version=2 if newer else 1)


def _dump_step(stage: Stage) -> dict[str, Any]:
    if stage.op == "call":
        kind = "torch function" if type(stage.parameter) is TorchFunction else "black box"
        raise CannotHold(f"the {kind} {stage.parameter.__name__}: a file holds data, never code")
    if stage.op == "linear":
        rows = stage.parameter
        lengths, values = rows.lengths.tolist(), rows.columns.tolist()
        return {"step": "sum", "lengths": lengths, "values": values, "weights": plain_numbers(rows.data)}
    record = {"step": _STEP_OF[stage.op], "arguments": stage.arguments.tolist()}
    return record | ({"exponent": stage.parameter} if stage.op == "pow" else {})


def read(source: Source) -> Statement:
    content = document.load(source, "model")
    content.only("variables", "steps", "constraints", "objective", "then")
    values = _Values([constant(np.ones(1)), *load_variables(content["variables"].each())])
    for step in content["steps"].each():
        values.append(_load_step(step, values))
    everything, last = join(values.blocks), values.size - 1
    whole, depths = _survey(everything, source)

    def root(positions: Array, axes: Any = None) -> Expression:
        result = pick(everything, positions, axes)
        result.whole, result.depth = bool(whole[positions].all()), int(depths[positions].max(initial=0))
        return result

    model = Statement()
    later = content["then"].each() if content.get("then") else []
    for at, goal in enumerate([content["objective"], *later] if later or content.get("objective") else []):
        goal.only("sense", "value")
        sense = goal["sense"].choice(("minimize", "maximize"))
        getattr(model, f"then_{sense}" if at else sense)(root(np.array(goal["value"].integer(0, last))))
    for record in content["constraints"].each():
        record.only("name", "sense", "shape", "labels", "values", "weights")
        shape, axes = load_shape(record)
        body = root(record["values"].integers(0, last, math.prod(shape)).reshape(shape), axes)
        name = (
            record["name"].value
            if isinstance(record["name"].value, str)
            else record["name"].listed(body.size, str)
        )
        weights = record.get("weights")
        model.subject_to(
            Constraint(body, record["sense"].choice(("<=", ">=", "==")), name),
            weight=None if weights is None else weights.coefficients(body.size).reshape(shape),
        )
    return model


class _Values:
    """The list of values, as the arrays that it is made of."""

    def __init__(self, blocks: list[Expression]) -> None:
        self.blocks = blocks
        self.starts = offsets([block.size for block in blocks])

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    def append(self, block: Expression) -> None:
        check_nonzeros(self.size + block.size)
        self.blocks.append(block)
        self.starts = np.append(self.starts, self.size + block.size)

    def at(self, positions: Array) -> tuple[Expression, Array]:
        """An array that holds the values at these positions, and where in it each is."""
        needed, places = np.unique(positions, return_inverse=True)
        owners, firsts = np.unique(self.starts.searchsorted(needed, side="right") - 1, return_index=True)
        groups = zip(owners.tolist(), np.split(needed, firsts[1:]), strict=False)
        return join(
            [pick(self.blocks[k], group - self.starts[k]) for k, group in groups] or self.blocks[:1]
        ), places


def _load_step(record: Field, values: _Values) -> Expression:
    name, last = record["step"].choice(("sum", *_FUNCTIONS)), values.size - 1
    if name == "sum":
        record.only("step", "lengths", "values", "weights")
        lengths = record["lengths"].integers(0, limits.nonzeros)
        array, places = values.at(record["values"].integers(0, last, int(lengths.sum())))
        rows = Rows(offsets(lengths), places, record["weights"].coefficients(len(places)))
        return linear_map(rows, array, (len(rows),), None, False)
    op, arity = _FUNCTIONS[name]
    record.only("step", "arguments", *(["exponent"] if op == "pow" else []))
    lists = record["arguments"].each(arity)
    if op == "max" and len(lists) < 2:
        raise record["arguments"].error("must have 2 entries or more")
    count = len(lists[0].listed())
    array, places = values.at(np.concatenate([field.integers(0, last, count) for field in lists]))
    exponent = as_number(record["exponent"].number()) if op == "pow" else None
    if op == "pow" and exponent is None:
        raise record["exponent"].error("must be finite")
    operands = tuple(pick(array, part) for part in places.reshape(len(lists), count))
    return Expression(op, operands, exponent, (count,), None, False, False, 0)


def _survey(everything: Expression, source: Source) -> tuple[Array, Array]:
    """Which values are integers, and how deeply each nests; a file is not believed on either."""
    circuit = Circuit([everything])
    ranges, depths = circuit.ranges, np.zeros(circuit.size, dtype=np.int64)
    for stage in circuit.stages:
        if stage.op == "linear":
            np.maximum.at(depths, stage.start + stage.parameter.owners, depths[stage.arguments])
            continue
        below = depths[stage.arguments].max(axis=0)
        # As in a model being written, products of 0/1 values are one level however they nest.
        clause = ranges.boolean[stage.arguments].all(axis=0) & (stage.op == "mul")
        depths[stage.slots] = np.where(clause, np.maximum(below, 1), below + 1)
    if depths.max() > limits.depth:
        raise source.error(
            f"non-linear steps are nested more than {limits.depth} deep; see discopt.limits.depth"
        )
    return ranges.whole[circuit.outputs], depths[circuit.outputs]
