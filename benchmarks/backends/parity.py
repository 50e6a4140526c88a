"""`torch` beside `cpu` on small public instances: the same work, with the exact core off.

Usage: python -m benchmarks parity [--families NAME ...] [--seeds N] [--write]
"""

from __future__ import annotations

import argparse

import numpy as np

import discopt
from benchmarks.publish import publish, table
from benchmarks.scoreboard.instances import Instance, load
from discopt import Conga

NAMES = (
    "knapPI_3_500_1000_1",
    "mknapcb1.txt#0",
    "jeu_100_25_1.txt",
    "G11",
    "scp41.txt",
    "c05100",
    "C125.9.clq",
    "nug12.dat",
)
# Sweeps of these models run on the host with either backend, so the descent is also compared alone.
METHODS = {
    "whole method": Conga(agents=16, epochs=400, generations=12, exact=False),
    "descent alone": Conga(agents=16, epochs=400, generations=1, exact=False, sweeps=False),
}
BACKENDS = ("cpu", "torch")


def mean_gap(instance: Instance, method: Conga, backend: str, seeds: int) -> str:
    model = discopt.read(instance.path, instance.family, instance.index or 0)
    runs = (
        model.solve(backend, method=method, seed=seed, threads=1, progress=False) for seed in range(seeds)
    )
    gaps = [instance.gap(run.objective) for run in runs if run.objective is not None]
    if not gaps:
        return "none feasible"
    return f"{np.mean(gaps):.2f}" + f" ({len(gaps)} of {seeds} feasible)" * (len(gaps) < seeds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--families", nargs="+")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--write", action="store_true")
    options = parser.parse_args()
    by_name = {instance.name: instance for instance in load()}
    chosen = [
        by_name[name]
        for name in NAMES
        if by_name[name].family in (options.families or [by_name[name].family])
    ]
    columns = [(label, backend) for label in METHODS for backend in BACKENDS]
    rows = [
        [
            each.family,
            each.name,
            *(mean_gap(each, METHODS[label], name, options.seeds) for label, name in columns),
        ]
        for each in chosen
    ]
    header = ["Family", "Instance", *(f"`{backend}`, {label}" for label, backend in columns)]
    caption = (
        f"Percent short of the best known value, mean of {options.seeds} seeds; torch is on its cpu device."
    )
    publish("torch-parity", f"{table(header, rows)}\n\n{caption}", options.write)


if __name__ == "__main__":
    main()
