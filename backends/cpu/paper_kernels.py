"""Algorithm 1 of the paper on lanes.

For a linear program the lanes hold `LANES` variables of one agent, so none is idle however many agents
there are, and an agent's state stays in cache. For any other they hold one variable of `LANES` agents.

An epoch's step needs sums over all variables, so it is left pending and taken as the next epoch reads
each logit: a linear program then costs one pass over memory per epoch.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.backends.cpu.kernel_arrays import Array, Sparse, copy_lanes, dot_bits
from discopt.backends.cpu.lanes import (
    LANES,
    Vector,
    bits_mask,
    lane,
    lanes,
    load,
    mask_bits,
    minimum,
    store,
    where,
)
from discopt.backends.precision import SATURATED
from discopt.runtime.jit import inlined, kernel

TABLE_BITS = 12
"""Noise is a random row of a table that holds 2**12 logistic quantiles, in another order in each lane.
A hash and a logarithm for each number would cost as much as all the rest."""
_MULTIPLIER = np.uint64(6364136223846793005)  # Knuth's, for the congruential generator that picks the rows.


class Problem(NamedTuple):
    """v and w, each divided by a unit of its own so that squared gradients fit float32."""

    gains: Array
    weights: Array
    exact_gains: Array
    exact_weights: Array
    """The same in a type in which their sums are exact, or else in float64."""
    pair_gains: Sparse
    v_unit: float
    w_unit: float
    offset: float
    capacity: float
    tolerance: float


class Rule(NamedTuple):
    tau: Array
    s: Array
    lr: float
    nu: float
    beta_v: float
    beta_w: float
    eps: float


class Team(NamedTuple):
    """Arrays are [items, LANES], or [1, LANES] for one number per agent."""

    mu: Array
    seeds: Array
    """[epochs]"""
    noise: Array
    injected: bool
    """Whether `noise` is the job's own, [epochs * items, LANES], rather than the table."""
    logits: Array
    past_v: Array
    past_w: Array
    """Discounted sums of gradients: the moving average V is ``past_v * (1 - beta_v) * v_unit``."""
    rate: float
    push: Array
    """The pending step is ``rate * past_v - push * past_w``."""
    sample: Array
    """[items] one bit per lane, as is `best`."""
    best: Array
    best_value: Array
    best_violation: Array


class Stage(NamedTuple):
    """What passes from sampling to learning when the gradient depends on the whole sample."""

    slope: Array
    more_v: Array
    more_w: Array
    """Gradients of the non-linear parts of v and w, in their units."""
    more: Array
    """[2, LANES] those parts themselves; v's is minus infinity where a function is undefined."""


@inlined
def _noise(team: Team, state: np.uint64, epoch: int, i: int) -> tuple[np.uint64, Vector]:
    state = state * _MULTIPLIER + np.uint64(1)
    drawn = np.int64(state >> np.uint64(64 - TABLE_BITS))
    return state, load(team.noise, epoch * len(team.logits) + i if team.injected else drawn)


@inlined
def _draw(team: Team, i: int, push: Vector, noise: Vector, cold: float) -> tuple[Vector, Vector]:
    """Take the pending step. Returns the hard sample, and the sigmoid's slope at temperature 1 / `cold`."""
    logits = load(team.logits, i) + load(team.past_v, i) * team.rate - load(team.past_w, i) * push
    store(team.logits, i, logits)
    noisy = logits + noise
    team.sample[i] = mask_bits(noisy > 0.0)
    # The slope at z is 1 / c(z / 2)^2 with c = 2 cosh, and c(2u) = c(u)^2 - 2: no exponential is needed.
    y = minimum(noisy * noisy * (cold / 8) ** 2, (SATURATED / 8) ** 2)
    c = 2.0 + y * (1.0 + y * (1 / 12 + y * (1 / 360)))
    c = c * c - 2.0
    c = c * c - 2.0
    return noisy > 0.0, cold / (c * c)


@inlined
def _discount(past: Array, i: int, beta: float, gradient: Vector) -> Vector:
    total = load(past, i) * beta + gradient
    store(past, i, total)
    return total


