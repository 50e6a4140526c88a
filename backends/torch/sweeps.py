"""`SweepJob` for programs that wrap torch callables, whose gains can only be found by calling them.

A call costs much the same for one point as for hundreds, so each agent tries several moves in one batch
and takes the best of those that pass the annealing test.
"""

from __future__ import annotations

import math

import torch

from discopt.backends.jobs import DECAY, PULL, RISE, TEMPERATURE, WEIGHT_RANGE, SweepJob
from discopt.backends.torch.matrix import weighted_sum
from discopt.backends.torch.moves import Moves
from discopt.backends.torch.resident import Evaluator
from discopt.backends.torch.team import Team
from discopt.program.structure import Structure

MOST_TRIES = 16  # An agent takes one move per batch, so more tries would mostly be wasted while it is hot.
STEPS_PER_SWEEP = 2  # At least, so that small models still move often.
_BATCH_ENTRIES = 2**22  # Large models try fewer moves at once.
_UNDEFINED = 1e30  # The energy of an undefined point: never entered, but left for any other.


class SweepTeam(Team):
    def __init__(self, evaluator: Evaluator, structure: Structure, job: SweepJob, agents: slice) -> None:
        moves = max(1.0, len(job.free) * (1 + job.swaps))
        room = _BATCH_ENTRIES // ((agents.stop - agents.start) * max(evaluator.program.nonzeros, 1))
        self.tries = max(1, min(MOST_TRIES, room, math.ceil(moves / STEPS_PER_SWEEP)))
        self.steps_per_sweep, self.sweeps = math.ceil(moves / self.tries), max(job.sweeps, 1)
        super().__init__(evaluator, job.seed, agents, self.sweeps * self.steps_per_sweep)
        device, dtype = self.device, evaluator.dtype
        self.moves = Moves(structure, job, device, self.generator)
        self.x, self.shift = device.tensor(job.starts[agents].T), device.tensor(job.shift)
        self.schedule = device.tensor(job.schedule[:, :, agents], dtype)
        self.curved = device.tensor(evaluator.curved[:, None], torch.bool)
        self.first_weights = device.tensor(job.row_weights[:, None], dtype)
        self.factors = device.full((2, evaluator.program.row_count, self.agents), 1.0, dtype)
        """How far the weight of each row's lower and upper bound has risen or decayed."""

    def step(self, index: int) -> None:
        evaluator, (sweep, within) = self.evaluator, divmod(index, self.steps_per_sweep)
        stage = self.schedule[sweep * len(self.schedule) // self.sweeps]
        points = self.moves.neighbours(self.x, self.tries)
        batch = points.shape[1:]
        point = evaluator(points.flatten(1))
        value, violation = point.value.view(batch), evaluator.violation(point).view(batch)
        activity = point.activity.view(len(point.activity), *batch)
        if index == 0:
            self._measure_rows(value, activity)

        least = violation.amin(0)
        best = torch.where(violation == least, value.clamp(max=_UNDEFINED), torch.inf).argmin(0)
        self.records.consider(_pick(points, best), _pick(value, best), least)

        excess = torch.stack([evaluator.lower - point.activity, point.activity - evaluator.upper])
        excess = torch.where(excess > evaluator.slack, excess, 0.0).view(2, *activity.shape)
        penalty = (excess * (self.first_weights * self.factors)[:, :, None]).sum((0, 1))
        pull = stage[PULL] * weighted_sum(self.shift, points.flatten(1)).view(batch)
        energy = (value + pull + penalty).nan_to_num_(_UNDEFINED, _UNDEFINED)
        # Changes, not energies, so that the noise is not lost beside `_UNDEFINED`.
        luck = torch.empty_like(energy).uniform_(generator=self.generator).neg_().log1p_()
        luck[0].zero_()
        taken = (energy - energy[0] + stage[TEMPERATURE] * luck).argmin(0)
        self.x = _pick(points, taken)
        if within == self.steps_per_sweep - 1:
            self.factors *= torch.where(_pick(excess, taken) > 0, 1 + stage[RISE], 1 - stage[DECAY])
            self.factors.clamp_(1 / WEIGHT_RANGE, WEIGHT_RANGE)

    def _measure_rows(self, value: torch.Tensor, activity: torch.Tensor) -> None:
        """A non-linear row has no coefficients to tell its unit, so the first batch of moves does."""
        worth = (value - value[:1]).abs().nan_to_num_(0.0, 0.0).mean()
        ratio = worth / (activity - activity[:, :1]).abs().mean((1, 2))[:, None]
        self.first_weights = torch.where(
            self.curved & ratio.isfinite() & (ratio > 0), ratio, self.first_weights
        )


def _pick(tried: torch.Tensor, chosen: torch.Tensor) -> torch.Tensor:
    """[..., tries, agents] -> [..., agents], each agent's `chosen` one."""
    return tried.gather(-2, chosen.expand(*tried.shape[:-2], 1, -1)).squeeze(-2)
