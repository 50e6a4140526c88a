"""The descent on torch's processor device: beside its peers, its share of a run, and on a dense graph.

DISCOPT_RELEASED may name the folder of an earlier release, whose value on the dense graph is then shown.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import discopt
from benchmarks import generators
from benchmarks.backends.device_peers import PEERS, peer_gap
from benchmarks.publish import run_sections, table
from benchmarks.scoreboard.instances import Instance, load
from discopt import Conga, Model, Result
from discopt.backends.registry import create
from discopt.lowering.lower import lower
from discopt.testing import trials

SECONDS = 5.0
FAMILIES = ("maxcut", "qubo", "qkp", "mkp", "gap", "setcover", "clique", "qap")
ALONE = Conga(sweeps=False, exact=False)
# One of each family that takes more than a moment.
BUSY = (
    "G55",
    "bqp1000_1.txt",
    "jeu_300_50_1.txt",
    "mknapcb9.txt#0",
    "d20200",
    "scpnrg1.txt",
    "C500.9.clq",
    "nug30.dat",
)
DENSE_NODES = 2000

_EARLIER = """
import sys, numpy, discopt
model = discopt.models.max_cut(numpy.load(sys.argv[1]))
for seconds in (1, float(sys.argv[2])):
    result = model.solve("cpu", time_limit=seconds, seed=0, progress=False)
print(result.objective)
"""


def _read(instance: Instance) -> Model:
    return discopt.read(instance.path, instance.layout, instance.index or 0)


def _solve(model: Model, backend: str, seconds: float, **options: object) -> Result:
    return model.solve(backend, time_limit=seconds, seed=0, progress=False, **options)


def _warm_up(family: str, method: Conga) -> None:
    _solve(generators.GENERATORS[family](8 if family == "qap" else 100), "torch", 0.3, method=method)


def gaps() -> str:
    rows = []
    for family in FAMILIES:
        _warm_up(family, ALONE)
        instances, ours = [each for each in load() if each.family == family], []
        for instance in instances:
            value = _solve(_read(instance), "torch", SECONDS, method=ALONE, target=instance.best).objective
            ours.append(100.0 if value is None else max(instance.gap(value), 0))
        cells = [f"{np.mean(ours):.3g}"]
        for peer in PEERS:
            theirs = [peer_gap(peer, instance, SECONDS) for instance in instances]
            both = np.array([pair for pair in zip(theirs, ours, strict=True) if pair[0] is not None])
            cell = f"{both[:, 0].mean():.3g}" if len(both) else ""
            if 0 < len(both) < len(ours):
                cell += f" on {len(both)} (ours {both[:, 1].mean():.3g})"
            cells.append(cell)
        rows.append([family, len(instances), *cells])
        print(*rows[-1], file=sys.stderr)
    return table(["Family", "Instances", "discopt", *PEERS], rows) + (
        f"\n\nMean percent short of the best known value at {SECONDS:g} s, all on torch's processor device; "
        "no feasible answer counts as 100. discopt runs `Conga(sweeps=False, exact=False)`, which "
        "leaves the host only its greedy, dives, pricing and crossing."
    )


def share() -> str:
    by_name, rows = {instance.name: instance for instance in load()}, []
    for instance in (by_name[name] for name in BUSY):
        _warm_up(instance.family, Conga())
        model, began = _read(instance), time.perf_counter()
        result = _solve(model, "torch", SECONDS)
        seconds = time.perf_counter() - began
        on_torch = sum(effort.seconds for effort in result.effort if effort.place != "cpu")
        rows.append([instance.family, instance.name, f"{seconds:.1f}", f"{min(on_torch / seconds, 1):.0%}"])
    return table(["Family", "Instance", "Seconds", "torch at work"], rows) + (
        '\n\nThe default method with `backend="torch"`, from `result.effort`.'
    )


def _least_seconds(work: Callable[[], object], repeats: int) -> float:
    def once() -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return min(once() for _ in range(repeats))


def _bare_rate(weights: np.ndarray, agents: int, dtype: str) -> float:
    """Multiplications a second in torch's own product, on one thread as a job has it."""
    import torch

    matrix = torch.tensor(weights + weights.T).to(getattr(torch, dtype))
    batch, threads = matrix[:, :agents].clamp(min=0).contiguous(), torch.get_num_threads()
    torch.set_num_threads(1)
    seconds = _least_seconds(partial(torch._int_mm if dtype == "int8" else torch.mm, matrix, batch), 50)
    torch.set_num_threads(threads)
    return weights.size * agents / seconds


def _earlier_value(weights: np.ndarray, folder: str) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        np.save(path := Path(scratch, "weights.npy"), weights)
        command = [sys.executable, "-c", _EARLIER, str(path), str(SECONDS)]
        return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout.strip()


def dense() -> str:
    weights = np.triu(np.random.default_rng(0).choice([-1, 1], (DENSE_NODES, DENSE_NODES)), 1)
    model, rows, epochs = discopt.models.max_cut(weights), [], 300
    program = lower(model).program
    for backend in ("cpu", "torch"):
        _solve(model, backend, 0.5)
        values = [_solve(model, backend, seconds).objective for seconds in (1, SECONDS)]
        engine = trials.load(create(backend), program)
        agents = engine.momentum_team
        job = trials.momentum_job(engine, agents, epochs)
        rate = weights.size * agents * epochs / _least_seconds(partial(trials.finish, engine, job), 3)
        bare = [f"{rate / _bare_rate(weights, agents, dtype):.2f}" for dtype in ("float32", "int8")]
        rows.append([f"`{backend}`", *values, agents, f"{rate / 1e9:.0f}", *bare])
    header = ["Backend", "Cut at 1 s", f"At {SECONDS:g} s", "Agents", "10^9 products/s"]
    caption = (
        f"A graph of {DENSE_NODES:,} nodes with all pairs +1 or -1, and the default method. The last columns "
        "are the rate of whole epochs on one thread, over that of torch's bare product of the same shape."
    )
    if folder := os.environ.get("DISCOPT_RELEASED"):
        caption += f" The earlier release has {_earlier_value(weights, folder)} at {SECONDS:g} s."
    return table([*header, "Over float32", "Over int8"], rows) + f"\n\n{caption}"


if __name__ == "__main__":
    run_sections(__doc__, {"torch-gaps": gaps, "torch-share": share, "dense": dense})