@inlined
def _set_push(problem: Problem, rule: Rule, team: Team, w: Vector, vw: Vector, ww: Vector) -> None:
    """gamma = max(0, (V.W + mu w / lr) / (w^(nu-1) W.W + eps)); the step has gamma max(0, w)^(nu-1) W."""
    power = lanes(1.0, np.float64)
    if rule.nu != 1.0:
        store(team.push, 0, w)
        for k in range(LANES):
            team.push[0, k] = team.push[0, k] ** (rule.nu - 1.0) if team.push[0, k] > 0 else 0.0
        power = load(team.push, 0)
    unit = (1.0 - rule.beta_w) * problem.w_unit
    wanted = vw * (team.rate * unit) + load(team.mu, 0) * w
    push = wanted * power * unit / (power * ww * unit**2 + rule.eps)
    store(team.push, 0, where(push > 0.0, push, 0.0))


@inlined
def _conclude(problem: Problem, rule: Rule, team: Team, v: Vector, w: Vector, vw: Vector, ww: Vector) -> None:
    """From an epoch's sums in float64: prepare its step, and keep its sample if that is the best so far."""
    value = problem.offset - v * problem.v_unit
    excess = w * problem.w_unit - problem.capacity
    _set_push(problem, rule, team, excess, vw, ww)
    violation = where(excess > problem.tolerance, excess / problem.w_unit, 0.0)
    violation = where(value < np.inf, violation, violation + 1.0)
    least, lowest = load(team.best_violation, 0), load(team.best_value, 0)
    better = (violation < least) | ((violation == least) & (value < lowest))
    if mask_bits(better):
        store(team.best_violation, 0, where(better, violation, least))
        store(team.best_value, 0, where(better, value, lowest))
        copy_lanes(team.sample, team.best, mask_bits(better))


@inlined
def _total(parts: Vector) -> Vector:
    """The sum of all lanes, in every lane."""
    total = 0.0
    for k in range(LANES):
        total += lane(parts, k)
    return lanes(total, np.float64)


@kernel
def linear_epochs(problem: Problem, rule: Rule, team: Team, first: int, last: int) -> None:
    for epoch in range(first, last):
        state, push = team.seeds[epoch], lanes(load(team.push, 0), np.float32)
        s, cold = rule.s[epoch], 1.0 / rule.tau[epoch]
        v = w = lanes(0.0, problem.exact_gains)
        vw = ww = lanes(0.0, np.float32)
        for i in range(len(team.logits)):
            state, noise = _noise(team, state, epoch, i)
            on, slope = _draw(team, i, push, noise * s, cold)
            v = where(on, v + load(problem.exact_gains, i), v)
            w = where(on, w + load(problem.exact_weights, i), w)
            past_v = _discount(team.past_v, i, rule.beta_v, slope * load(problem.gains, i))
            past_w = _discount(team.past_w, i, rule.beta_w, slope * load(problem.weights, i))
            vw, ww = vw + past_v * past_w, ww + past_w * past_w
        _conclude(problem, rule, team, _total(v), _total(w), _total(vw), _total(ww))


@kernel
def sample(rule: Rule, team: Team, stage: Stage, epoch: int) -> None:
    """The first half of an epoch, after which the caller fills in the non-linear parts of `stage`."""
    state, push = team.seeds[epoch], lanes(load(team.push, 0), np.float32)
    s, cold = rule.s[epoch], 1.0 / rule.tau[epoch]
    for i in range(len(team.logits)):
        state, noise = _noise(team, state, epoch, i)
        store(stage.slope, i, _draw(team, i, push, noise * s, cold)[1])


@kernel
def learn(problem: Problem, rule: Rule, team: Team, stage: Stage) -> None:
    """The second half."""
    v, w = load(stage.more, 0), load(stage.more, 1)
    vw = ww = lanes(0.0, np.float32)
    for i in range(len(team.logits)):
        on, slope = bits_mask(team.sample[i]), load(stage.slope, i)
        field = dot_bits(problem.pair_gains, i, team.sample)
        v = where(on, v + problem.exact_gains[i] + lanes(field, np.float64) * 0.5, v)
        w = where(on, w + problem.exact_weights[i], w)
        by_v = load(stage.more_v, i) + problem.gains[i] + field
        by_w = load(stage.more_w, i) + problem.weights[i]
        past_v = _discount(team.past_v, i, rule.beta_v, slope * by_v)
        past_w = _discount(team.past_w, i, rule.beta_w, slope * by_w)
        vw, ww = vw + past_v * past_w, ww + past_w * past_w
    _conclude(problem, rule, team, v, w, lanes(vw, np.float64), lanes(ww, np.float64))


@kernel
def quadratic_epochs(problem: Problem, rule: Rule, team: Team, stage: Stage, first: int, last: int) -> None:
    for epoch in range(first, last):
        sample(rule, team, stage, epoch)
        learn(problem, rule, team, stage)
