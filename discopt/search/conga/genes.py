"""Directed evolution of the agents' settings: draw them, keep the best fifth, draw again around those."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.backends.jobs import DECAY, PULL, RISE, TEMPERATURE, Samples, Singles
from discopt.program.program import Floats


class Gene(NamedTuple):
    """All are positive and vary on a log scale."""

    first: tuple[float, float]
    """The range that the first generation covers."""
    limits: tuple[float, float]
    mutation: float
    shared: bool = False
    """One value for a whole team."""


GENES = {
    # In the guide's unit. Covering rows want the low end, spin glasses the high end.
    "temperature": Gene((0.02, 0.35), (1e-7, 1e3), 0.3),
    # The hot end over the cold end of the annealing.
    "span": Gene((2.0, 8.0), (1.2, 100.0), 0.25),
    # The share of the multipliers' price that unused slack is still charged: 1 - pull.
    "charge": Gene((0.3, 1.0), (0.05, 1.0), 0.2),
    # Rows begin softer by this factor, in charge and in how many may break, and stiffen as it cools.
    "softness": Gene((1.5, 15.0), (1.0, 100.0), 0.35),
    "rise": Gene((0.005, 0.1), (1e-4, 1.0), 0.5),
    # About how many rows the weights allow to be broken at once.
    "broken": Gene((0.3, 5.0), (0.02, 1e4), 0.5),
    "swaps": Gene((0.3, 3.0), (0.05, 10.0), 0.5, shared=True),
    # Variables may move if their reduced cost is below this many times the team's hot temperature.
    "reach": Gene((3.0, 15.0), (0.5, 1e4), 0.3, shared=True),
}

_SELECTED_SHARE = 0.2  # The paper's best fifth.
_REMEMBERED_TEAMS = 4  # Older agents ran too much shorter to compare with.
_REMEMBERED_AGENTS = 12
_MOST_RECORDS = 256  # With immigrants, who may arrive faster than scouts end.
_NEWCOMERS = 0.06  # Drawn from the first ranges again, in case the population settled in the wrong place.
_CAUTION = 0.5
_HOTTER = 0.35
_STAGES = 64
_LEAST_GROWTH = 20.0  # However few the sweeps, the log of a weight can grow by about this much in all.
_CLOSING_STAGES = 3  # At the end the weights only rise and the noise is off, to land on a feasible point.
_CLOSING_GROWTH = 4.0  # Log of the factor by which a broken row's weight can grow while closing.


class Genomes:
    """One row of log settings per agent. Temperatures are in the objective's own units."""

    def __init__(self, logs: Floats, genes: dict[str, Gene] = GENES) -> None:
        self.logs, self.genes = logs, genes
        self._column = {name: column for column, name in enumerate(genes)}

    def __getitem__(self, name: str) -> Floats:
        return np.exp(self.logs[:, self._column[name]])

    @property
    def hot(self) -> Floats:
        return self["temperature"] * np.sqrt(self["span"])

    @property
    def cold(self) -> Floats:
        return self["temperature"] / np.sqrt(self["span"])

    def lengthen(self) -> None:
        """Settings that won short runs are greedy: a long one can afford to begin hotter."""
        self.logs[:, self._column["temperature"]] += _HOTTER / 2
        self.logs[:, self._column["span"]] += _HOTTER

    def schedule(self, sweeps: int, rows: int, skipped: Floats) -> Singles:
        """`SweepJob.schedule`; each agent skips the given share of the cooling."""
        stages = min(_STAGES, sweeps)
        closing = min(_CLOSING_STAGES, (stages + 3) // 4)
        cooled = skipped + (1 - skipped) * np.linspace(0, 1, stages)[:, None]
        table = np.empty((stages, 4, len(self.logs)), dtype=np.float32)
        table[:, TEMPERATURE] = self.hot * self["span"] ** -cooled
        softness = self["softness"] ** (1 - cooled)
        table[:, PULL] = 1 - self["charge"] / softness
        table[:, RISE] = rise = np.maximum(self["rise"], min(_LEAST_GROWTH / sweeps, 1.0))
        table[:, DECAY] = rise / (1 + rise) * np.minimum(softness * self["broken"] / max(rows, 1), 1)
        quick = np.expm1(min(_CLOSING_GROWTH * stages / (closing * sweeps), 2.0))
        table[-closing:, TEMPERATURE] *= np.geomspace(0.01, 0.5, closing)[::-1, None]
        table[-closing:, RISE], table[-closing:, DECAY] = np.maximum(rise, quick), 0
        table[-1, PULL] = 0
        return table


class GenePool:
    """The latest agents of one style of sweep, with how they did."""

    def __init__(self, evolves: bool, kin: GenePool | None = None) -> None:
        self.evolves = evolves
        self.kin = kin
        """A pool of larger teams on the same energy, whose best are parents here too."""
        self.records = np.zeros((0, 2 + len(GENES)))
        """Violation, value and log settings, oldest first."""
        self._inherited = self.records

    def draw(self, agents: int, unit: float, daring: bool, rng: np.random.Generator) -> Genomes:
        """A team that is not `daring` stays closer to its parents, and has no newcomers."""
        own = self._best()
        borrowed = own[:0] if self.kin is None else self.kin._best()
        parents = own if len(own) else borrowed, borrowed if len(borrowed) else own
        return breed(GENES, parents, agents, unit, daring, rng)

    def _best(self) -> Floats:
        """The log settings of the best fifth; none until there is a choice."""
        has_choice = self.evolves and len(self.records) >= _REMEMBERED_AGENTS / 2
        return best_records(self.records, round(_SELECTED_SHARE * len(self.records)) * has_choice)[:, 2:]

    def record(self, genomes: Genomes, samples: Samples) -> None:
        latest = np.column_stack([samples.violations, samples.values, genomes.logs])
        kept = max(_REMEMBERED_TEAMS * len(latest), _REMEMBERED_AGENTS)
        self.records = np.concatenate([self.records, latest])[-kept:]

    def inherit(self, records: Floats) -> None:
        """Take in agents of another population; they age like its own."""
        self._inherited = records
        self.records = np.concatenate([self.records, records])[-_MOST_RECORDS:]

    def forget(self) -> None:
        self.records = self._inherited


def breed(
    genes: dict[str, Gene],
    parents: tuple[Floats, Floats],
    agents: int,
    unit: float,
    daring: bool,
    rng: np.random.Generator,
) -> Genomes:
    """Children of the log settings of mothers and fathers, or a first generation if there are none."""
    first, limits, mutation, shared = (np.array(part) for part in zip(*genes.values(), strict=True))
    units = np.log(unit) * (np.array(list(genes)) == "temperature")
    low, high = np.log(first).T
    logs = rng.uniform(low, high, (agents, len(genes))) + units
    if len(parents[0]):
        mothers, fathers = (pool[rng.integers(len(pool), size=agents)] for pool in parents)
        fathers[:, shared] = mothers[:, shared]
        spread = mutation * (1.0 if daring else _CAUTION)
        children = (mothers + fathers) / 2 + spread * rng.standard_normal(logs.shape)
        logs = np.where(rng.random((agents, 1)) < _NEWCOMERS * daring, logs, children)
    logs[:, shared] = logs[0, shared]
    return Genomes(np.clip(logs, *(np.log(limits).T + units)), genes)


def best_records(records: Floats, count: int) -> Floats:
    """The least violating and then the best valued; the latest first among equals."""
    latest_first = records[::-1]
    return latest_first[np.lexsort((latest_first[:, 1], latest_first[:, 0]))[:count]]
