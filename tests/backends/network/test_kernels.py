import numpy as np
import pytest
import sympy

from discopt.backends.cpu.kernel_arrays import pack, unpack
from discopt.backends.cpu.lanes import LANES, lane_array
from discopt.backends.cpu.network import attempts, interpreter
from discopt.backends.cpu.network.attempts import ANNEAL, FORCE, PICK_ZERO
from discopt.backends.cpu.network.energy import BROKEN, PICKED, PICKED_SCORE
from discopt.backends.cpu.network.interpreter import BATCH
from discopt.backends.cpu.network.layout import lay_out
from discopt.backends.cpu.network.passes import new_point
from discopt.backends.cpu.network.standalone import backward, evaluate
from discopt.backends.cpu.network.sweeps import NetworkSweeps
from discopt.backends.cpu.network.tapes import pack_templates
from discopt.backends.jobs import TEMPERATURE
from discopt.program.network import Layer
from discopt.program.structure import find_structure
from discopt.runtime.jit import kernel
from tests.backends.network.networks import PARTIAL, TOTAL, formula, random_program, torch_sums, u, v

run_tape, scan, try_together = (
    kernel(piece.py_func) for piece in (interpreter.run_tape, attempts.scan, attempts.try_together)
)


def random_points(seed, size):
    return np.random.default_rng(seed).integers(0, 2, (LANES, size), dtype=np.uint8)


@pytest.mark.parametrize(
    "expression",
    [
        *TOTAL,
        *PARTIAL,
        u**v,
        sympy.exp(u),
        sympy.log(u),
        sympy.tanh(u),
        sympy.Max(sympy.log(u), v),
        sympy.Min(v, sympy.sqrt(u)),
        sympy.Piecewise((sympy.log(u), u > 0), (v, True)),
        sympy.Piecewise((1, sympy.Eq(sympy.sqrt(u), v)), (2, True)),
    ],
    ids=str,
)
def test_the_vector_interpreter_agrees_with_numpy(expression):
    template, rng = formula(expression), np.random.default_rng(0)
    arity = len(template.symbols)
    layers, steps, _ = pack_templates([Layer(template, np.zeros((1, arity), int), None)], np.ones(1))
    arguments = rng.normal(size=(arity, BATCH, LANES)) * 10.0 ** rng.integers(-9, 3, (arity, BATCH, LANES))
    arguments[:, :6] = rng.integers(-3, 4, (arity, 6, LANES))
    slots = lane_array(steps["to"].max() + BATCH, np.float64)
    slots[: arity * BATCH] = arguments.reshape(-1, LANES)
    run_tape(steps, 0, int(layers["last_step"][0]), slots, BATCH)
    values = slots[layers["value"][0] :][:BATCH]
    np.testing.assert_allclose(
        np.where(np.isfinite(values), values, np.nan), template.evaluate(arguments), rtol=1e-12, atol=1e-300
    )


