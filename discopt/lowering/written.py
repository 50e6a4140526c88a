"""What proofs need to know of a lowered model that its program cannot tell them."""

from __future__ import annotations

from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from discopt.expressions.enclosure import Encloser, Enclosure
from discopt.lowering.definedness import Domains
from discopt.lowering.lower import Lowered
from discopt.numerics.rounding import ROUNDING
from discopt.program.program import Bits, Floats, Indices, Program

_BATCH = 1 << 17  # Slots times points in one pass, so that it stays in the cache.
_ENTRY_COST, _SLOT_COST = 2, 10  # Of screening, in numbers of a plain evaluation.


class AsWritten:
    """The check on the model, for bits and with values as minimised."""

    def __init__(self, lowered: Lowered) -> None:
        self._lowered, self._circuit = lowered, lowered.checker.circuit
        self.is_whole = bool(self._circuit.ranges.whole[self._circuit.outputs[-1]])

    def judge(self, bits: Bits) -> float | None:
        return self._lowered.judge(bits)

    def identity(self, bits: Bits) -> bytes:
        return self._lowered.encoding.decode(bits).tobytes()

    @cached_property
    def screening_cost(self) -> int:
        entries = sum(stage.arguments.size for stage in self._circuit.stages)
        return _ENTRY_COST * entries + _SLOT_COST * self._circuit.size

    def entries(self, points: Bits) -> Floats:
        """[entries, points] the values of the variables."""
        encoding = self._lowered.encoding
        if encoding.plain:
            return points.T.astype(np.float64)
        if len(points) <= encoding.size:
            values = np.array([encoding.decode(bits) for bits in points], dtype=np.float64)
            return values.reshape(len(points), self._circuit.inputs - 1).T
        origin, steps = self._decoding
        return origin[:, None] + steps @ points.T.astype(np.float64)

    def screen(self, points: Bits) -> Floats:
        values, batch = np.empty(len(points)), max(1, _BATCH // self._circuit.size)
        for start in range(0, len(points), batch):
            entries = self.entries(points[start : start + batch])
            values[start : start + batch] = self._least(self._enclose(entries, entries))
        return values

    def floor(self) -> float:
        ranges, entries = self._circuit.ranges, slice(1, self._circuit.inputs)
        return float(self._least(self._enclose(ranges.low[entries, None], ranges.high[entries, None]))[0])

    @cached_property
    def _enclose(self) -> Encloser:
        return Encloser(self._circuit)

    @cached_property
    def _decoding(self) -> tuple[Floats, sparse.csr_array]:
        size = self._lowered.program.size
        corners = np.array(
            [self._lowered.encoding.decode(bits) for bits in np.eye(size + 1, size, -1, np.uint8)]
        )
        return corners[0].astype(np.float64), sparse.csr_array((corners[1:] - corners[0]).T, dtype=np.float64)

    def _least(self, found: Enclosure) -> Floats:
        sides, whole = self._lowered.checker.sides[:, None], self._circuit.ranges.whole[self._circuit.outputs]
        forgiven = np.where(whole[:-1, None], 0.0, 2 * ROUNDING * found.sizes[:-1])
        broken = ((sides >= 0) & (found.low[:-1] > forgiven)) | ((sides <= 0) & (found.high[:-1] < -forgiven))
        values = found.low[-1] if self._lowered.sign > 0 else 0 - found.high[-1]
        return np.where(broken.any(axis=0) | found.undefined.any(axis=0), np.inf, values)


class Rules:
    """The model's rows, and then the objective if it may be undefined."""

    def __init__(self, lowered: Lowered) -> None:
        self._checker, circuit = lowered.checker, lowered.checker.circuit
        self._rows = len(self._checker.sides)
        self.origin = np.where(lowered.origin < self._rows, lowered.origin, -1)
        self.count = self._rows + int(Domains(circuit).partial[circuit.outputs[-1]])

    def only(self, rules: Indices) -> tuple[Program, AsWritten]:
        rows, checker = rules[rules < self._rows], copy(self._checker)
        outputs, checker.circuit = checker.circuit.outputs, copy(checker.circuit)
        checker.circuit.outputs = np.append(outputs[rows], outputs[-1] if self._rows in rules else 0)
        checker.sides = checker.sides[rows]
        with np.errstate(over="ignore", invalid="ignore"):
            lowered = Lowered(checker, 1)
        return lowered.program, AsWritten(lowered)

    def names(self, rules: Indices) -> tuple[str, ...]:
        return (*self._checker.row_names(rules[rules < self._rows]), *["objective"] * (self._rows in rules))
