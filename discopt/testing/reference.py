"""The rules of `backends/jobs.py` in float64 NumPy, one agent at a time, sharing no backend's code."""

from __future__ import annotations

import numpy as np
from scipy.special import expit, softmax

from discopt.backends.jobs import (
    AVERAGED_SHARE,
    LEAST_FACTOR,
    SLOPE_FLOOR,
    WEIGHT_RANGE,
    DescentJob,
    MomentumJob,
    PaperJob,
    Samples,
    Stages,
)
from discopt.program.program import Floats, Program
from discopt.program.structure import Structure

_NUDGE = 1e-5  # Central differences are then good to about 1e-9 on the kit's programs.


def descend(program: Program, structure: Structure, job: DescentJob) -> Samples:
    """For linear rows, and injected noise."""
    ends = [_descend_one(program, structure, job, agent) for agent in range(len(job.rho))]
    visited, logits, multipliers = map(np.array, zip(*ends, strict=True))
    return Samples(*_best(program, visited), logits, multipliers)


def momentum(program: Program, structure: Structure, job: MomentumJob) -> Samples:
    """For injected noise. It returns the best of the samples, and looks at no neighbour."""
    ends = [_momentum_one(program, structure, job, agent) for agent in range(len(job.starts))]
    visited, logits = map(np.array, zip(*ends, strict=True))
    return Samples(*_best(program, visited), logits)


def paper(program: Program, job: PaperJob) -> Samples:
    """For injected noise."""
    ends = [_paper_one(program, job, agent) for agent in range(len(job.mu))]
    visited, logits = map(np.array, zip(*ends, strict=True))
    return Samples(*_best(program, visited), logits)


def optimum(program: Program) -> float:
    """By trying every point."""
    points = np.arange(2**program.size)[:, None] >> np.arange(program.size) & 1
    values, violations = program.evaluate(points)
    return values[violations == 0].min()


def _descend_one(program: Program, structure: Structure, job: DescentJob, agent: int) -> tuple[Floats, ...]:
    assert job.noise is not None
    rho, mu, s, matrix = job.rho[agent], job.mu[agent], job.s[agent], program.rows.toarray()
    groups = np.split(structure.members, structure.group_starts[1:])[:-1]
    t, gamma = np.zeros(program.size), np.zeros(program.row_count)
    visited, multipliers = [], []
    for epoch, beta in enumerate(job.beta):
        noise = job.noise[epoch, agent].astype(float)
        x, p = 1.0 * (t + s * noise > 0), expit(t)
        for group in groups:
            x[group] = group == group[np.argmax(t[group] - s * np.log(-np.log(expit(noise[group]))))]
            p[group] = softmax(t[group])
        slope = p * (1 - p)
        gamma *= beta / job.beta[max(epoch - 1, 0)]
        d = rho * (-beta * _gradients(program, x)[0] - t) - gamma @ matrix
        for group in groups:
            d[group] -= p[group] @ d[group]
        for row in np.setdiff1d(np.arange(program.row_count), structure.group_rows):
            a, bounds = matrix[row], np.array([program.upper[row], program.lower[row]])
            curvature = (a * a) @ slope + SLOPE_FLOOR * np.max(a * a)
            above, below = gamma[row] + (a @ (slope * d) + mu * (a @ p - bounds)) / curvature
            change = max(above, 0) + min(below, 0) - gamma[row]
            gamma[row] += change
            d -= change * a
        t += d
        visited.append(x)
        multipliers.append(gamma / (rho * beta))
    averaged = max(1, int(AVERAGED_SHARE * len(job.beta)))
    return np.array(visited), t, np.mean(multipliers[-averaged:], axis=0)


def _momentum_one(
    program: Program, structure: Structure, job: MomentumJob, agent: int
) -> tuple[Floats, Floats]:
    assert job.logistic is not None
    groups, group_of = np.split(structure.members, structure.group_starts[1:])[:-1], structure.group_of
    row_weights, signs = job.row_weights.copy(), np.array([[1], [-1]])
    row_weights[structure.group_rows] = 0
    bounds, matrix = np.stack([program.upper, -program.lower]) + program.tolerance, program.columns.toarray()
    t = previous = job.starts[agent].astype(float)
    factors, visited = np.ones_like(bounds), []
    for epoch in range(job.epochs):
        at = Stages(*(setting[epoch * len(setting) // job.epochs, agent] for setting in job.stages))
        drawn = t + at.noise * job.logistic[epoch, agent]
        x = 1.0 * (drawn > 0)
        for group in groups:
            x[group] = group == group[np.argmax(drawn[group])]
        excess = signs * program.activities(x[None])[1] - bounds
        factors = np.clip(
            factors * np.where(excess > 0, 1 + at.rise, 1 - at.decay), LEAST_FACTOR, WEIGHT_RANGE
        )
        g, of_rows = _gradients(program, x)
        for group in groups if program.network is None else ():
            g[group] -= program.quadratic[group] @ (x * (group_of == group_of[group[0]]))
        steps, bits = signs * matrix[:, None], x[:, None, None]
        exact = np.maximum(excess + (1 - bits) * steps, 0) - np.maximum(excess - bits * steps, 0)
        d = np.where(program.curved_rows, (excess > 0) * signs * of_rows[:, None], exact)
        cost = g + at.pull * job.shift + (at.stiffness * row_weights * factors * d).sum(axis=(1, 2))
        u = t + at.keep * (t - previous) - at.spring * t + at.hold * (2 * x - 1) - at.drive * job.scale * cost
        for group in groups:
            u[group] += 1 - u[group].max()
        previous, t = t, np.clip(u, -1, 1)
        visited.append(x)
    return np.array(visited), t


def _paper_one(program: Program, job: PaperJob, agent: int) -> tuple[Floats, Floats]:
    assert job.noise is not None
    t, mean_v, mean_w = job.logits[agent].astype(float), np.zeros(program.size), np.zeros(program.size)
    visited = []
    for epoch, (tau, s) in enumerate(zip(job.tau, job.s, strict=True)):
        noisy = t + s * job.noise[epoch, agent]
        x, slope = 1.0 * (noisy > 0), expit(noisy / tau) * expit(-noisy / tau) / tau
        of_objective, of_rows = _gradients(program, x)
        w = np.sum(program.activities(x[None])[1] - program.upper)
        mean_v = job.beta_v * mean_v - (1 - job.beta_v) * slope * of_objective
        mean_w = job.beta_w * mean_w + (1 - job.beta_w) * slope * of_rows.sum(axis=1)
        power = max(w, 0.0) ** (job.nu - 1)
        gamma = (mean_v @ mean_w + job.mu[agent] * w / job.lr) / (power * mean_w @ mean_w + job.eps)
        t = t + job.lr * (mean_v - max(gamma, 0.0) * power * mean_w)
        visited.append(x)
    return np.array(visited), t


def _gradients(program: Program, x: Floats) -> tuple[Floats, Floats]:
    """Of the objective [variables] and of the rows [variables, rows]."""
    if program.network is None:
        return program.linear + program.quadratic @ x, program.columns.toarray()
    ahead, behind = (program.activities(x + sign * _NUDGE * np.eye(len(x))) for sign in (1, -1))
    return (ahead[0] - behind[0]) / (2 * _NUDGE), (ahead[1] - behind[1]) / (2 * _NUDGE)


def _best(program: Program, visited: Floats) -> tuple[np.ndarray, Floats, Floats]:
    """Each agent's best of its points [agents, epochs, variables]."""
    points = np.array([own[np.lexsort(program.evaluate(own))[0]] for own in visited], dtype=np.uint8)
    return points, *program.evaluate(points)
