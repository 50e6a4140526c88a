"""`MomentumJob`, sixteen agents at a time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from discopt.backends.contract import Run
from discopt.backends.cpu import noise
from discopt.backends.cpu.bit_planes import Planes, multiply, to_planes
from discopt.backends.cpu.kernel_arrays import (
    Array,
    Sparse,
    dot_bits,
    keep_best,
    to_lanes,
    to_sparse,
    unpack,
    unsigned,
)
from discopt.backends.cpu.lanes import (
    LANES,
    Vector,
    bits_mask,
    lane_array,
    lanes,
    load,
    mask_bits,
    maximum,
    minimum,
    store,
    where,
)
from discopt.backends.jobs import LEAST_FACTOR, WEIGHT_RANGE, MomentumJob, Samples, Stages
from discopt.backends.pacing import REPORT_SECONDS, Epochs, epoch_stretches
from discopt.backends.scaled import scale
from discopt.program.program import Program
from discopt.program.structure import Structure
from discopt.runtime.compiling import now
from discopt.runtime.jit import inlined, kernel

SETTINGS = len(Stages._fields)
NOISE, KEEP, SPRING, HOLD, DRIVE, PULL, STIFFNESS, RISE, DECAY = range(SETTINGS)
_NOISE_BITS = 9  # Drawing each number costs more than the rest of a sparse epoch; so many rows stay in cache.


class Terrain(NamedTuple):
    """In the units of `Scaled`. Sides with a non-linear part are left out."""

    linear: Array
    quadratic: Sparse
    planes: Planes
    counted: np.float32
    """The share of a variable's field that is in the value: 0 if that comes from `outside`."""
    clashing: bool
    """The field instead counts conflicts, each of weight 1, and no sides are given."""
    sides: Sparse
    columns: Sparse
    bound: Array
    gravity: Array
    group_starts: Array
    members: Array


class Flock(NamedTuple):
    settings: Array
    """[stages * SETTINGS, LANES]"""
    noise: Array
    """The table, or [epochs * variables, LANES] if it is `given`."""
    given: bool
    key: np.uint32
    shift: Array
    scale: Array
    row_weights: Array
    logits: Array
    previous: Array
    field: Array
    """The gradient of all but the objective's linear part."""
    outside: Array
    """[2, LANES] the value and the violation that a network adds."""
    packed: Array
    excess: Array
    factors: Array
    x: Array
    best: Array
    records: Array


@inlined
def _drawn(flock: Flock, loudness: Vector, epoch: int, word: np.uint64, variable: int) -> Vector:
    row = np.uint64(epoch * len(flock.x) + variable)
    if not flock.given:
        row = (word * np.uint64(variable + 1)) >> np.uint64(64 - _NOISE_BITS)
    return load(flock.logits, variable) + loudness * load(flock.noise, row)


@inlined
def _sample(terrain: Terrain, flock: Flock, epoch: int, stage: int) -> None:
    loudness, word = load(flock.settings, stage + NOISE), noise.step_word(flock.key, epoch)
    for variable in range(len(flock.x)):
        flock.x[variable] = mask_bits(_drawn(flock, loudness, epoch, word, variable) > 0)
    for group in range(len(terrain.group_starts) - 1):
        first, end = terrain.group_starts[group], terrain.group_starts[group + 1]
        highest, winner = lanes(-np.inf, np.float32), lanes(first, np.uint32)
        for at in range(first, end):
            drawn = _drawn(flock, loudness, epoch, word, terrain.members[at])
            winner, highest = where(drawn > highest, at, winner), maximum(drawn, highest)
        for at in range(first, end):
            flock.x[terrain.members[at]] = mask_bits(winner == at)


@inlined
def _weigh_sides(terrain: Terrain, flock: Flock, stage: int) -> Vector:
    """Step 2. Returns the violation."""
    grow, shrink = 1.0 + load(flock.settings, stage + RISE), 1.0 - load(flock.settings, stage + DECAY)
    violation = load(flock.outside, 1)
    for side in range(len(terrain.bound)):
        excess = dot_bits(terrain.sides, side, flock.x) - terrain.bound[side]
        violation += maximum(excess, 0) * terrain.gravity[side]
        store(flock.excess, side, lanes(excess, np.float32))
        factor = load(flock.factors, side) * where(excess > 0, grow, shrink)
        store(flock.factors, side, minimum(maximum(factor, LEAST_FACTOR), WEIGHT_RANGE))
    return violation


