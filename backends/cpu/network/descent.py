"""`DescentJob` on a program with a network. Linear rows and groups go through the linear kernels.

A non-linear row is linearised at the sample. All such rows are projected on at once, with products by
their Jacobian J and its transpose only, so the cost does not grow with their number.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from discopt.backends.contract import Run
from discopt.backends.cpu.descent import MU, RHO, Descent, Problem, Team, advance, build_step, project, sample
from discopt.backends.cpu.kernel_arrays import Array, keep_best
from discopt.backends.cpu.lanes import (
    Vector,
    bits_mask,
    lane_array,
    lanes,
    load,
    maximum,
    minimum,
    store,
    where,
)
from discopt.backends.cpu.network.layout import Layout
from discopt.backends.cpu.network.passes import (
    Point,
    add_to,
    backward,
    coefficient,
    forward,
    linearise,
    new_point,
)
from discopt.backends.cpu.network.tables import Table, table
from discopt.backends.cpu.timing import calls
from discopt.backends.jobs import AVERAGED_SHARE, SLOPE_FLOOR, DescentJob
from discopt.program.program import Program
from discopt.program.structure import Structure
from discopt.runtime.jit import inlined, kernel

_STEEPEST = 1e6  # No step moves a logit further, so a pole cannot overflow float32.
_DRIFT, _CURVATURE, _PEAK = range(3)


class Curves(NamedTuple):
    """The non-linear rows, and the scratch that differentiating takes."""

    rows: Table
    """Each one's `sum`, its `lower` and `upper` bound with the tolerance, and its `unit`."""
    gamma: Array
    multipliers: Array
    slopes: Array
    adjoints: Array
    gradient: Array
    tangents: Array
    """Rows 3s to 3s + 2: with j the gradient of sum s, ``j @ direction``, ``(j * j) @ S`` and ``max(j * j)``.
    The last two leave out that paths from one variable may meet again."""


@inlined
def _clipped(value: Vector, limit: float) -> Vector:
    return lanes(where(value == value, minimum(maximum(value, -limit), limit), 0.0), np.float32)


@inlined
def _carry(tangents: Array, to: int, factor: Vector, drift: Vector, curvature: Vector, peak: Vector) -> None:
    add_to(tangents, 3 * to + _DRIFT, factor * drift)
    add_to(tangents, 3 * to + _CURVATURE, factor * factor * curvature)
    store(tangents, 3 * to + _PEAK, maximum(factor * factor * peak, load(tangents, 3 * to + _PEAK)))


@inlined
def _tangents(layout: Layout, point: Point, team: Team, curves: Curves) -> None:
    """Forward mode, in the direction ``S * d + mu * (p - x)``."""
    tangents, one = curves.tangents, lanes(1.0, np.float64)
    for row in range(len(tangents)):
        store(tangents, row, 0.0)
    for variable in range(len(team.x)):
        p, x = load(team.share, variable), lanes(bits_mask(team.x[variable]), np.float32)
        direction = lanes((p - p * p) * load(team.step, variable) + load(team.settings, MU) * (p - x), one)
        for index in range(layout.entry_starts[variable], layout.entry_starts[variable + 1]):
            entry = layout.entries[index]
            _carry(tangents, entry.sum, coefficient(point, entry), direction, lanes(p - p * p, one), one)
    for index in range(len(layout.layers)):
        layer = layout.layers[index]
        for row in range(
            layer.first_argument, layer.first_argument + (layer.last_term - layer.first_term) * layer.arity
        ):
            term, at = (
                layer.first_term + (row - layer.first_argument) // layer.arity,
                3 * layout.arguments[row],
            )
            parts = load(tangents, at + _DRIFT), load(tangents, at + _CURVATURE), load(tangents, at + _PEAK)
            for link in range(layout.feed_starts[term], layout.feed_starts[term + 1]):
                factor = load(curves.slopes, row) * layout.feeds[link].weight
                _carry(tangents, layout.feeds[link].sum, factor, parts[0], parts[1], parts[2])


