"""What the agents share: the elite, the genes, and what the descent has learnt."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from discopt.backends.contract import Engine
from discopt.backends.jobs import Samples
from discopt.program.program import Bits, Floats, Mask
from discopt.search.clock import Clock
from discopt.search.conga.crossing import Crossing, has_patches
from discopt.search.conga.genes import GenePool, Genomes
from discopt.search.conga.guide import Guide
from discopt.search.conga.pace import Pace
from discopt.search.conga.ranking import Ranking
from discopt.search.conga.starts import conform
from discopt.search.elite import Elite
from discopt.search.finding import Hints
from discopt.search.memory import Memory
from discopt.search.settings import Conga

STYLES = ("flip", "exchange", "focus")


class Population:
    """Its operators plan jobs for `engine` from this, and send what they find to `report`.

    `device` is the name that `result.effort` gives to where the engine runs.
    """

    def __init__(
        self,
        engine: Engine,
        device: str,
        settings: Conga,
        clock: Clock,
        rng: np.random.Generator,
        report: Callable[..., None],
    ) -> None:
        self.engine, self.device, self.settings, self.rng, self.report = engine, device, settings, rng, report
        self.clock, self.pace = clock, Pace(engine, clock)
        self.program = program = engine.program
        self.elite = Elite(program)
        self.guide = Guide.blank(program, engine.structure)
        self.closest: Bits | None = None
        styles = [style for style in STYLES if settings.sweeps and engine.team_for(style) > 0]
        self.pools = {style: GenePool(settings.evolution) for style in styles}
        if "exchange" in styles and program.network is None:
            self.pools["exchange"].kin = self.pools.get("flip")
        self.momentum_engines = [
            each for each in (engine, engine.rival) if each and each.momentum_team and settings.descent
        ]
        self.ranking = Ranking(styles)
        self.latest: list[tuple[Samples, Genomes | None]] = []
        """The jobs that ended in this generation."""
        self.given: list[tuple[Bits, Mask]] = []
        """Starts that the next sweeps must take, with the variables that they may change."""
        self.crossing = Crossing(program) if settings.evolution and has_patches(program) else None
        self._least_violation = np.inf
        self._unit: float | None = None

    def start_from(self, point: Bits, unknown: Mask) -> None:
        """Have the first sweeps complete a user's point, and then repair or improve it."""
        start = conform(self.engine.structure, np.where(unknown, -0.5, point - 0.0 - (point == 0)))
        frees = [unknown] * len(self.pools) * bool(unknown.any()) + [np.ones_like(unknown)] * len(self.pools)
        self.given = [(start, free) for free in frees]
        self.adopt(start[None])

    def adopt(self, points: Bits) -> None:
        """Take in points from elsewhere."""
        self.learn(Samples(points, *self.program.evaluate(points)))

    def memory(self) -> Memory:
        points = self.elite.points if len(self.elite) or self.closest is None else self.closest[None]
        records = {style: pool.records for style, pool in self.pools.items()}
        return Memory(points, records, dict(self.ranking.merit))

    def recall(self, memory: Memory) -> None:
        for first in range(0, len(memory.points), self.elite.intake):
            self.adopt(memory.points[first : first + self.elite.intake])
        for style, pool in self.pools.items():
            if style in memory.records:
                pool.inherit(memory.records[style])
            self.ranking.merit[style] = memory.merit.get(style, self.ranking.merit[style])

    def hints(self) -> Hints:
        guide = self.guide
        return Hints(
            self.elite.points,
            None if len(self.elite) else self.closest,
            guide.logits if guide.informed else None,
            guide.multipliers if guide.informed else None,
        )

    def follow(self, guide: Guide) -> None:
        """Scouts that ran before the first descent cannot be compared with those after it."""
        if not self.guide.informed:
            for pool in self.pools.values():
                pool.forget()
            self.ranking.forget()
        self.guide, self._unit = guide, None

    def learn(self, samples: Samples) -> None:
        """Take in the points that a job ended with."""
        self.report(samples, self.elite.intake)
        before = self.elite.best
        estimates = np.where(samples.violations == 0, samples.values, np.inf)
        if self.crossing is not None and len(self.elite) and np.isfinite(estimates.min()):
            child, change = self.crossing.improve(self.elite.points[0], samples.points[[estimates.argmin()]])
            if change < 0:
                crossed = Samples(child[None], np.array([before + change]), np.zeros(1))
                self.report(crossed)
                self.elite.admit(crossed.points, crossed.values)
        self.elite.admit(samples.points, estimates)
        if self.elite.best < before and self.program.network is not None:
            self._unit = None
        if not len(self.elite) and samples.violations.min() < self._least_violation:
            self._least_violation = samples.violations.min()
            self.closest = samples.points[samples.violations.argmin()]

    def typical_gain(self) -> float:
        if self._unit is None:
            near = self.elite.points[0] if len(self.elite) else None
            if near is None:
                preference = self.guide.logits + self.rng.logistic(size=self.program.size)
                near = conform(self.engine.structure, preference)
            self._unit = self.guide.unit(near, self.rng)
        return self._unit

    def summary(self) -> tuple[float, dict[str, Floats]]:
        """The median violation and the settings of this generation's agents; begins the next."""
        latest, self.latest = self.latest, []
        violations = np.concatenate([samples.violations for samples, _ in latest] or [np.zeros(1)])
        swept = [genomes.logs for _, genomes in latest if genomes is not None]
        if not swept:
            return float(np.median(violations)), {}
        genomes = Genomes(np.concatenate(swept))
        settings = {"hot": genomes.hot, "cold": genomes.cold}
        if self.program.row_count:
            settings |= {
                name: genomes[name] for name in ("charge", "softness", "rise", "broken", "swaps", "reach")
            }
        return float(np.median(violations)), settings
