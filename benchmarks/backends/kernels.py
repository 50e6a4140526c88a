"""The `cpu` kernels beside what the processor can do: ``python -m benchmarks kernels [--write]``."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numba
import numpy as np
from scipy import sparse

import discopt
from benchmarks import generators
from benchmarks.publish import DATA, run_sections, table
from benchmarks.search.cluster import counted_steps
from discopt.backends.cpu.engine import CpuBackend
from discopt.backends.cpu.kernel_arrays import Array
from discopt.backends.cpu.lanes import LANES, lane_array, lanes, load, store
from discopt.backends.jobs import TEMPERATURE
from discopt.lowering.lower import lower
from discopt.program.program import Program
from discopt.search.conga.guide import descent_job
from discopt.testing import trials


@numba.njit(error_model="numpy")
def _stream(indices: Array, weights: Array, state: Array, passes: int) -> None:
    """The least that a sparse product can do: one indexed vector load and one multiply-add an entry."""
    a = b = c = d = lanes(0, state)
    for _ in range(passes):
        for block in range(len(indices) // 4):
            at = np.uint64(4 * block)
            a += load(state, indices[at]) * weights[at]
            b += load(state, indices[at + np.uint64(1)]) * weights[at + np.uint64(1)]
            c += load(state, indices[at + np.uint64(2)]) * weights[at + np.uint64(2)]
            d += load(state, indices[at + np.uint64(3)]) * weights[at + np.uint64(3)]
    store(state, 0, a + b + c + d)


def _fastest(work: Callable[[], object]) -> float:
    times = []
    for _ in range(4):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def _pass_seconds(matrix: sparse.csr_array) -> float:
    arrays = matrix.indices.astype(np.uint32), matrix.data.astype(np.float32), lane_array(matrix.shape[1])
    passes = 1 + 50_000_000 // matrix.nnz
    return _fastest(partial(_stream, *arrays, passes)) / passes


def _sweep_seconds(program: Program, temperatures: tuple[float, float]) -> float:
    engine, sweeps = trials.load(CpuBackend(), program), 1 + 100_000_000 // program.nonzeros
    job = replace(trials.sweep_job(engine, "flip", LANES, sweeps), swaps=0.0)
    job.schedule[:, TEMPERATURE] = np.geomspace(*temperatures, len(job.schedule))[:, None]
    return _fastest(partial(trials.finish, engine, job)) / sweeps


def _epoch_seconds(program: Program) -> float:
    engine, epochs = trials.load(CpuBackend(), program), 1 + 40_000_000 // program.nonzeros
    job = descent_job(program, LANES, epochs, np.random.default_rng(0))
    return _fastest(partial(trials.finish, engine, job)) / epochs


def _annealing_rate(program: Program) -> float:
    import dimod
    from dwave.samplers import SimulatedAnnealingSampler

    pairs = sparse.triu(program.quadratic).tocoo()
    model = dimod.BQM.from_numpy_vectors(program.linear, (*pairs.coords, pairs.data), 0, dimod.BINARY).spin
    anneal = partial(SimulatedAnnealingSampler().sample, model.copy(), seed=0)
    long, short = (_fastest(partial(anneal, num_sweeps=sweeps)) for sweeps in (10_100, 100))
    return program.size * 10_000 / (long - short)


def kernels() -> str:
    g22 = discopt.read(DATA / "maxcut" / "G22", "maxcut")
    cut, cover, mkp = (
        lower(model).program for model in (g22, generators.setcover(5000), generators.mkp(500, rows=30))
    )
    # An epoch multiplies by the columns for its step, and by the rows to project and again to correct.
    cases = [
        ("Descent", "G22", _epoch_seconds(cut), [cut.quadratic]),
        ("Descent", "set cover", _epoch_seconds(cover), [cover.columns, cover.rows, cover.rows]),
        ("Descent", "mkp", _epoch_seconds(mkp), [mkp.columns, mkp.rows, mkp.rows]),
        ("Sweep", "G22", (flips := _sweep_seconds(cut, (2, 0.3))), [cut.quadratic]),
        ("Sweep", "set cover", _sweep_seconds(cover, (1, 0.2)), [cover.columns]),
        ("Sweep", "mkp", _sweep_seconds(mkp, (20, 5)), [mkp.columns]),
    ]
    rows = []
    for kernel, name, seconds, matrices in cases:
        bound, count = sum(map(_pass_seconds, matrices)), matrices[0].nnz
        rows.append(
            [
                kernel,
                name,
                *(f"{1e9 * each / count:.2f}" for each in (seconds, bound)),
                f"{seconds / bound:.1f}",
            ]
        )
    ours, theirs = LANES * cut.size / flips, _annealing_rate(cut)
    with counted_steps() as rates:
        for threads, limit in ((1, 2), (2, 2)) * 3:
            g22.solve(time_limit=limit, threads=threads, seed=0, progress=False)
    return (
        f"{table(['Kernel', 'Model', 'ns per nonzero', 'Bound', 'Ratio'], rows)}\n\nFor {LANES} "
        "agents on one core. The "
        "bound is a bare loop over the same indices with one vector load and one multiply-add an entry, once "
        "for each product with the matrix that the step needs: three in a descent under rows, else one.\n\n"
        f"On G22 the sweeps try {ours / 1e6:,.0f} million flips a second on one core, and dwave-samplers' "
        f"annealing {theirs / 1e6:,.0f} million: {ours / theirs:.1f} times as many. In a whole solve "
        "of G22, two "
        f"threads take {max(rates[1::2]) / max(rates[::2]):.2f} times the steps of one, each the best "
        "of three."
    )


if __name__ == "__main__":
    run_sections(__doc__, {"kernels": kernels})
