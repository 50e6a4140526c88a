"""The descent of `DescentJob` on batched tensors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch

from discopt.backends.jobs import AVERAGED_SHARE, DescentJob, Samples
from discopt.backends.torch.device import to_host
from discopt.backends.torch.groups import Groups
from discopt.backends.torch.projection import CurvedRows, StraightRows, project
from discopt.backends.torch.resident import Evaluator, Point
from discopt.backends.torch.team import Noise, Team
from discopt.program.structure import Structure

_STEEPEST = 1e6  # No step moves a logit further, so a pole cannot overflow float32.


class Descent:
    """What all descents on one program share."""

    def __init__(self, evaluator: Evaluator, structure: Structure) -> None:
        program, device = evaluator.program, evaluator.device
        straight = np.setdiff1d(np.flatnonzero(~evaluator.curved), structure.group_rows)
        self.evaluator, self.straight = evaluator, StraightRows(program, straight, device)
        self.curved = (
            CurvedRows(evaluator, np.flatnonzero(evaluator.curved)) if evaluator.curved.any() else None
        )
        self.groups = Groups(structure, device) if structure.group_count else None


class DescentTeam(Team):
    def __init__(self, shared: Descent, job: DescentJob, agents: slice) -> None:
        super().__init__(shared.evaluator, job.seed, agents, len(job.beta))
        device = self.device
        self.shared, self.beta, self.noise = shared, job.beta.tolist(), Noise(self, job.noise, agents)
        self.rho, self.mu, self.s = (device.tensor(setting[agents]) for setting in (job.rho, job.mu, job.s))
        self.logits, self.x = device.full(self.shape, 0.0), device.full(self.shape, 0.0)
        self.averaged = max(1, int(AVERAGED_SHARE * self.steps))
        curved = 0 if shared.curved is None else len(shared.curved.indices)
        self.gamma = device.full((len(shared.straight.indices), self.agents), 0.0)
        self.curved_gamma = device.full((curved, self.agents), 0.0, device.wide)
        self.totals = [torch.zeros_like(self.gamma), torch.zeros_like(self.curved_gamma)]

    def step(self, index: int) -> None:
        shared, beta, t = self.shared, self.beta[index], self.logits
        noise, p = self.noise.draw(index), t.sigmoid()
        x = torch.gt(torch.addcmul(t, noise, self.s), 0, out=self.x)
        if shared.groups is not None:
            shared.groups.sample(t, noise, self.s, x, p)
        point = self.evaluator(x, with_slopes=True)
        self.records.consider(x, point.value, self.evaluator.violation(point))

        growth = beta / self.beta[max(index - 1, 0)]
        step = torch.add(t, self._scaled_gradient(point, beta, growth)).mul_(-self.rho)
        if len(self.gamma):
            step -= shared.straight.columns @ self.gamma.mul_(growth)
        if shared.groups is not None:
            shared.groups.centre(step, p)
        slope = torch.addcmul(p, p, p, value=-1)
        if shared.curved is not None:
            project(shared.curved.linearise(point, x, p, slope), self.curved_gamma, step, slope, self.mu)
            _tame(step)
        if len(self.gamma):
            project(shared.straight.linearise(p, slope), self.gamma, step, slope, self.mu)
        t += step
        if index >= self.steps - self.averaged:
            for total, gamma in zip(self.totals, (self.gamma, self.curved_gamma), strict=True):
                total.addcdiv_(gamma, self.rho, value=1 / (beta * self.averaged))

    def _scaled_gradient(self, point: Point, beta: float, growth: float) -> torch.Tensor:
        """beta times the gradient of the objective and, weighted by their multipliers, the curved rows."""
        gradient = point.field * beta
        if point.inner is None:
            return gradient.float()
        if self.shared.curved is None:
            return _tame(gradient + self.evaluator.network_gradient(point, -1) * beta).float()
        weights = self.curved_gamma.mul_(growth) / self.rho
        return _tame(gradient + self.shared.curved.pull(point.inner, weights, beta)).float()

    def result(self) -> Samples:
        straight, curved = self.shared.straight, self.shared.curved
        multipliers = np.zeros((self.agents, self.evaluator.program.row_count))
        multipliers[:, straight.indices] = to_host(self.totals[0].T) / straight.scale
        if curved is not None:
            multipliers[:, curved.indices] = np.nan_to_num(to_host(self.totals[1].T), posinf=0.0, neginf=0.0)
        return replace(
            self.records.samples(), logits=to_host(self.logits.T, np.float32), multipliers=multipliers
        )


def _tame(step: torch.Tensor) -> torch.Tensor:
    return step.nan_to_num_(0.0).clamp_(-_STEEPEST, _STEEPEST)
