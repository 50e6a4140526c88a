"""What travels between the coordinator and the islands. Points are packed, eight bits to a byte."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from discopt.backends.contract import Backend
from discopt.program.program import Program
from discopt.search.history import Snapshot
from discopt.search.memory import Memory
from discopt.search.settings import Conga


@dataclass(frozen=True)
class Charter:
    """The same for every island, and sent once."""

    program: Program
    settings: Conga
    backend: str | Backend
    device: str | None
    threads: int | None
    """By default each worker's own number."""


@dataclass(frozen=True)
class Visit:
    island: str
    seconds: float
    """How long to wait for news."""
    migrants: Memory
    seed: int
    time_limit: float | None
    start: np.ndarray | None = None


@dataclass(frozen=True)
class News:
    migrants: Memory
    """Points that the island has not sent before, and its best settings."""
    bound: float
    proven: bool
    """Its best point, which is then among the migrants, is optimal."""
    generation: Snapshot | None
    steps: float
    compile_seconds: float
    backend: str
    stop_reason: str | None


def packed(memory: Memory) -> Memory:
    return replace(memory, points=np.packbits(memory.points, axis=1))


def unpacked(memory: Memory, size: int) -> Memory:
    return replace(memory, points=np.unpackbits(memory.points, axis=1, count=size))


def name_of(point: np.ndarray) -> int:
    """Tells points apart within one process."""
    return hash(np.packbits(point).tobytes())
