"""What the descent has learnt: multipliers, likely values, and which variables are still undecided."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from discopt.backends.jobs import DescentJob, Samples, Singles
from discopt.numerics.csr import per_row
from discopt.program.program import Bits, Floats, Indices, Program
from discopt.program.structure import Structure

_RHO = (0.08, 0.25)  # Faster steps leave nearly parallel rows' multipliers behind.
_MU = (0.4, 0.8)
_COOLING = 3000.0  # From the mean gradient down to where the multipliers are an LP's duals.
_UNDECIDED = 256  # The temperature's unit is taken from about this many of the least certain variables.
_WEIGHED_UNIT = 0.15  # Under knapsack rows the moves that matter are trades, which change far less.
_PROBES = 32  # Flips that measure a non-linear objective's unit.


@dataclass(frozen=True, eq=False)
class Guide:
    program: Program
    structure: Structure
    multipliers: Floats
    logits: Floats
    """The agents' mean; in a group, the lead over the best other member."""
    certainty: Floats
    """The reduced cost of going against the likely value, by the least sure agent; 0 if agents disagree."""
    informed: bool
    """False until a descent has run: then every variable is undecided."""

    @classmethod
    def blank(cls, program: Program, structure: Structure) -> Guide:
        nothing = np.zeros(program.size)
        return cls(program, structure, np.zeros(program.row_count), nothing, nothing, False)

    @classmethod
    def after(cls, program: Program, structure: Structure, job: DescentJob, samples: Samples) -> Guide:
        assert samples.logits is not None and samples.multipliers is not None
        each = np.nan_to_num(samples.logits)
        if structure.group_count:
            each[:, structure.members] = _leads(each[:, structure.members], structure.group_starts)
        certainty = np.maximum(np.maximum(each.min(axis=0), -each.max(axis=0)), 0) / job.beta[-1]
        multipliers = np.nan_to_num(samples.multipliers.mean(axis=0))
        return cls(program, structure, multipliers, each.mean(axis=0, dtype=np.float64), certainty, True)

    @cached_property
    def shift(self) -> Floats:
        return self.program.columns @ self.multipliers

    @cached_property
    def least_certain_first(self) -> Indices:
        return np.argsort(self.certainty, kind="stable")

    def unit(self, point: Bits, rng: np.random.Generator) -> float:
        """A typical change in the objective from a move among undecided variables near `point`."""
        program = self.program
        if program.network is not None:
            return _measured_unit(program, point, rng)
        chosen = self.least_certain_first[:_UNDECIDED] if self.informed else slice(None)
        density = np.clip(point.mean(), 1 / program.size, 0.5)
        spread = np.sqrt(density * _squares(program)[chosen])
        gain = typical(spread + (np.abs(program.linear[chosen]) if not spread.all() else 0))
        return gain * (_WEIGHED_UNIT if self.structure.weighed_share > 0.5 else 1.0)


def descent_job(program: Program, agents: int, epochs: int, rng: np.random.Generator) -> DescentJob:
    if program.network is None:
        at_half = program.linear + program.quadratic @ np.full(program.size, 0.5)
        unit = typical(np.abs(at_half) + np.sqrt(_squares(program)) / 2)
    else:
        unit = _measured_unit(program, rng.integers(0, 2, program.size, dtype=np.uint8), rng)
    return DescentJob(
        seed=int(rng.integers(2**63)),
        beta=np.geomspace(1, _COOLING, epochs) / unit,
        rho=rng.uniform(*_RHO, agents),
        mu=rng.uniform(*_MU, agents),
        s=np.ones(agents),
    )


def _squares(program: Program) -> Floats:
    return per_row(np.add, program.quadratic.data**2, program.quadratic.indptr)


def typical(sizes: Floats) -> float:
    """The mean of the positive sizes, without the few that dwarf the rest."""
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return float(np.minimum(sizes, 10 * np.median(sizes)).mean()) if len(sizes) else 1.0


def _measured_unit(program: Program, point: Bits, rng: np.random.Generator) -> float:
    count = int(np.clip(2e7 // program.nonzeros, 2, _PROBES))
    points = np.tile(point, (count + 1, 1))
    points[np.arange(count), rng.integers(0, program.size, count)] ^= 1
    values = program.activities(points)[0]
    finite = values[np.isfinite(values)]
    return typical(np.abs(finite[:-1] - finite[-1:]))


def _leads(logits: Singles, starts: Indices) -> Singles:
    """[agents, members] each member's logit less the best of the others in its group."""

    def top(values: Singles) -> Singles:
        return np.repeat(np.maximum.reduceat(values, starts[:-1], axis=1), np.diff(starts), axis=1)

    first = top(logits)
    second = top(np.where(logits < first, logits, -np.inf))
    return logits - np.where((logits < first) | np.isinf(second), first, second)
