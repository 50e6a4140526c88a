"""Packs the tapes of a network's layers into tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from discopt.backends.cpu.network.interpreter import BATCH
from discopt.backends.cpu.network.tables import Table
from discopt.errors import BackendError
from discopt.program.network import Layer, Wrapped
from discopt.program.program import Floats
from discopt.program.tape import Op, Tape

GENERAL, SQUARE, HINGE, ABSOLUTE = range(4)
"""A layer's `shape`: any template, or ``u ** 2``, ``max(0, u)`` or ``abs(u)``, which need no tape."""

_STEP = np.dtype(
    [(name, np.uint32) for name in ("op", "to", "a", "b", "c")] + [("constant", float)], align=True
)
_LAYER_INDICES = (
    *("first_term", "last_term", "arity", "first_argument", "shape"),
    *("first_step", "last_step", "last_gradient_step", "value", "first_slope"),
)
_LAYER = np.dtype([(name, np.int64) for name in _LAYER_INDICES] + [("unit", float)], align=True)


def pack_templates(layers: Sequence[Layer], units: Floats) -> tuple[Table, Table, NDArray[np.uint32]]:
    """The `layers`, `steps` and `slopes` of a `Layout`, given each sum's typical coefficient.

    A layer's steps up to `last_step` leave its value in scratch row `value`. Going on to
    `last_gradient_step` leaves its derivatives in the rows listed in `slopes` from `first_slope` on.
    """
    records: list[tuple[Any, ...]] = []
    steps: list[tuple[Any, ...]] = []
    slopes: list[int] = []
    packed: dict[Any, tuple[int, ...]] = {}
    term = argument = 0
    for template, arguments, _ in layers:
        if isinstance(template, Wrapped):
            raise BackendError("the cpu kernels cannot call a torch function; backend='torch' can")
        if template not in packed:
            tape, first = template.gradient_tape, len(steps)
            for index, (op, *operands) in enumerate(tape.steps.tolist()):
                rows = (slot * BATCH for slot in (tape.arity + index, *operands))
                steps.append((op, *rows, tape.constants[index]))
            span = first, first + len(template.tape.steps), len(steps)
            packed[template] = (_shape(template.tape), *span, tape.outputs[0] * BATCH, len(slopes))
            slopes += [slot * BATCH for slot in tape.outputs[1:]]
        count, arity = arguments.shape
        unit = units[arguments].sum() / max(arguments.size, 1) or 1.0
        records.append((term, term + count, arity, argument, *packed[template], unit))
        term, argument = term + count, argument + arguments.size
    return np.array(records, _LAYER), np.array(steps, _STEP), np.array(slopes, np.uint32)


def _shape(tape: Tape) -> int:
    shapes = {
        ((Op.SQUARE, 0, 0, 0),): SQUARE,
        ((Op.ABS, 0, 0, 0),): ABSOLUTE,
        ((Op.CONSTANT, 0, 0, 0), (Op.MAX, 1, 0, 0)): HINGE,
    }
    plain = tape.arity == 1 and not tape.constants.any()
    return shapes.get(tuple(map(tuple, tape.steps.tolist())), GENERAL) if plain else GENERAL
