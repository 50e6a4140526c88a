"""What a search can pass on: to a checkpoint, or to another island."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from discopt.program.program import Bits, Floats


@dataclass(frozen=True)
class Memory:
    """Nothing here is taken on trust, and nothing depends on a backend."""

    points: Bits
    """[points, variables] the elite, best first, or else the least violating point."""
    records: dict[str, Floats] = field(default_factory=dict)
    """For each style of sweep, its latest agents: see `GenePool.records`."""
    merit: dict[str, float] = field(default_factory=dict)
    """For each style of sweep, how its jobs ranked, from 0 to 1."""


def merged(parts: list[Memory], size: int) -> Memory:
    """All their points, the last part's first, and for each style the last settings that any has."""
    points = np.concatenate([np.zeros((0, size), dtype=np.uint8), *(part.points for part in reversed(parts))])
    records = {style: own for part in parts for style, own in part.records.items() if len(own)}
    return Memory(points, records, {style: own for part in parts for style, own in part.merit.items()})