@pytest.mark.parametrize("seed", range(10))
def test_values_and_gradients_agree_with_autograd(seed):
    torch = pytest.importorskip("torch")
    program = random_program(seed)
    layout, points, rows = lay_out(program), random_points(seed, program.size), program.row_count
    point = new_point(layout)
    point.bits[:] = pack(points)
    slopes, adjoints, gradient = (
        lane_array(size, np.float64) for size in (len(layout.arguments), len(layout.constants), program.size)
    )
    seeds, outputs = (
        np.random.default_rng(seed).normal(size=(rows + 1, LANES)),
        [*range(rows), layout.objective],
    )
    adjoints[outputs] = seeds
    evaluate(layout, point, slopes)
    backward(layout, point, slopes, adjoints, gradient)

    x = torch.tensor(points.T.astype(float), requires_grad=True)
    sums = torch_sums(program, x)
    (sums * torch.tensor(seeds)).sum().backward()
    np.testing.assert_allclose(point.sums[outputs], sums.detach().numpy(), rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(gradient, x.grad.numpy(), rtol=1e-9, atol=1e-9)


class Walker:
    """The sweeps' state at random points, with every row weighing 3."""

    def __init__(self, seed):
        self.program = random_program(seed, templates=TOTAL + PARTIAL * (seed % 2))
        self.layout = lay_out(self.program)
        sweeps = NetworkSweeps(self.program, find_structure(self.program), self.layout)
        starts, keys = random_points(seed, self.program.size), np.arange(LANES, dtype=np.uint32)
        self.state = sweeps.start(starts, keys, np.zeros(self.program.size))
        _, self.point, _, self.energy, self.walk = self.state
        evaluate(self.layout, self.point, lane_array(len(self.layout.arguments), np.float64))
        self.energy.weights[:] = 3.0

    @property
    def points(self):
        return unpack(self.point.bits, LANES)

    def energies(self, points):
        values, activity = self.program.activities(points)
        return values + 3.0 * np.maximum(activity - self.program.upper, 0).sum(axis=1)

    def check(self):
        values, activity = self.program.activities(self.points)
        defined, sums = np.isfinite(values), self.point.sums
        np.testing.assert_array_equal(sums[self.layout.faults] == 0, defined)
        np.testing.assert_allclose(
            sums[self.layout.objective][defined], values[defined], rtol=1e-7, atol=1e-7
        )
        np.testing.assert_allclose(sums[: self.layout.faults].T, activity, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_the_gain_of_each_flip_agrees_with_full_evaluation(seed):
    walker = Walker(seed)
    points, sums = walker.points, walker.point.sums.copy()
    for variable in range(walker.program.size):
        walker.energy.status[PICKED_SCORE] = np.inf
        scan(walker.state, np.array([variable], np.uint32), PICK_ZERO)
        flipped = points ^ (np.arange(walker.program.size) == variable)
        before, after = walker.energies(points), walker.energies(flipped)
        known = (points[:, variable] == 0) & np.isfinite(before) & np.isfinite(after)
        gains = walker.energy.status[PICKED_SCORE][known]
        np.testing.assert_allclose(gains, after[known] - before[known], rtol=1e-8, atol=1e-8)
        assert (walker.energy.status[PICKED][known] == variable).all()
    np.testing.assert_array_equal(walker.point.sums, sums)


@pytest.mark.parametrize("seed", range(10))
def test_joint_moves_are_taken_exactly_where_they_gain(seed):
    walker, rng = Walker(seed), np.random.default_rng(seed)
    for _ in range(30):
        count, before = int(rng.integers(2, 6)), walker.points
        walker.walk.variables[:count] = rng.choice(walker.program.size, count, replace=False)
        walker.walk.movers[:count] = rng.integers(0, 2**LANES, count)
        moved = before.copy()
        moved[:, walker.walk.variables[:count]] ^= unpack(walker.walk.movers[:count], LANES)
        try_together(walker.state, count)
        old, new = walker.energies(before), walker.energies(moved)
        known = np.isfinite(old) & np.isfinite(new)
        np.testing.assert_array_equal(
            walker.points[known], np.where((new < old)[:, None], moved, before)[known]
        )
        walker.check()


@pytest.mark.parametrize("seed", range(10))
def test_a_long_walk_leaves_the_sums_of_its_last_point(seed):
    walker, rng = Walker(seed), np.random.default_rng(seed)
    walker.energy.status[TEMPERATURE] = 3.0
    everything, broken = np.arange(walker.program.size, dtype=np.uint32), walker.energy.status[BROKEN]

    def broken_now():
        values, activity = walker.program.activities(walker.points)
        return (activity > walker.program.upper).sum(axis=1) + ~np.isfinite(values)

    broken[:] = broken_now()
    for _ in range(20):
        scan(walker.state, everything, ANNEAL)
        walker.walk.movers[:] = rng.integers(0, 2**LANES, len(walker.walk.movers))
        scan(walker.state, everything[:3], FORCE)
        walker.check()
        np.testing.assert_array_equal(broken, broken_now())