@inlined
def _move(terrain: Terrain, flock: Flock, stage: int) -> tuple[Vector, Vector]:
    """Steps 3 and 4, which leave u in `logits`. Returns the sample's value, and its conflicts."""
    clashes = lanes(0, np.float32)
    settings, columns, value = flock.settings, terrain.columns, load(flock.outside, 0)
    keep, hold, drive = (
        load(settings, stage + KEEP),
        load(settings, stage + HOLD),
        load(settings, stage + DRIVE),
    )
    stay, pull = 1.0 + keep - load(settings, stage + SPRING), load(settings, stage + PULL)
    for variable in range(len(flock.x)):
        x, field, linear = bits_mask(flock.x[variable]), load(flock.field, variable), terrain.linear[variable]
        if len(terrain.quadratic.weights):
            field = dot_bits(terrain.quadratic, variable, flock.x)
        value += lanes(where(x, terrain.counted * field + linear, 0), np.float64)
        direction, change = where(x, -1.0, lanes(1.0, field)), lanes(0, field)
        if terrain.clashing:
            clashes += where(x, field, 0)
            change, field = direction * field, change
        for at in range(columns.starts[variable], columns.starts[variable + 1]):
            side = columns.indices[at]
            excess, weight = load(flock.excess, side), load(flock.factors, side) * flock.row_weights[side]
            change += weight * (maximum(excess + direction * columns.weights[at], 0) - maximum(excess, 0))
        cost = field + linear + pull * flock.shift[variable]
        cost += load(settings, stage + STIFFNESS) * direction * change
        t = load(flock.logits, variable)
        u = stay * t - keep * load(flock.previous, variable) - hold * direction
        store(flock.previous, variable, t)
        store(flock.logits, variable, u - drive * flock.scale[variable] * cost)
    return value, 0.5 * lanes(clashes, np.float64)


@inlined
def _confine(terrain: Terrain, logits: Array) -> None:
    for group in range(len(terrain.group_starts) - 1):
        first, end = terrain.group_starts[group], terrain.group_starts[group + 1]
        top = lanes(-np.inf, np.float32)
        for at in range(first, end):
            top = maximum(load(logits, terrain.members[at]), top)
        for at in range(first, end):
            store(logits, terrain.members[at], load(logits, terrain.members[at]) - top + 1.0)
    for variable in range(len(logits)):
        store(logits, variable, minimum(maximum(load(logits, variable), -1.0), 1.0))


@kernel
def glide(terrain: Terrain, flock: Flock, epochs: Epochs, samples: bool, moves: bool) -> None:
    """A network is evaluated between a call that only `samples` and one that only `moves`."""
    stages = len(flock.settings) // SETTINGS
    for epoch in range(epochs.first, epochs.end):
        stage = SETTINGS * min(int((epochs.done + (epoch - epochs.first) * epochs.pace) * stages), stages - 1)
        if samples:
            _sample(terrain, flock, epoch, stage)
        if moves:
            if len(flock.packed):
                multiply(terrain.planes, flock.x, flock.packed, flock.field)
            violation = _weigh_sides(terrain, flock, stage)
            value, clashes = _move(terrain, flock, stage)
            _confine(terrain, flock.logits)
            keep_best(flock.x, flock.best, flock.records, value, violation + clashes)


