"""`MomentumJob` on a program with a network: each epoch calls the network's own kernels for the gradient."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from discopt.backends.contract import Run
from discopt.backends.cpu.bit_planes import to_planes
from discopt.backends.cpu.kernel_arrays import to_sparse
from discopt.backends.cpu.lanes import LANES, lane_array
from discopt.backends.cpu.momentum import DECAY, RISE, SETTINGS, STIFFNESS, Flock, Momentum, Terrain, glide
from discopt.backends.cpu.network.engine import NetworkEngine
from discopt.backends.cpu.network.layout import Layout
from discopt.backends.cpu.network.passes import new_point
from discopt.backends.cpu.network.standalone import backward, evaluate
from discopt.backends.cpu.polynomial import in_turns
from discopt.backends.jobs import LEAST_FACTOR, WEIGHT_RANGE, MomentumJob
from discopt.backends.pacing import Epochs
from discopt.program.program import Program
from discopt.program.structure import Structure

_STEEPEST = 1e20  # A pole's gradient still fits float32.


class CurvedMomentum(Momentum):
    def __init__(self, program: Program, structure: Structure, layout: Layout) -> None:
        super().__init__(program, structure)
        self.layout, nothing = layout, sparse.csr_array((1, 1))
        # The layout holds the whole objective.
        self.terrain = self.terrain._replace(
            linear=0 * self.terrain.linear,
            quadratic=to_sparse(nothing, np.float32),
            planes=to_planes(nothing, 1),
        )

    def stepper(self, terrain: Terrain, job: MomentumJob, flock: Flock) -> Callable[[Epochs], None]:
        layout, scaled, size = self.layout, self.scaled, self.program.size
        point, curved = new_point(layout)._replace(bits=flock.x), scaled.curved
        sizes = len(layout.arguments), len(layout.constants), size
        slopes, adjoints, gradient = (lane_array(count, np.float64) for count in sizes)
        rows, per_unit = scaled.sides.row[curved], 1 / scaled.side_unit[curved, None]
        weights, factors = scaled.weights(job.row_weights)[curved, None], np.ones((len(rows), LANES))
        settings = flock.settings.reshape(-1, SETTINGS, LANES)

        def weigh_curves(setting: np.ndarray) -> None:
            excess = point.sums[rows] * per_unit - scaled.sides.bound[curved, None]
            flock.outside[1] += scaled.gravity[curved] @ np.maximum(excess, 0)
            changed = factors * np.where(excess > 0, 1 + setting[RISE], 1 - setting[DECAY])
            np.clip(changed, LEAST_FACTOR, WEIGHT_RANGE, out=factors)
            adjoints[rows] = 0
            np.add.at(adjoints, rows, (excess > 0) * setting[STIFFNESS] * weights * factors * per_unit)

        def step(epochs: Epochs) -> None:
            for epoch, stage in epochs.staged(len(settings)):
                one = Epochs(epoch, epoch + 1, (stage + 0.5) / len(settings), 0.0)
                glide(terrain, flock, one, True, False)
                evaluate(layout, point, slopes)
                flock.outside[0] = (point.sums[layout.objective] - self.program.offset) / scaled.unit
                flock.outside[1], adjoints[layout.objective] = point.sums[layout.faults], 1 / scaled.unit
                if len(rows):
                    weigh_curves(settings[stage])
                backward(layout, point, slopes, adjoints, gradient)
                np.clip(np.where(np.isnan(gradient), 0, gradient), -_STEEPEST, _STEEPEST, out=flock.field)
                glide(terrain, flock, one, False, True)

        return step


class CurvedEngine(NetworkEngine):
    @cached_property
    def _momentum(self) -> CurvedMomentum:
        return CurvedMomentum(self.program, self.structure, self._layout)

    def momentum(self, job: MomentumJob) -> Run:
        yield from in_turns(self._momentum.run, job, len(job.starts), LANES)
