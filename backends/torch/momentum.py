"""`MomentumJob` on batched tensors.

`MomentumTeam.advance` draws no random number, never waits for the device, and keeps all state at fixed
addresses, so an even number of its calls is fit to be captured as a CUDA graph. Nothing captures one yet.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import torch

from discopt.backends.jobs import LEAST_FACTOR, WEIGHT_RANGE, MomentumJob, Samples, Stages
from discopt.backends.pacing import REPORT_SECONDS, epoch_stretches
from discopt.backends.torch.device import to_host
from discopt.backends.torch.landscape import Landscape, Reading
from discopt.backends.torch.team import Part
from discopt.runtime.compiling import now

_BROKEN = 2.0**80  # A unit of violation, beside values in the objective's unit: one number then ranks both.
_BROKEN_WIDE = 2.0**600
_STEEPEST = 1e6  # No step moves a logit further, so a pole cannot overflow float32.
_CANCELLED = 1e-5  # What float32 leaves of a weighted excess that a flip removes.
_BLOCK, _STRIDE = 16, 19  # So many epochs read one draw of noise, each so many seats further on.
_SPARE_NOISE = 2**15
_SMALLEST_UNIFORM = 2.0**-24  # A uniform number can be 0, whose logit is infinite.


class _Best:
    """For each agent, the tensors that came with its lowest key."""

    def __init__(self, key: torch.Tensor, *like: torch.Tensor) -> None:
        self.key, self.kept = key, [torch.zeros_like(each) for each in like]
        self._better = torch.zeros_like(like[0][0], dtype=None if key.is_cpu else torch.bool)

    def consider(self, key: torch.Tensor, *tensors: torch.Tensor) -> None:
        torch.lt(key, self.key, out=self._better)
        torch.minimum(key, self.key, out=self.key)
        for kept, tensor in zip(self.kept, tensors, strict=True):
            if kept.is_cpu:  # A masked copy, and much faster than `where`; but on mps it rounds.
                kept.lerp_(tensor, self._better)
            else:
                torch.where(self._better, tensor, kept, out=kept)


class _Noise:
    """Random numbers cost a processor more than all the rest, so epochs read one table at random places."""

    def __init__(self, land: Landscape, job: MomentumJob, agents: slice, count: int) -> None:
        device, size = land.device, land.seating.size
        self._places = np.random.default_rng([job.seed, agents.start])
        self._drawn, self._given = device.full((size + _BLOCK * _STRIDE, count), 0.0), None
        self._windows = [self._drawn[k * _STRIDE :][:size] for k in range(_BLOCK)]
        if job.logistic is not None:
            self._given = device.tensor(land.seating.seated(job.logistic[:, agents].T).transpose(2, 0, 1))
            return
        self._table = device.full((self._drawn.numel() + _SPARE_NOISE,), 0.0)
        self._table.uniform_(generator=device.generator(job.seed, agents.start))
        torch.logit(self._table, _SMALLEST_UNIFORM, out=self._table)  # mps has no `logit_`.

    def negated(self, epoch: int, scale: torch.Tensor, is_new: bool) -> torch.Tensor:
        if self._given is not None:
            return self._given[epoch] * -scale
        if is_new or not epoch % _BLOCK:
            table = self._table[int(self._places.integers(_SPARE_NOISE)) :][: self._drawn.numel()]
            torch.mul(table.view_as(self._drawn), scale, out=self._drawn)
        return self._windows[epoch % _BLOCK]


class MomentumTeam:
    def __init__(self, land: Landscape, job: MomentumJob, agents: slice) -> None:
        self.land, self.count = land, agents.stop - agents.start
        device, seating, scaled, count = land.device, land.seating, land.scaled, self.count
        stages = Stages(*(setting[:, agents] for setting in job.stages))
        drive, weights = -stages.drive * scaled.unit, scaled.weights(job.row_weights)
        shared = None if land.conflicts is None else scaled.shared_weight(job)
        self.by_pairs, stiffness = shared is not None, stages.stiffness * (shared or 1.0)
        table = stages.noise, -stages.keep, 1 + stages.keep - stages.spring, stages.hold, drive
        table += stages.pull, stiffness, 1 - stages.decay, stages.rise + stages.decay  # type: ignore[assignment]
        self.table, self.settings = device.tensor(np.stack(table, 1)), device.full((len(table), count), 0.0)
        self.loudness, self.of_previous, self.of_logits, self.hold, self.drive = self.settings[:5]
        self.pull, self.stiffness, self.shrink, self.grow = self.settings[5:]
        self.holds, self.stage = bool(stages.hold.any()), -1

        self.logits = device.tensor(seating.seated(job.starts[agents].T), torch.int8).float()
        self.previous, self.x, self.bias = (self.logits.clone() for _ in range(3))
        self.blocks_before, self.blocks_drawn, self.blocks_now = (
            [(block.of(batch), block.padding) for block in seating.blocks]
            for batch in (self.previous, self.x, self.logits)
        )
        self.one = device.full((), 1.0)  # A Python number would be wrapped and converted in each epoch.
        self.shift = device.tensor(seating.seated(job.shift / scaled.unit)[:, None])
        even = job.scale.min() == job.scale.max()
        self.scale = device.tensor((job.scale[:1] if even else seating.seated(job.scale))[:, None])
        self.gain, self.push = self.scale * self.drive, self.scale * self.drive
        self.noise = _Noise(land, job, agents, count)
        self.adapts = land.sides > 0 and not self.by_pairs
        if self.adapts:
            self.row_weights = device.tensor(weights[:, None])
            self.factors = device.full((land.sides, count), 1.0)

        dtype = torch.float32 if land.evaluator is None else device.wide
        self.broken = _BROKEN if dtype == torch.float32 else _BROKEN_WIDE
        self.best = _Best(device.full((count,), np.inf, dtype), self.x)
        self.alone, self.near = self.x[: seating.singles], None
        self.costs_alone = land.linear[: seating.singles, None]
        # Looking around costs several passes over the variables, and pays where the sides cost as many.
        may_look = land.evaluator is None and land.sides and seating.singles
        if may_look and (
            self.by_pairs
            or 2 * land.differences.count >= seating.singles
            or land.differences.side is not None
        ):
            self.near = _Best(device.full((count,), _BROKEN / 2), self.x, self.alone)

    def step(self, epoch: int, stage: int) -> None:
        is_new = stage != self.stage
        if is_new:
            self._enter(stage)
        self.advance(self.noise.negated(epoch, self.loudness, is_new))

    def _enter(self, stage: int) -> None:
        self.stage = stage
        self.settings.copy_(self.table[stage])
        torch.mul(self.scale, self.drive, out=self.gain)
        torch.mul(self.gain, self.stiffness, out=self.push)
        torch.mul(self.shift, self.pull, out=self.bias).add_(self.land.linear[:, None]).mul_(self.gain)
        if self.holds:
            self.bias -= self.hold

    def advance(self, negated_noise: torch.Tensor) -> None:
        """One epoch."""
        land, x, t = self.land, self.x, self.logits
        self._sample(negated_noise)
        reading = land.read(x, self.by_pairs, with_slopes=True)
        self.best.consider(self._key(reading), x)

        u = torch.addcmul(self.bias, self.previous, self.of_previous, out=self.previous)
        u.addcmul_(t, self.of_logits)
        if self.holds:
            u.addcmul_(x, self.hold, value=2)
        if reading.field is not None:
            u.addcmul_(reading.field, self.gain)
        pressure = self._heed_sides(reading, u) if land.sides else None
        if reading.point is not None:
            step = land.gradient(reading.point, pressure).mul_(self.gain)
            u += step.nan_to_num_(0.0).clamp_(-_STEEPEST, _STEEPEST)
        for members, padding in self.blocks_before:
            members -= (members if padding is None else members.add_(padding)).amax(0).sub_(self.one)
        self.previous, self.logits = t, u.clamp_(-1, 1)
        self.blocks_before, self.blocks_now = self.blocks_now, self.blocks_before

    def _sample(self, negated_noise: torch.Tensor) -> None:
        seating = self.land.seating
        if not seating.groups:
            torch.gt(self.logits, negated_noise, out=self.x)
            return
        torch.sub(self.logits, negated_noise, out=self.x)
        if seating.singles:
            self.alone.gt_(0)
        for drawn, padding in self.blocks_drawn:
            drawn.eq_((drawn if padding is None else drawn.add_(padding)).amax(0))

    def _key(self, reading: Reading) -> torch.Tensor:
        if reading.violation is None:
            return reading.value
        return torch.add(reading.value, reading.violation, alpha=self.broken)

    def _heed_sides(self, reading: Reading, u: torch.Tensor) -> torch.Tensor | None:
        """Steps 2 and 3 for the linear sides. With a network, returns the weights of the broken sides."""
        excess, differences, penalty = reading.excess, reading.clashes, reading.violation
        if excess is not None:
            broken = torch.gt(excess, 0, out=torch.empty_like(excess))
            self.factors.mul_(torch.addcmul(self.shrink, broken, self.grow)).clamp_(
                LEAST_FACTOR, WEIGHT_RANGE
            )
            weights = self.factors * self.row_weights
            differences = self.land.differences(self.x, excess, weights)
            if self.near is not None:
                penalty = excess.relu_().mul_(weights).sum(0)
        assert differences is not None and penalty is not None
        u.addcmul_(differences, self.push)
        if self.near is not None:
            self._look_around(self.near, reading, differences[: self.land.seating.singles], penalty)
        return None if reading.point is None else broken.mul_(weights).mul_(self.stiffness)

    def _look_around(
        self, near: _Best, at: Reading, differences: torch.Tensor, penalty: torch.Tensor
    ) -> None:
        """Note the best flip that seems to leave no side broken; `samples` makes sure of it."""
        singles, direction = self.land.seating.singles, torch.rsub(self.alone, 1, alpha=2)
        keys = differences.mul_(direction).gt_(penalty * (_CANCELLED - 1)).mul_(_BROKEN)
        keys.addcmul_(direction, self.costs_alone)
        if at.field is not None:
            keys.addcmul_(direction, at.field[:singles])
        near.consider(keys.amin(0).add_(at.value), self.x, keys)

    def samples(self) -> Samples:
        """Waits for the device."""
        land, points = self.land, self.best.kept[0]
        if self.near is not None:
            origin, flip = self.near.kept[0], self.near.kept[1].argmin(0, keepdim=True)
            neighbours = origin.scatter(0, flip, 1 - origin.gather(0, flip))
            better = self._key(land.read(neighbours, self.by_pairs)) < self.best.key
            points = torch.where(better & (self.near.key < _BROKEN / 2), neighbours, points)
        reading = land.read(points, self.by_pairs)
        values = reading.value if reading.point is None else reading.point.value / land.scaled.unit
        return Samples(
            to_host(land.seating.to_variables(points).T.to(torch.uint8), np.uint8),
            to_host(values) * land.scaled.unit + land.program.offset,
            np.zeros(self.count) if reading.violation is None else to_host(reading.violation),
        )


def run_momentum(land: Landscape, job: MomentumJob, agents: slice) -> Part:
    device, began, stages = land.device, now(), len(job.stages.noise)
    computing = partial(device.computing, 1, inference=land.evaluator is None)
    if job.seconds:
        job = replace(job, seconds=job.seconds * (agents.stop - agents.start) / len(job.starts))
    with computing():
        team = MomentumTeam(land, job, agents)
    reported, epochs = began, 0
    for stretch in epoch_stretches(job, began):
        with computing():
            for epoch, stage in stretch.staged(stages):
                team.step(epoch, stage)
            team.best.key.sum().item()  # Or the host would queue up far more than it can wait for.
            news = team.samples() if now() > reported + REPORT_SECONDS else None
        epochs, reported = stretch.end, reported if news is None else now()
        yield news
    with computing():
        logits = (
            None if job.logistic is None else to_host(land.seating.to_variables(team.logits).T, np.float32)
        )
        return replace(team.samples(), logits=logits, sweeps=epochs)