class Momentum:
    """The program's linear and quadratic part, ready to glide on."""

    def __init__(self, program: Program, structure: Structure) -> None:
        self.program, self.structure, self.scaled = program, structure, scale(program, structure)
        self.straight = np.flatnonzero(~self.scaled.curved)

    @cached_property
    def terrain(self) -> Terrain:
        return self._terrain(self.scaled.quadratic, 1 / self.scaled.unit, self.straight)

    @cached_property
    def by_pairs(self) -> Terrain | None:
        """For a linear objective among conflicts: one product then stands for all the sides."""
        pairs = self.scaled.conflicts() if self.program.is_linear else None
        if pairs is None:
            return None
        return self._terrain(pairs, 1.0, self.straight[:0])._replace(counted=np.float32(0), clashing=True)

    def _terrain(self, square: sparse.csr_array, factor: float, kept: Array) -> Terrain:
        scaled, planes = self.scaled, to_planes(square, factor)
        sides = scaled.sides.matrix[kept]
        return Terrain(
            linear=scaled.linear.astype(np.float32),
            quadratic=to_sparse(
                sparse.csr_array((0, 0)) if len(planes.words) else square * factor, np.float32
            ),
            planes=planes,
            counted=np.float32(0.5 if self.program.network is None else 0),
            clashing=False,
            sides=to_sparse(sides, np.float64),
            columns=to_sparse(sides.T.tocsr(), np.float32),
            bound=scaled.sides.bound[kept],
            gravity=scaled.gravity[kept],
            group_starts=unsigned(self.structure.group_starts),
            members=unsigned(self.structure.members),
        )

    def flock(self, terrain: Terrain, job: MomentumJob, keys: Array, agents: slice) -> Flock:
        size, count, unit = self.program.size, len(terrain.bound), self.scaled.unit
        settings = np.stack(job.stages._replace(drive=job.stages.drive * unit), axis=1)
        given = None if job.logistic is None else to_lanes(job.logistic[:, agents].transpose(0, 2, 1))
        return Flock(
            settings=to_lanes(settings[..., agents]),
            noise=_table(keys[agents][0]) if given is None else given,
            given=given is not None,
            key=keys[agents][0],
            shift=(job.shift / unit).astype(np.float32),
            scale=job.scale.astype(np.float32),
            row_weights=self.scaled.weights(job.row_weights)[self.straight].astype(np.float32),
            logits=to_lanes(job.starts[agents].T),
            previous=to_lanes(job.starts[agents].T),
            field=lane_array(size),
            outside=lane_array(2, np.float64),
            packed=lane_array(terrain.planes.words.shape[2], np.uint32),
            excess=lane_array(count),
            factors=to_lanes(np.ones((count, 1))),
            x=np.zeros(size, np.uint16),
            best=np.zeros(size, np.uint16),
            records=np.full((2, LANES), np.inf),
        )

    def stepper(self, terrain: Terrain, job: MomentumJob, flock: Flock) -> Callable[[Epochs], None]:
        return lambda epochs: glide(terrain, flock, epochs, True, True)

    def run(self, job: MomentumJob, keys: Array, agents: slice) -> Run:
        """Up to `LANES` of the job's agents."""
        reported = began = now()
        if (weight := self.scaled.shared_weight(job)) is not None and self.by_pairs is not None:
            terrain, stages = self.by_pairs, job.stages._replace(stiffness=weight * job.stages.stiffness)
            job = replace(job, stages=stages)
        else:
            terrain = self.terrain
        flock, count = self.flock(terrain, job, keys, agents), len(keys[agents])
        step = self.stepper(terrain, job, flock)
        for epochs in epoch_stretches(job, began):
            step(epochs)
            is_due = now() > reported + REPORT_SECONDS
            reported = now() if is_due else reported
            yield self._samples(flock, count) if is_due else None
        logits = None if job.logistic is None else flock.logits.T[:count]
        yield replace(self._samples(flock, count), logits=logits, sweeps=epochs.end)

    def _samples(self, flock: Flock, agents: int) -> Samples:
        values, violations = flock.records[:, :agents]
        offset = self.program.offset
        return Samples(unpack(flock.best, agents), values * self.scaled.unit + offset, violations.copy())


def _table(key: int) -> Array:
    """Logistic noise with the same values in each lane, so that none leans to either side."""
    shares = (np.arange(2**_NOISE_BITS) + 0.5) / 2**_NOISE_BITS
    ordered = np.repeat(np.log(shares / (1 - shares))[:, None], LANES, axis=1)
    return to_lanes(np.random.default_rng(key).permuted(ordered, axis=0))
