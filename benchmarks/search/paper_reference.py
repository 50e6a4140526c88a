"""Algorithm 1 as a plain autograd loop: the baseline for speed, and what the backends are tested against."""

from __future__ import annotations

from collections.abc import Callable

import torch

from discopt.backends.jobs import PaperJob

Function = Callable[[torch.Tensor], torch.Tensor]


def autograd_loop(
    v: Function, w: Function, job: PaperJob, dtype: torch.dtype = torch.float64
) -> tuple[torch.Tensor, torch.Tensor]:
    """Maximise v subject to w <= 0. Returns the final logits and each agent's best feasible v."""
    generator = torch.Generator().manual_seed(job.seed)
    t = torch.tensor(job.logits, dtype=dtype, requires_grad=True)
    mu = torch.tensor(job.mu, dtype=dtype)
    V, W, best_x = torch.zeros_like(t), torch.zeros_like(t), torch.zeros_like(t)
    best = torch.full_like(mu, -torch.inf)
    for epoch, (tau, s) in enumerate(zip(job.tau, job.s, strict=True)):
        if job.noise is None:
            r = torch.rand(t.shape, dtype=dtype, generator=generator)
            noise = torch.log(1e-8 + r / (1 - r + 1e-8))
        else:
            noise = torch.tensor(job.noise[epoch], dtype=dtype)
        soft = torch.sigmoid((t + s * noise) / tau)
        x = soft.detach().round() + (soft - soft.detach())
        value, excess = v(x), w(x)
        (dv,) = torch.autograd.grad(value.sum(), t, retain_graph=True)
        (dw,) = torch.autograd.grad(excess.sum(), t)
        with torch.no_grad():
            better = (excess <= 0) & (value > best)
            best[better], best_x[better] = value[better], x[better]
            V = job.beta_v * V + (1 - job.beta_v) * dv
            W = job.beta_w * W + (1 - job.beta_w) * dw
            power = excess.relu() ** (job.nu - 1)
            gamma = (((V * W).sum(1) + mu * excess / job.lr) / (power * (W * W).sum(1) + job.eps)).relu()
            t -= job.lr * (-V + (gamma * power)[:, None] * W)
    return t.detach(), best
