"""Does a device compute at all? A few epochs of each job that a solve would give it, recomputed in NumPy."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import sparse

from discopt.backends.contract import Backend, Engine, Run
from discopt.backends.jobs import DescentJob, MomentumJob, PaperJob, Samples, Stages
from discopt.program.network import Network, Pairs
from discopt.program.program import Floats, Program
from discopt.program.structure import find_structure

_SIZES = 16, 2048  # A device gives an agent a few threads for the first, and several blocks for the second.
_DENSE_SIZE, _DENSE_ENTRIES = 200, (100, 10_000, 10**6)  # Entries of one byte, of two, and of a float.
_AGENTS, _EPOCHS, _GROUP = 4, 3, 4
_DRIVE = 1e-3
_CLOSE = 1e-3  # What float32 may lose, relative to the largest number compared.


def self_check(backend: Backend, kinds: Collection[str] = ("descent", "momentum")) -> None:
    """Raise an `AssertionError` unless these kinds of job, which may include "paper", give true answers."""
    for kind, size in product(kinds, _SIZES):
        program = _mixed(size, grouped=kind != "paper")
        curved = size == _SIZES[0] and "formulas" in backend.capabilities
        for each in [program, _with_products_in_a_row(program)] if curved else [program]:
            engine = _load(backend, each)
            if kind != "momentum" or engine.momentum_team:
                _check(engine, kind)
    for largest in _DENSE_ENTRIES if "momentum" in kinds else ():
        _check_step(_load(backend, _dense(largest)), 1 / largest)


def _check(engine: Engine, kind: str) -> None:
    first, second = (_finish(_start(engine, kind)) for _ in range(2))
    values, violations = engine.program.evaluate(first.points)
    what = f"a {kind} job on {engine.program.size} variables"
    _expect(np.array_equal(first.violations == 0, violations == 0), f"{what} misreports feasibility")
    _expect(_are_close(first.values, values), f"{what} misreports values")
    _expect(_are_close(first.values, second.values), f"{what} does not repeat")


def _check_step(engine: Engine, unit: float) -> None:
    """Without noise or rows, one epoch moves the logits against the gradient."""
    if not engine.momentum_team:
        return
    program, job = engine.program, _momentum(engine.program)
    still = Stages(*np.zeros((len(job.stages), 1, _AGENTS)))._replace(drive=unit * job.stages.drive)
    job = replace(job, epochs=1, stages=still, logistic=np.zeros((1, *job.starts.shape), np.float32))
    gradient = program.linear + (program.quadratic @ (job.starts > 0).T).T
    expected, found = np.clip(job.starts - unit * _DRIVE * gradient, -1, 1), _finish(engine.momentum(job))
    _expect(found.logits is not None and _are_close(found.logits, expected), "a dense product is wrong")


def _start(engine: Engine, kind: str) -> Run:
    agents, epochs = np.ones(_AGENTS), np.ones(_EPOCHS)
    if kind == "momentum":
        return engine.momentum(_momentum(engine.program))
    if kind == "descent":
        return engine.descend(DescentJob(0, epochs, 0.2 * agents, 0.5 * agents, agents))
    logits = np.zeros((_AGENTS, engine.program.size), np.float32)
    return engine.paper(PaperJob(0, logits, 0.1 * agents, epochs, epochs, 0.1, 1.0, 0.5, 0.5, 1e-6))


def _momentum(program: Program) -> MomentumJob:
    starts = np.random.default_rng(0).integers(-1, 2, (_AGENTS, program.size), np.int8)
    each = np.full((1, _AGENTS), 0.3)
    stages = Stages(*[each] * len(Stages._fields))._replace(drive=np.full_like(each, _DRIVE))
    ones = np.ones(program.size)
    return MomentumJob(0, starts, _EPOCHS, stages, 0 * ones, np.ones(program.row_count), ones)


def _mixed(size: int, grouped: bool) -> Program:
    """Sparse products and a long row; if `grouped`, half of the variables are in one-hot groups."""
    random, groups = np.random.default_rng(1), size // (2 * _GROUP) * grouped
    weights, ends = random.integers(1, 9, (1, size)), tuple(random.integers(size, size=(2, size)))
    products = sparse.coo_array((random.integers(-9, 9, size), ends), shape=(size, size))
    rows = np.vstack([weights, np.arange(size) // _GROUP == np.arange(groups)[:, None]])
    lower, upper = [-np.inf, *[1] * groups], [weights.sum() // 2, *[1] * groups]
    return Program.build(random.integers(-9, 9, size), rows, lower, upper, products=products)


def _with_products_in_a_row(program: Program) -> Program:
    sums, first = program.row_count + 1, np.arange(program.size - 1)
    pairs = Pairs(0 * first, first, first + 1, np.ones(len(first)))
    return replace(
        program, network=Network(np.zeros(sums), sparse.csr_array((sums, program.size)), pairs, ())
    )


def _dense(largest: int) -> Program:
    products = np.random.default_rng(2).integers(-largest, largest, (_DENSE_SIZE, _DENSE_SIZE))
    return Program.build(np.zeros(_DENSE_SIZE), products=np.triu(products, 1))


def _load(backend: Backend, program: Program) -> Engine:
    return backend.load(program, find_structure(program), 1)


def _finish(run: Run) -> Samples:
    *_, last = run
    if last is None:
        raise AssertionError("self-check: a job ended without samples")
    return last


def _are_close(found: np.ndarray, expected: Floats) -> bool:
    return bool(np.abs(found - expected).max() <= _CLOSE * np.abs(expected).max(initial=1.0))


def _expect(holds: bool, otherwise: str) -> None:
    if not holds:
        raise AssertionError(f"self-check: {otherwise}")
