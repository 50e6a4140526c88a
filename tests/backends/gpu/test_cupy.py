"""The cupy backend's real Python code and CUDA source, run through the shim."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from benchmarks.backends.cuda_report import every_operation
from discopt import BackendError
from discopt.backends import DescentJob, Program, pacing
from discopt.backends.cupy import workload
from discopt.backends.cupy.engine import CupyBackend
from discopt.backends.cupy.formulas import print_formulas
from discopt.backends.cupy.geometry import Capacity, arrange
from discopt.backends.cupy.products import product_fields
from discopt.backends.cupy.source import KERNELS, kernel_source
from discopt.backends.self_check import self_check
from discopt.backends.stream import agent_keys, logistic
from discopt.program.structure import find_structure
from discopt.testing import programs, reference, trials
from discopt.testing.trials import descent_job, finish, load, momentum_job, paper_job
from tests.backends.gpu.support import crowded, dense

A100 = {"processors": 108, "block_threads": 1024}


@pytest.fixture
def single_epochs(monkeypatch):
    """Each launch is one epoch."""
    monkeypatch.setattr(pacing, "_STRETCH_SECONDS", 0.0)


def same(one, other):
    return all(
        np.array_equal(part, vars(other)[name]) for name, part in vars(one).items() if part is not None
    )


def test_the_device_draws_the_shared_stream(shim):
    shim()
    program = programs.assignment()
    engine, job = load(CupyBackend(), program), descent_job(5, 6, seed=3)
    noise = np.array([logistic(agent_keys(3, 5), epoch, range(program.size)) for epoch in range(6)])
    assert same(finish(engine, job), finish(engine, replace(job, noise=noise)))
    job = momentum_job(engine, 5, 6, seed=3)
    assert same(finish(engine, job), finish(engine, replace(job, logistic=noise)))


def test_printed_formulas_agree_with_numpy_even_where_undefined(shim):
    cupy, formulas = shim(), every_operation()
    source = kernel_source("paper", print_formulas(formulas)).partition("struct Lists")[0]
    source += """
