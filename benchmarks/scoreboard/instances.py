"""The public instances, and how a value compares with the best known one."""

from __future__ import annotations

import csv
from dataclasses import dataclass
from pathlib import Path

from benchmarks.publish import DATA

_EXTENSIONS = ("mps", "lp", "opb", "qplib")
_ROUNDING = 1e-9  # Values that are not whole are published to about ten digits.


@dataclass(frozen=True)
class Instance:
    family: str
    file: str
    index: int | None
    sign: int
    """1 if minimised, -1 if maximised."""
    best: float
    proven: bool
    hard: bool = False
    """From the folder of real applications and large classics."""

    @property
    def layout(self) -> str:
        """The format of the file: its extension if that names one, else the family's."""
        extension = self.name.rpartition(".")[2]
        return {"wcnf": "maxsat"}.get(extension, extension if extension in _EXTENSIONS else self.family)

    @property
    def path(self) -> Path:
        return DATA / ("hard" if self.hard else "") / self.file

    @property
    def name(self) -> str:
        stem = self.path.name.removesuffix(".gz").removesuffix(".xz")
        return stem if self.index is None else f"{stem}#{self.index}"

    def shortfall(self, value: float, reference: float) -> float:
        """By how much `value` is worse than `reference`, ignoring the rounding of decimals."""
        difference = self.sign * (value - reference)
        whole = float(value).is_integer() and float(reference).is_integer()
        return 0 if not whole and abs(difference) <= _ROUNDING * abs(reference) else difference

    def gap(self, value: float) -> float:
        """Percent short of the best known value, or of 1 where that is 0. A hard one's is at most 200."""
        scale = max(abs(value), abs(self.best), 1) if self.hard else abs(self.best) or 1
        return 100 * self.shortfall(value, self.best) / scale

    def matched_by(self, value: float) -> bool:
        return self.gap(value) <= 0


def load(hard: bool = False) -> list[Instance]:
    listing = DATA / ("hard" if hard else "") / "best_known.csv"
    if not listing.exists():
        raise SystemExit(f"{listing} is absent. Set DISCOPT_DATA to the folder of the public instances.")
    with listing.open(newline="") as stream:
        return [
            Instance(
                row["family"],
                row["file"],
                int(row["index"]) if row.get("index") else None,
                1 if row["sense"] == "min" else -1,
                float(row["value"]) if "." in row["value"] else int(row["value"]),
                row["status"] == "optimal",
                hard,
            )
            for row in csv.DictReader(stream)
        ]
