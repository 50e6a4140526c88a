"""`Conga.paper()` on the paper's 31 knapsacks, and its speed beside a plain autograd loop.

Usage: python -m benchmarks paper [--only accuracy|speed] [--largest ITEMS] [--write]
"""

from __future__ import annotations

import argparse
import re
import time
from collections.abc import Callable
from functools import partial

import numba
import numpy as np
import torch
from scipy.optimize import Bounds, LinearConstraint, milp

import discopt
from benchmarks.publish import publish, table
from benchmarks.scoreboard.instances import Instance, load
from benchmarks.search.paper_reference import autograd_loop
from discopt import Conga, Model
from discopt.backends.cpu.paper_kernels import linear_epochs
from discopt.backends.jobs import PaperJob
from discopt.backends.registry import create
from discopt.lowering.lower import lower
from discopt.program.program import Program
from discopt.program.structure import find_structure
from discopt.runtime.machine import usable_cores
from discopt.search.conga.paper import schedules

SEEDS = (0, 1, 2)
# The paper's three steps, with the share of optima that it reports for each.
STEPS = (
    ("One agent", Conga.paper(agents=1, generations=1), 0.48),
    ("50 agents", Conga.paper(generations=1), 0.74),
    ("50 agents, directed evolution", Conga.paper(), 1.0),
)
_PUBLISHED_ROUNDING = 1e-4  # The one fractional optimum is published to four decimals.
_TIMED_ROUNDS = 3
_PACKED_MULTIPLY = re.compile(
    r"\bv?(?:fn?m(?:add|sub)\d+|mul)ps\b.*%([xyz])mm|\bfm(?:ul|la)(?:\.4s|\s+v\d+\.4s)"
)


def conga(model: Model, method: Conga, seed: int) -> float:
    objective = model.solve(method=method, seed=seed, backend="cpu", progress=False).objective
    return -np.inf if objective is None else objective


def greedy(model: Model) -> float:
    """Take items by value per weight, skipping those that no longer fit."""
    program = lower(model).program
    values, weights, room, total = -program.linear, program.rows.toarray()[0], program.upper[0], 0.0
    for item in np.argsort(-values / weights, kind="stable"):
        if weights[item] <= room:
            room, total = room - weights[item], total + values[item]
    return total


def highs(model: Model) -> float:
    program = lower(model).program
    row = LinearConstraint(program.rows, ub=program.upper)
    found = milp(
        program.linear, constraints=row, integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": 0}
    )
    return -program.linear @ found.x.round()


def accuracy(knapsacks: list[tuple[Instance, Model]]) -> str:
    def row(name: str, reported: object, solvers: list[Callable[[Model], float]]) -> list[object]:
        began = time.perf_counter()
        found = np.array([[solver(model) for _, model in knapsacks] for solver in solvers])
        seconds = (time.perf_counter() - began) / found.size
        best = np.array([instance.best for instance, _ in knapsacks])
        reached = found >= best - _PUBLISHED_ROUNDING
        worst = 100 * np.where(reached, 0, 1 - found / best).max()
        counts = ", ".join(map(str, reached.sum(axis=1)))
        return [name, counts, f"{reached.mean():.2f}", reported, f"{worst:.2f}", f"{seconds:.3f}"]

    conga(knapsacks[0][1], Conga.paper(epochs=1), 0)  # Compiles the kernel.
    rows = [
        row(name, f"{reported:.2f}", [partial(conga, method=method, seed=seed) for seed in SEEDS])
        for name, method, reported in STEPS
    ]
    rows += [row("Greedy by value per weight", "", [greedy]), row("HiGHS, to a proof", "", [highs])]
    optima = f"Optima of {len(knapsacks)} (seeds {', '.join(map(str, SEEDS))})"
    return table(["Method", optima, "Share", "Share in the paper", "Worst gap, %", "Seconds each"], rows)


def vector_multiplies() -> list[str]:
    """The register kind of each packed multiplication in the linear kernel, which must have run."""
    # Numba keeps no assembly of a cached kernel, so it is compiled once more.
    fresh = numba.njit(error_model="numpy")(linear_epochs.py_func)
    fresh.compile(linear_epochs.signatures[0])
    assembly = fresh.inspect_asm(fresh.signatures[0])
    return [f"{kind}mm" if kind else "NEON" for kind in _PACKED_MULTIPLY.findall(assembly)]


def speed(instance: Instance, program: Program) -> str:
    settings, random = Conga.paper(), np.random.default_rng(0)
    logits = -np.abs(random.standard_normal((settings.agents, program.size), np.float32)) / program.size**0.5
    mu = random.uniform(settings.mu1, settings.mu2, settings.agents)
    rule = settings.lr, settings.nu, settings.beta_v, settings.beta_w, settings.eps

    def autograd(dtype: torch.dtype, threads: int, job: PaperJob) -> object:
        torch.set_num_threads(threads)
        values, weights = torch.tensor(np.stack([-program.linear, program.rows.toarray()[0]]), dtype=dtype)
        return autograd_loop(lambda x: x @ values, lambda x: x @ weights - program.upper[0], job, dtype)

    def backend(name: str, threads: int, job: PaperJob) -> object:
        return list(create(name).load(program, find_structure(program), threads).paper(job))

    def nanoseconds(run: Callable[[int, PaperJob], object], threads: int, epochs: int) -> float:
        job = PaperJob(0, logits, mu, *schedules(Conga.paper(epochs=epochs)), *rule)
        began = time.perf_counter()
        run(threads, job)
        return 1e9 * (time.perf_counter() - began) / (logits.size * epochs)

    # The slower ones run the same schedule in fewer epochs.
    runners = {
        "Autograd loop, float32": (partial(autograd, torch.float32), 100),
        "Autograd loop, float64": (partial(autograd, torch.float64), 100),
        "`torch`": (partial(backend, "torch"), 200),
        "`cpu`": (partial(backend, "cpu"), 2000),
    }
    header, rows = ["Nanoseconds per variable, agent and epoch"], [[name] for name in runners]
    for threads in sorted({1, usable_cores()}):
        rounds = [
            [nanoseconds(run, threads, epochs) for run, epochs in runners.values()]
            for _ in range(_TIMED_ROUNDS)
        ]
        best = np.min(rounds, axis=0)
        header += [f"{threads} thread{'s' * (threads > 1)}", "Speed-up"]
        for row, each in zip(rows, best, strict=True):
            row += [f"{each:.2f}", f"{best[0] / each:.1f}"]
    packed = vector_multiplies()
    return (
        f"{table(header, rows)}\n\n`{instance.name}`, {settings.agents} agents, best of {_TIMED_ROUNDS}. The "
        f"`cpu` kernel's assembly has {len(packed)} packed multiplications, on {max(packed)} registers."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["accuracy", "speed"])
    parser.add_argument("--largest", type=int, default=10_000, help="leave out knapsacks with more items")
    parser.add_argument("--write", action="store_true")
    options = parser.parse_args()
    read = [(each, discopt.read(each.path, "knapsack")) for each in load() if each.family == "knapsack"]
    knapsacks = [pair for pair in read if lower(pair[1]).program.size <= options.largest]
    if options.only != "speed":
        publish("paper-accuracy", accuracy(knapsacks), options.write)
    if options.only != "accuracy":
        instance, model = max(knapsacks, key=lambda pair: (lower(pair[1]).program.size, pair[0].name))
        publish("paper-speed", speed(instance, lower(model).program), options.write)


if __name__ == "__main__":
    main()