KERNEL apply(int layer, const double* u, const double* v, double* out) {
    auto argument = [&](int k) { return k ? v[blockIdx.x] : u[blockIdx.x]; };
    out[blockIdx.x] = formula(layer, argument);
}"""
    grid = np.array(np.meshgrid(*[[-2, -0.5, 0, 1, 1.5, 2, 3, np.nan]] * 2)).reshape(2, -1)
    with cupy.cuda.Device(0):
        for layer, formula in enumerate(formulas):
            out, arguments = cupy.zeros(64, np.float64), map(cupy.asarray, grid)
            apply = cupy.RawModule(code=source).get_function("apply").kernel
            apply((64,), (1,), (np.int32(layer), *arguments, out))
            expected = formula.evaluate(grid[: len(formula.symbols)])
            assert 0 < np.isnan(expected).sum() < 64
            np.testing.assert_allclose(out.get(), expected, rtol=1e-12)


def assert_follows_the_rule(program, drive, agents=3):
    engine = load(CupyBackend(), program)
    job = replace(momentum_job(engine, agents, 6), logistic=trials.noise(6, agents, program.size))
    job = replace(job, stages=job.stages._replace(drive=drive * job.stages.drive))
    found, expected = finish(engine, job), reference.momentum(program, engine.structure, job)
    assert (np.abs(expected.logits) < 1).mean() > 0.2, "logits at the walls would hide an error"
    np.testing.assert_allclose(found.logits, expected.logits, atol=1e-4)
    np.testing.assert_array_equal(found.points, expected.points)
    np.testing.assert_allclose(found.values, expected.values, rtol=1e-5)
    np.testing.assert_allclose(found.violations, expected.violations)


@pytest.mark.parametrize(("entry", "planes"), [(1, 1), (100, 2), (4681, 0), (10**6, 0), (0.1, 0)])
def test_dense_products_take_the_fewest_bytes_that_are_exact(shim, entry, planes):
    """7 * 4681 is the largest number of 16 bits, which two signed bytes do not hold."""
    shim(processors=4)
    program = dense(entry)
    fields = product_fields(program.quadratic, 1.0)
    assert (fields["quads"], fields["planes"]) == (18, planes)
    assert_follows_the_rule(program, drive=0.3 / max(entry, 1))


@pytest.mark.parametrize(
    ("device", "shape"),
    [({"processors": 4}, ((7, 1), (4, 8))), (A100, ((1, 1), (4, 60)))],
    ids=["many blocks", "one large block"],
)
def test_momentum_follows_the_rule_in_crews_of_any_shape(shim, device, shape):
    cupy = shim(**device)
    assert not product_fields(crowded().quadratic, 1.0)["quads"]
    assert_follows_the_rule(crowded(), drive=0.1)
    assert (cupy.launches[0].grid, cupy.launches[0].block) == shape


@pytest.mark.parametrize("factor", [1e-60, 1e60])
def test_the_scale_of_a_model_changes_nothing(shim, factor):
    shim()
    plain, found = programs.uneven_groups(), []
    for by in (1.0, 2.0 ** round(np.log2(factor))):
        scaled = replace(plain, quadratic=by * plain.quadratic, rows=by * plain.rows)
        engine = load(CupyBackend(), replace(scaled, lower=by * plain.lower, upper=by * plain.upper))
        job = momentum_job(engine, 3, 20)
        stages = job.stages._replace(drive=job.stages.drive / by)
        job = replace(job, stages=stages, shift=by * job.shift, row_weights=by * job.row_weights)
        found.append(finish(engine, job).points)
    np.testing.assert_array_equal(*found)


def test_a_job_with_seconds_takes_the_epochs_that_fit(shim, monkeypatch):
    """On a clock by which an epoch takes a millisecond, all stages still pass."""
    cupy = shim()
    engine = load(CupyBackend(), programs.knapsack())

    def last_launch():
        return cupy.launches[-1].last[0][0] if cupy.launches else {"end": 0}

    for module in ("pacing", "cupy.team"):
        monkeypatch.setattr(f"discopt.backends.{module}.now", lambda: 1e-3 * last_launch()["end"])
    for planned in (20, 10**6):
        cupy.launches.clear()
        samples = finish(engine, replace(momentum_job(engine, 2, planned), seconds=0.2))
        assert samples.sweeps == pytest.approx(200, abs=3)
        first, end, done, pace = last_launch()
        assert done + (end - first) * pace == pytest.approx(1)
        assert max(each.last[0][0]["end"] - each.last[0][0]["first"] for each in cupy.launches) <= 10


def test_damped_multipliers_approach_the_lp_duals(shim):
    shim()
    random = np.random.default_rng(0)
    rows = random.integers(1, 100, (5, 80))
    program = Program.build(
        -(rows.mean(axis=0) + random.integers(50, size=80)), rows, upper=rows.sum(axis=1) // 4
    )
    one = np.ones(2)
    job = DescentJob(0, np.geomspace(0.01, 10, 200), 0.15 * one, 0.6 * one, one)
    y = finish(load(CupyBackend(), program), job).multipliers[0]
    bound = np.minimum(program.linear + y @ rows, 0).sum() - y @ program.upper
    assert bound == pytest.approx(linprog(program.linear, rows, program.upper, bounds=(0, 1)).fun, rel=2e-3)


def test_results_do_not_depend_on_where_launches_end(shim, monkeypatch):
    cupy = shim(processors=2)
    engine = load(CupyBackend(), crowded())
    for job in (descent_job(3, 40), momentum_job(engine, 3, 40)):
        runs = []
        for seconds in (1e-9, 1e9):
            monkeypatch.setattr(pacing, "_STRETCH_SECONDS", seconds)
            cupy.launches.clear()
            runs.append((finish(engine, job), len(cupy.launches)))
        (stepwise, many), (at_once, few) = runs
        assert same(stepwise, at_once)
        assert few <= 4 and many >= 40


def test_between_launches_nothing_goes_up_and_only_news_comes_down(shim, single_epochs, monkeypatch):
    cupy, program = shim(), programs.knapsack()
    monkeypatch.setattr("discopt.backends.cupy.plans.REPORT_SECONDS", np.inf)
    engine = load(CupyBackend(), program)
    assert (
        len({(cupy.uploads, cupy.downloads) for _ in islice(engine.momentum(momentum_job(engine, 3, 9)), 9)})
        == 1
    )
    for job in (descent_job(3, 9), paper_job(program, 3, 9)):
        assert len({cupy.uploads for _ in trials.start(engine, job)}) == 1


def test_jobs_at_once_have_their_own_streams_and_later_ones_use_them_again(shim, single_epochs):
    cupy = shim()
    engine = load(CupyBackend(), programs.knapsack())
    for _ in range(2):
        for _ in zip(engine.descend(descent_job(2, 3)), engine.descend(descent_job(2, 3)), strict=True):
            assert cupy.stream is cupy.default_stream
    streams = [launch.stream for launch in cupy.launches]
    assert streams[0] is not streams[1]
    assert len(set(streams)) == 2
    assert cupy.default_stream not in streams


def test_memory_goes_back_with_the_last_engine_and_job(shim, single_epochs):
    cupy = shim()
    engine, smaller = load(CupyBackend(), crowded()), programs.knapsack()
    core = engine.load_beside(smaller, find_structure(smaller))
    finish(engine, descent_job(2, 2))
    abandoned = core.momentum(momentum_job(core, 2, 9))
    next(abandoned)
    del engine, core
    assert cupy.held > cupy.used > 0
    del abandoned
    assert cupy.held == 0


def test_the_users_limit_on_memory_holds(shim):
    cupy = shim()
    cupy.get_default_memory_pool().set_limit(size=400_000)
    engine = load(CupyBackend(), programs.knapsack(1000))
    assert engine.momentum_team < 16
    finish(engine, descent_job(40, 1))
    assert 0 < cupy.held <= 400_000


def test_a_team_too_slow_for_one_launch_runs_in_turns(shim, monkeypatch):
    cupy = shim(watchdog=True)
    engine = load(CupyBackend(), crowded())
    job = momentum_job(engine, 40, 2)
    together = finish(engine, job)
    monkeypatch.setattr(workload, "MOST_ENTRIES_IN_TURN", 500)
    cupy.launches.clear()
    np.testing.assert_array_equal(finish(engine, job).points, together.points)
    assert {launch.grid[1] * launch.block[0] for launch in cupy.launches} == {8}


def test_a_model_whose_epoch_could_outlast_a_watchdog_is_refused_only_under_one(shim):
    rows = sparse.csr_array(np.tile([1.0, 2.0], (workload.MOST_ENTRIES_IN_TURN, 1)))
    hub = Program.build([1.0, 1.0], rows, upper=2)
    shim()
    assert load(CupyBackend(), hub).momentum_team > 1
    shim(watchdog=True)
    with pytest.raises(BackendError, match="could outlast the watchdog"):
        load(CupyBackend(), hub)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_self_check_runs_a_kernel_in_one_block_and_in_several(shim, kernel):
    cupy = shim(processors=2, block_threads=256)
    self_check(CupyBackend(), [kernel])
    assert {(launch.name, launch.grid[0] > 1) for launch in cupy.launches} == {
        (kernel, False),
        (kernel, True),
    }


def test_real_block_sizes_give_the_same_descent(shim):
    job, found = descent_job(11, 5), []
    for device in ({}, {"processors": 4, "block_threads": 1024}):
        cupy = shim(**device)
        found.append(finish(load(CupyBackend(), crowded(600)), job).logits)
    assert (cupy.launches[0].grid, cupy.launches[0].block) == ((8, 1), (16, 16))
    np.testing.assert_allclose(*found, atol=1e-4)


@pytest.mark.parametrize("size", [500, 3000, 50_000])
def test_teams_fill_a_large_device(shim, size):
    shim(**A100, memory=2**35)
    backend = CupyBackend()
    capacity = backend._device.capacity
    for program in (programs.knapsack(size), programs.sparse_graph(size)):
        engine = load(backend, program)
        geometry = arrange(capacity, engine.momentum_team, engine._work.useful_workers)
        assert engine.momentum_team * geometry.workers > 0.45 * capacity.threads
        assert geometry.lanes >= 16
        assert geometry.blocks * geometry.tiles <= capacity.blocks


def test_without_cooperative_launch_a_crew_is_one_block():
    assert arrange(Capacity(200, 256, cooperative=False, watchdog=False), 16, 10**6).blocks == 1


def test_a_tiny_model_takes_little_memory(shim):
    cupy = shim(**A100)
    engine = load(CupyBackend(), programs.knapsack())
    run = engine.momentum(momentum_job(engine, engine.momentum_team, 2))
    next(run)
    assert engine.momentum_team >= 256
    assert cupy.used < 2**20


def test_the_team_is_sized_from_free_memory(shim):
    cupy = shim(memory=400_000)
    engine = load(CupyBackend(), programs.knapsack(1000))
    assert 1 < engine.team < 16
    finish(engine, descent_job(engine.team, 2))
    assert cupy.launches[0].block[0] == engine.team


def test_out_of_memory_runs_the_agents_in_turns_and_shrinks_the_team(shim):
    cupy = shim()
    engine, job = load(CupyBackend(), programs.knapsack(1000)), descent_job(13, 4)
    roomy = finish(engine, job)
    cupy.memory = cupy.used + 150_000
    tight = finish(engine, job)
    assert engine.team == engine.momentum_team == 4
    np.testing.assert_array_equal(tight.points, roomy.points)
    np.testing.assert_allclose(tight.logits, roomy.logits, atol=1e-4)


@pytest.mark.parametrize(("memory", "what"), [(10_000, "the model alone"), (50_000, "one more agent")])
def test_out_of_memory_says_how_much_is_needed(shim, memory, what):
    shim(memory=memory)
    with pytest.raises(BackendError, match=rf"{what} needs 0\.\d+ MiB"):
        finish(load(CupyBackend(), programs.knapsack(700)), descent_job(2, 1))


def test_a_cuda_error_becomes_a_backend_error(shim):
    shim(edit=lambda source: "#error planted")
    with pytest.raises(BackendError, match=r"(?s)cannot compile for cuda:0.*planted"):
        finish(load(CupyBackend(), programs.knapsack()), descent_job(2, 1))


def test_feasibility_is_exact_for_large_integers(shim):
    shim()
    engine = load(CupyBackend(), Program.build([-5.0, -1.0], [[10**10, 1]], upper=10**10))
    for job in (descent_job(8, 20), momentum_job(engine, 8, 20)):
        samples = finish(engine, job)
        assert samples.values[samples.violations == 0].min() == -5
