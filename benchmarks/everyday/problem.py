"""What an everyday model consists of."""

from __future__ import annotations

from typing import TypeVar

import numpy as np

from benchmarks.everyday.rows import Answer, CpSat, Highs, Port, Rows
from discopt import Model

T = TypeVar("T")


class Problem:
    """Minimised. Write `generate`, `ours`, `linear` and `check`; the last uses only the data."""

    def __init__(self, tiny: bool = False) -> None:
        self.tiny = tiny
        self.generate()

    def size(self, full: T, tiny: T) -> T:
        return tiny if self.tiny else full

    def generate(self) -> None:
        raise NotImplementedError

    def ours(self) -> Model:
        """As a new user would write it. The decisions are the variable "x"."""
        raise NotImplementedError

    def linear(self, m: Rows) -> np.ndarray:
        """Adds explicit rows, and returns the same decisions."""
        raise NotImplementedError

    def check(self, x: np.ndarray) -> tuple[bool, float]:
        raise NotImplementedError

    def natural(self, seconds: float, seed: int) -> Answer:
        result = self.ours().solve(time_limit=seconds, seed=seed, progress=False)
        found = None if result.objective is None else np.asarray(result["x"])
        return Answer(found, result.bound, result.status == "optimal")

    def port(self, seconds: float, seed: int) -> Answer:
        return (m := Port()).solve(self.linear(m), seconds, seed)

    def highs(self, seconds: float, seed: int) -> Answer:
        return (m := Highs()).solve(self.linear(m), seconds, seed)

    def cpsat(self, seconds: float, seed: int) -> Answer:
        return (m := CpSat()).solve(self.linear(m), seconds, seed)


def distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.rint(np.linalg.norm(a[:, None] - b[None], axis=2)).astype(int)


def one_hot(x: np.ndarray) -> bool:
    return bool(np.isin(x, (0, 1)).all() and (x.sum(-1) == 1).all())
