"""The descent's projection on all rows at once: a Jacobi step, damped only where rows overlap."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse

from discopt.backends.jobs import SLOPE_FLOOR
from discopt.backends.torch.device import Device
from discopt.backends.torch.matrix import Matrix
from discopt.backends.torch.network import Pass, TorchNetwork
from discopt.backends.torch.resident import Evaluator, Point
from discopt.program.network import Network
from discopt.program.program import Floats, Indices, Program

Map = Callable[[torch.Tensor], torch.Tensor]


class Linearised(NamedTuple):
    """Rows near each agent's sample, with Jacobian J. Tensors are [rows, agents], or broadcast to that."""

    times: Map
    """v -> J v"""
    pull: Map
    """y -> J' y"""
    expected: torch.Tensor
    """The activity at the probabilities p."""
    curvature: torch.Tensor
    """``(J * J) @ S + floor``"""
    floor: torch.Tensor | float
    lower: torch.Tensor
    upper: torch.Tensor


def project(
    rows: Linearised, gamma: torch.Tensor, step: torch.Tensor, slope: torch.Tensor, mu: torch.Tensor
) -> None:
    """Update `gamma` and `step` in place.

    Each row proposes the change it would make alone. Together the changes minimise a quadratic with Hessian
    ``H = J S J' + floor``, so each is cut to the share that its row still needs given the others, and then
    all to the minimum along their direction. Neither cut touches rows with no variable in common.
    """
    drift = rows.times(slope * step)
    above = torch.addcdiv(gamma, drift + mu * (rows.expected - rows.upper), rows.curvature).clamp_(min=0)
    below = torch.addcdiv(gamma, drift + mu * (rows.expected - rows.lower), rows.curvature).clamp_(max=0)
    change = above.add_(below).sub_(gamma).nan_to_num_(0.0, 0.0, 0.0)
    alone = rows.curvature * change
    if len(gamma) > 1:
        together = rows.times(slope * rows.pull(change)) + rows.floor * change
        change /= (together / alone).nan_to_num_(1.0, 1.0, 1.0).clamp_(min=1)
    pushed = rows.pull(change)
    bend = (slope * pushed * pushed).sum(0) + (rows.floor * change * change).sum(0)
    length = ((alone * change).sum(0) / bend).nan_to_num_(0.0).clamp_(max=1)
    gamma.addcmul_(change, length)
    step -= pushed * length


class StraightRows:
    """Linear rows, each divided by its largest coefficient, its `scale`."""

    def __init__(self, program: Program, indices: Indices, device: Device) -> None:
        rows = program.rows[indices]
        largest = abs(rows).max(axis=1).toarray() if rows.nnz else np.zeros(len(indices))
        self.indices, self.scale = indices, np.where(largest > 0, largest, 1.0)
        rows = sparse.diags_array(1 / self.scale, shape=(len(indices),) * 2) @ rows
        self.rows, self.columns, self.squares = (Matrix(each, device) for each in (rows, rows.T, rows * rows))
        self.lower, self.upper = (
            device.tensor((side[indices] / self.scale)[:, None]) for side in (program.lower, program.upper)
        )

    def linearise(self, p: torch.Tensor, slope: torch.Tensor) -> Linearised:
        curvature = (self.squares @ slope).add_(SLOPE_FLOOR)
        times, pull = self.rows.__matmul__, self.columns.__matmul__
        return Linearised(times, pull, self.rows @ p, curvature, SLOPE_FLOOR, self.lower, self.upper)


class CurvedRows:
    """Rows with a non-linear part. Only products by their Jacobian are formed, never the Jacobian itself."""

    def __init__(self, evaluator: Evaluator, indices: Indices) -> None:
        program, device = evaluator.program, evaluator.device
        assert program.network is not None and evaluator.network is not None
        self.indices, self.network, self.picked = (
            indices,
            evaluator.network,
            device.tensor(indices, torch.int64),
        )
        self.squared = TorchNetwork(_squared(program.network), program.row_count + 1, device)
        rows = program.rows[indices]
        self.rows, self.columns, self.squares = (
            Matrix(each, device, device.wide) for each in (rows, rows.T, rows * rows)
        )
        reach = np.clip(_paths(program.network)[indices] + np.diff(rows.indptr), 1, max(program.size, 1))
        self.lower, self.upper, self.reach = (
            device.tensor(each[:, None], device.wide)
            for each in (program.lower[indices], program.upper[indices], reach)
        )

    def pull(self, at: Pass, weights: torch.Tensor, of_objective: float = 0.0) -> torch.Tensor:
        """J' weights, plus a multiple of the gradient of the objective's non-linear part."""
        seeds = torch.zeros_like(at.sums).index_add_(0, self.picked, weights)
        seeds[-1].fill_(of_objective)
        return self.network.backward(at, seeds) + self.columns @ weights

    def linearise(self, point: Point, x: torch.Tensor, p: torch.Tensor, slope: torch.Tensor) -> Linearised:
        """The curvature adds up squares path by path, and the floor takes their mean for their largest."""
        at, dtype = point.inner, self.network.dtype
        assert at is not None
        squares = at._replace(fields=at.fields.square(), slopes=[each.square() for each in at.slopes])

        def times(v: torch.Tensor) -> torch.Tensor:
            return self.network.tangent(at, v).index_select(0, self.picked) + self.rows @ v.to(dtype)

        def squares_times(v: torch.Tensor) -> torch.Tensor:
            return self.squared.tangent(squares, v).index_select(0, self.picked) + self.squares @ v.to(dtype)

        floor = SLOPE_FLOOR * squares_times(torch.ones_like(x)) / self.reach
        expected = point.activity.index_select(0, self.picked) + times(p - x)
        curvature = squares_times(slope) + floor
        return Linearised(
            times, lambda y: self.pull(at, y), expected, curvature, floor, self.lower, self.upper
        )


def _squared(network: Network) -> Network:
    layers = tuple(layer._replace(feed=layer.feed * layer.feed) for layer in network.layers)
    return replace(network, linear=network.linear * network.linear, layers=layers)


def _paths(network: Network) -> Floats:
    """[sums] by how many paths variables enter each."""
    paths = np.diff(network.linear.indptr) + 2.0 * np.bincount(
        network.pairs.target, None, len(network.constant)
    )
    for _, arguments, feed in network.layers:
        paths += (feed != 0) @ paths[arguments].sum(axis=1)
    return paths
