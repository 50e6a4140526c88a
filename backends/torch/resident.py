"""A `Program` on a device, and the best point that each agent has seen. Batches are [items, agents]."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch

from discopt.backends.jobs import Samples
from discopt.backends.precision import sums_fit_single
from discopt.backends.torch.device import Device, to_host
from discopt.backends.torch.matrix import Matrix, weighted_sum
from discopt.backends.torch.network import Pass, TorchNetwork
from discopt.program.program import Program

_SINGLE_ROUNDING = 1e-6  # Without float64, a row this share past its bound is left to the host to judge.
_NETWORK_ROUNDING = 1e-12  # The same for a non-linear row in float64.


class Point(NamedTuple):
    """One point per agent, evaluated."""

    value: torch.Tensor
    """[agents] the objective without its offset; infinite where a function is undefined."""
    activity: torch.Tensor
    """[rows, agents]"""
    field: torch.Tensor
    """The gradient of the polynomial objective: [variables, agents], or [variables, 1] if it is linear."""
    inner: Pass | None


class Evaluator:
    """Sums are taken in float32 where that is exact, and otherwise in the device's widest type."""

    def __init__(self, program: Program, device: Device) -> None:
        self.program, self.device = program, device
        exact = sums_fit_single(program)
        self.dtype = dtype = torch.float32 if exact else device.wide
        self.rows = Matrix(program.rows, device, dtype)
        self.linear = device.tensor(program.linear[:, None], dtype)
        self.quadratic = Matrix(program.quadratic, device, dtype)
        self.curved = program.curved_rows
        self.network = None
        if program.network is not None:
            self.network = TorchNetwork(program.network, program.row_count + 1, device)
        rounding = _SINGLE_ROUNDING if device.basic else _NETWORK_ROUNDING * (self.network is not None)
        sides = np.nan_to_num(np.abs([program.lower, program.upper]), posinf=0.0).max(axis=0)
        slack = program.tolerance + (0.0 if exact else rounding * (sides + program.row_scale))
        self.lower, self.upper, self.slack, self.row_scale = (
            device.tensor(part[:, None], dtype)
            for part in (program.lower, program.upper, slack, program.row_scale)
        )

    def __call__(self, x: torch.Tensor, with_slopes: bool = False) -> Point:
        x = x.to(self.dtype)
        value, activity, field = weighted_sum(self.linear[:, 0], x), self.rows @ x, self.linear
        if not self.quadratic.empty:
            products = self.quadratic @ x
            value, field = value + 0.5 * (products * x).sum(0), products.add_(field)
        if self.network is None:
            return Point(value, activity, field, None)
        inner = self.network.forward(x, with_slopes)
        value = torch.where(inner.defined, value + inner.sums[-1], torch.inf)
        return Point(value, activity + inner.sums[:-1], field, inner)

    def violation(self, point: Point) -> torch.Tensor:
        """[agents] as in `Program.evaluate`."""
        if not len(point.activity):  # Some operations of mps fail on empty tensors.
            return point.value.isinf().to(self.dtype)
        beyond = torch.maximum(self.lower - point.activity, point.activity - self.upper)
        excess = beyond.clamp_(min=0).mul_(beyond > self.slack)
        return excess.div_(self.row_scale).sum(0) + point.value.isinf()

    def network_gradient(self, point: Point, output: int) -> torch.Tensor | float:
        """The gradient of the non-linear part of one row, or with -1 of the objective."""
        if self.network is None or point.inner is None:
            return 0.0
        seeds = torch.zeros_like(point.inner.sums)
        seeds[output].fill_(1.0)
        return self.network.backward(point.inner, seeds)


class Records:
    """Each agent's least violating point and, among those, the one of lowest value."""

    def __init__(self, evaluator: Evaluator, agents: int) -> None:
        self.evaluator, device = evaluator, evaluator.device
        self.points = device.full((evaluator.program.size, agents), 0.0)
        self.values, self.violations = (device.full((agents,), np.inf, evaluator.dtype) for _ in range(2))

    def consider(self, x: torch.Tensor, value: torch.Tensor, violation: torch.Tensor) -> None:
        better = (violation < self.violations) | ((violation == self.violations) & (value < self.values))
        self.values = torch.where(better, value, self.values)
        self.violations = torch.where(better, violation, self.violations)
        # With weights 0 and 1 this is a masked copy, and much faster than `where` on a processor.
        self.points.lerp_(x, better.to(x.dtype))

    def standing(self) -> tuple[float, float]:
        """The best agent's violation and value. Like `samples`, it waits for the device."""
        return min(zip(self.violations.tolist(), self.values.tolist(), strict=True))

    def samples(self) -> Samples:
        values = to_host(self.values) + self.evaluator.program.offset
        return Samples(to_host(self.points.T.to(torch.uint8), np.uint8), values, to_host(self.violations))
