"""Algorithm 1 of the paper on batched tensors, with its gradients written out and computed in place."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch

from discopt.backends.jobs import PaperJob, Samples
from discopt.backends.precision import SATURATED, paper_units
from discopt.backends.torch.device import to_host
from discopt.backends.torch.resident import Evaluator, Point
from discopt.backends.torch.team import Noise, Team


class PaperTeam(Team):
    """The moving averages hold the gradients of v and w in the units of `paper_units`."""

    def __init__(self, evaluator: Evaluator, job: PaperJob, agents: slice) -> None:
        super().__init__(evaluator, job.seed, agents, len(job.tau))
        device, program = self.device, evaluator.program
        self.job, self.noise = job, Noise(self, job.noise, agents)
        self.v_unit, self.w_unit = paper_units(program)
        self.logits, self.mu = device.tensor(job.logits[agents].T), device.tensor(job.mu[agents])
        self.weights = device.tensor(program.rows.sum(axis=0)[:, None] / self.w_unit)
        self.x, self.mean_v, self.mean_w = (device.full(self.shape, 0.0) for _ in range(3))

    def step(self, index: int) -> None:
        job, evaluator, tau = self.job, self.evaluator, float(self.job.tau[index])
        noisy = self.noise.draw(index)
        torch.add(self.logits, noisy, alpha=float(job.s[index]), out=noisy)
        point = evaluator(torch.gt(noisy, 0, out=self.x), with_slopes=True)
        self.records.consider(self.x, point.value, evaluator.violation(point))

        # On the negative side the sigmoid keeps its precision, and its slope is the same.
        slope = noisy.abs_().mul_(-1 / tau).clamp_(min=-SATURATED).sigmoid_()
        slope.addcmul_(slope, slope, value=-1)
        costs = (point.field + evaluator.network_gradient(point, -1)) / self.v_unit
        self.mean_v.mul_(job.beta_v).addcmul_(slope, costs.float(), value=(job.beta_v - 1) / tau)
        self.logits.add_(self.mean_v, alpha=job.lr * self.v_unit)
        if evaluator.program.row_count:
            weights = self.weights + evaluator.network_gradient(point, 0) / self.w_unit
            self.mean_w.mul_(job.beta_w).addcmul_(slope, weights.float(), value=(1 - job.beta_w) / tau)
            self.logits.addcmul_(self.mean_w, self._push(point, scratch=slope), value=-1)

    def _push(self, point: Point, scratch: torch.Tensor) -> torch.Tensor:
        """``lr * gamma * max(0, w)^(nu - 1)``, per unit of `mean_w`."""
        job, w = self.job, point.activity[0] - self.evaluator.upper[0]
        vw = torch.mul(self.mean_v, self.mean_w, out=scratch).sum(0)
        ww = torch.mul(self.mean_w, self.mean_w, out=scratch).sum(0)
        wanted = (vw * (job.lr * self.v_unit) + self.mu * (w / self.w_unit)).clamp_(min=0)
        eps = max(job.eps / self.w_unit**2, torch.finfo(torch.float32).tiny)
        if job.nu == 1:
            return (wanted / (ww + eps)).float()
        return torch.where(w > 0, wanted / (ww + eps * w ** (1 - job.nu)), 0.0).float()

    def result(self) -> Samples:
        return replace(self.records.samples(), logits=to_host(self.logits.T, np.float32))