@inlined
def _project_curves(layout: Layout, point: Point, team: Team, curves: Curves) -> None:
    """A Jacobi step on the multipliers, shortened as far as the rows' overlap demands."""
    _tangents(layout, point, team, curves)
    mu = lanes(load(team.settings, MU), np.float64)
    expected = actual = lanes(0.0, np.float64)
    store(curves.adjoints, layout.objective, 0.0)
    for index in range(len(curves.rows)):
        row, old = curves.rows[index], load(curves.gamma, index)
        floor = SLOPE_FLOOR * load(curves.tangents, 3 * row.sum + _PEAK)
        curvature = load(curves.tangents, 3 * row.sum + _CURVATURE) + floor
        push = load(curves.tangents, 3 * row.sum + _DRIFT) + mu * load(point.sums, row.sum)
        new = maximum(old + (push - mu * row.upper) / curvature, 0.0)
        new += minimum(old + (push - mu * row.lower) / curvature, 0.0)
        change = where((curvature > 0.0) & (new * new * floor < _STEEPEST**2), new - old, 0.0)
        store(curves.adjoints, row.sum, change)
        expected += curvature * change * change
        actual += floor * change * change
    backward(layout, point, curves.slopes, curves.adjoints, curves.gradient)
    for variable in range(len(team.x)):
        p, pushed = lanes(load(team.share, variable), mu), load(curves.gradient, variable)
        actual += (p - p * p) * pushed * pushed
    damping = minimum(expected / actual, 1.0)
    for index in range(len(curves.rows)):
        add_to(curves.gamma, index, damping * load(curves.adjoints, curves.rows[index].sum))
    for variable in range(len(team.x)):
        add_to(team.step, variable, _clipped(-damping * load(curves.gradient, variable), _STEEPEST))


@kernel
def descend(
    problem: Problem,
    team: Team,
    layout: Layout,
    point: Point,
    curves: Curves,
    beta: Array,
    epochs: Array,
    averaged_from: int,
) -> None:
    for epoch in epochs:
        sample(problem, team, epoch)
        forward(layout, point)
        linearise(layout, point, curves.slopes)
        growth = beta[epoch] / beta[max(epoch - 1, 0)]
        per_gamma = 1.0 / (lanes(load(team.settings, RHO), np.float64) * beta[epoch])
        violation = load(point.sums, layout.faults)
        store(curves.adjoints, layout.objective, 1.0)
        for index in range(len(curves.rows)):
            row, activity = curves.rows[index], load(point.sums, curves.rows[index].sum)
            violation += maximum(maximum(row.lower - activity, activity - row.upper), 0.0) / row.unit
            store(curves.gamma, index, load(curves.gamma, index) * growth)
            store(curves.adjoints, row.sum, load(curves.gamma, index) * per_gamma)
            if epoch >= averaged_from:
                add_to(curves.multipliers, index, load(curves.adjoints, row.sum))
        backward(layout, point, curves.slopes, curves.adjoints, curves.gradient)
        for variable in range(len(team.x)):
            store(team.step, variable, _clipped(load(curves.gradient, variable) * beta[epoch], _STEEPEST))
        build_step(problem, team, 1.0, growth)
        if len(curves.rows):
            _project_curves(layout, point, team, curves)
        violation += lanes(project(problem, team), np.float64)
        keep_best(team.x, team.best, team.records, load(point.sums, layout.objective), violation)
        advance(team, beta[epoch], epoch >= averaged_from)


class NetworkDescent:
    def __init__(self, program: Program, structure: Structure, layout: Layout) -> None:
        self.program, self.layout = program, layout
        curved = np.flatnonzero(program.curved_rows)
        # The linear descent leaves out the rows that it takes for the groups' own.
        others = replace(structure, group_rows=np.union1d(structure.group_rows, curved))
        self.linear = Descent(replace(program, offset=0.0), others)
        self.rows = table(
            sum=(np.int64, curved),
            lower=(float, (program.lower - program.tolerance)[curved]),
            upper=(float, (program.upper + program.tolerance)[curved]),
            unit=(float, program.row_scale[curved]),
        )

    def run(self, job: DescentJob, keys: Array, agents: slice) -> Run:
        """Up to `LANES` of the job's agents."""
        layout, count, epochs = self.layout, len(keys[agents]), len(job.beta)
        team, averaged = self.linear.team(job, keys, agents), max(1, int(AVERAGED_SHARE * epochs))
        point, sums, rows = new_point(layout)._replace(bits=team.x), len(layout.constants), len(self.rows)
        sizes = rows, rows, len(layout.arguments), sums, len(team.x), 3 * sums if rows else 0
        curves = Curves(self.rows, *(lane_array(size, np.float64) for size in sizes))
        beta = np.array(job.beta, dtype=np.float64)
        for first, end in calls(epochs, 10 * self.program.nonzeros + 20 * self.program.size):
            descend(
                self.linear.problem,
                team,
                layout,
                point,
                curves,
                beta,
                np.arange(first, end),
                epochs - averaged,
            )
            yield None
        samples = self.linear.samples(team, count, averaged)
        assert samples.multipliers is not None
        samples.multipliers[:, self.rows["sum"]] = curves.multipliers.T[:count] / averaged
        yield samples
