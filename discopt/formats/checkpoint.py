"""Checkpoint files. They speak of the model as written, so they outlive any change in how it is lowered."""

from __future__ import annotations

import base64
import hashlib
import json
from functools import cached_property
from typing import Any

import numpy as np

from discopt.expressions.checking import Checker
from discopt.expressions.evaluation import evaluate
from discopt.formats.native import document
from discopt.formats.native.document import Field
from discopt.formats.text import PathLike, Source, write_atomically
from discopt.lowering.lower import Lowered
from discopt.numerics.rows import Array
from discopt.search.conga.genes import GENES
from discopt.search.memory import Memory

_COLUMNS = ("violation", "value", *GENES)
_PROBES = 3
_SAME, _SAME_IN_TORCH = 1e-11, 1e-4  # Another processor may round differently; torch may use float32.


class CheckpointFile:
    """The file at `path`, for one model."""

    def __init__(self, path: PathLike, lowered: Lowered) -> None:
        self.path, self._lowered = path, lowered
        variables, nothing = lowered.checker.circuit.variables, np.zeros(0, dtype=np.int64)
        bounds = [(nothing, nothing), *(variable.bounds() for variable in variables)]
        self._lower, upper = map(np.concatenate, zip(*bounds, strict=True))
        self._step = np.repeat([v.step for v in variables], [v.size for v in variables]).astype(np.int64)
        self._top = (upper - self._lower) // self._step
        self._width = int(self._top.max(initial=1)).bit_length()

    def write(self, memory: Memory) -> None:
        settings = {
            style: dict(zip(_COLUMNS, records[np.isfinite(records).all(axis=1)].T.tolist(), strict=True))
            for style, records in memory.records.items()
        }
        content = {
            "model": self._identity,
            "points": [self._dump_point(point) for point in memory.points],
            "settings": settings,
            "merit": memory.merit,
        }
        write_atomically(self.path, document.dump("checkpoint", content))

    def read(self) -> Memory:
        content = document.load(Source.open(self.path), "checkpoint")
        content.only("model", "points", "settings", "merit")
        if not self._is_our_model(content["model"]):
            raise content.source.error(
                "this checkpoint is of another model, or of this one with other data; give another path, "
                "or delete the file to start afresh"
            )
        points = [self._load_point(field) for field in content["points"].each()]
        settings, merit = content["settings"], content["merit"]
        return Memory(
            np.array(points, dtype=np.uint8).reshape(len(points), self._lowered.program.size),
            {style: _load_records(settings[style]) for style in settings.typed(dict)},
            {style: _share(merit[style]) for style in merit.typed(dict)},
        )

    @cached_property
    def _identity(self) -> dict[str, Any]:
        checker = self._lowered.checker
        declared = [[v.name, list(map(int, v.shape))] for v in checker.circuit.variables]
        digest = hashlib.sha256(json.dumps(declared).encode())
        for array in (self._lower, self._step, self._top):
            digest.update(array.astype("<i8").tobytes())
        probes = [_summarise(checker, self._probe(number)) for number in range(_PROBES)]
        return {"variables": digest.hexdigest(), "sign": self._lowered.sign, "probes": probes}

    def _probe(self, number: int) -> Array:
        """Every entry at its upper bound, or drawn by a hash, which no library's release can change."""
        words = np.frombuffer(hashlib.shake_128(bytes([number])).digest(2 * len(self._top)), dtype="<u2")
        return self._lower + self._step * (words % (self._top + 1) if number else self._top)

    def _is_our_model(self, stored: Field) -> bool:
        own, network = self._identity, self._lowered.program.network
        if (stored["variables"].value, stored["sign"].value) != (own["variables"], own["sign"]):
            return False
        probes = [_floats(probe, len(own["probes"][0])) for probe in stored["probes"].each(_PROBES)]
        share = _SAME_IN_TORCH if network is not None and network.wraps_torch else _SAME
        return bool(np.allclose(probes, own["probes"], rtol=share, atol=share))

    def _dump_point(self, bits: Array) -> str:
        levels = bits
        if not self._lowered.encoding.plain:
            levels = (self._lowered.encoding.decode(bits) - self._lower) // self._step
        planes = [(levels >> digit & 1).astype(np.uint8) for digit in range(self._width)]
        return base64.b64encode(np.packbits(planes).tobytes()).decode()

    def _load_point(self, field: Field) -> Array:
        count = self._width * len(self._top)
        try:
            packed = np.frombuffer(base64.b64decode(field.value, validate=True), dtype=np.uint8)
        except (TypeError, ValueError):
            raise field.error("must be Base64 text") from None
        if len(packed) != -(-count // 8):
            raise field.error("has the wrong length")
        planes = np.unpackbits(packed, count=count).reshape(self._width, len(self._top))
        levels = (1 << np.arange(self._width)) @ planes
        if (levels > self._top).any():
            raise field.error("is outside the variables' bounds")
        return self._lowered.encoding.encode(self._lower + self._step * levels)


def _summarise(checker: Checker, entries: Array) -> list[float]:
    """Sums of squashed values: neither the order of the rows nor one huge row matters. Undefined is 0."""
    values = np.arcsinh(np.nan_to_num(evaluate(checker.circuit, entries).values.astype(np.float64)))
    rows, sums = values[:-1], [float(values[-1])]
    for side in (1, 0, -1):
        own = rows[checker.sides == side]
        sums += [len(own), float(own[own > 0].sum()), float(own[own < 0].sum())]
    return sums


def _floats(field: Field, count: int | None) -> Array:
    values = field.listed(count, int, float)
    if not all(abs(value) < 1e308 for value in values):
        raise field.error("must hold finite numbers")
    return np.array(values, dtype=np.float64)


def _load_records(field: Field) -> Array:
    field.only(*_COLUMNS)
    count = len(field["value"].listed())
    return np.column_stack([_floats(field[name], count) for name in _COLUMNS])


def _share(field: Field) -> float:
    if not 0 <= field.number() <= 1:
        raise field.error("must be from 0 to 1")
    return float(field.value)
