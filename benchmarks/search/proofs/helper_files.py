"""Random LP files with continuous helpers, such as balances and a peak, against exact fractions."""

from __future__ import annotations

import itertools
import tempfile
from fractions import Fraction
from pathlib import Path

import numpy as np

import discopt
from benchmarks.search.proofs.audit import Outcome

FILES = "files with helper variables"
_PROMISE = Fraction(1, 10**9)  # Of the largest value that any helper takes: the file's objective is one.


def _decimal(number: Fraction) -> str:
    return f"{float(number):+.15g}"


def draw_file(seed: int) -> tuple[str, Fraction | None, Fraction]:
    """The text, its least value if it has one, and the largest size of a helper."""
    random, size = np.random.default_rng(seed), 4
    points = np.array(list(itertools.product([0, 1], repeat=size)), dtype=object)
    large, anchor = 10 ** int(random.integers(2, 11)), int(random.integers(len(points)))

    def amounts(count: int) -> np.ndarray:
        cents = random.integers(-999, 1000, count) + large * random.choice([0, 0, 1, -1], count)
        return np.array([Fraction(int(each), 100) for each in cents], dtype=object)

    def terms(weights: np.ndarray) -> str:
        return " ".join(f"{_decimal(weight)} x{at}" for at, weight in enumerate(weights))

    rows, balances, feasible = [], [], np.ones(len(points), dtype=bool)
    for at in range(int(random.integers(1, 4))):
        flows, (opening,), pivot = amounts(size), amounts(1), int(random.choice([1, 1, 1, 2, 3]))
        before = f" - b{at - 1}" if at else ""
        rows.append(f"{pivot} b{at}{before} {terms(-flows)} = {_decimal(opening)}")
        balances.append((opening + points @ flows + (balances[-1] if at else 0)) / pivot)
        extra, sign = amounts(size) * int(random.integers(2)), int(random.choice([-1, 1]))
        totals = pivot * balances[-1] + points @ extra
        side = Fraction(_decimal(totals[anchor]))
        rows.append(f"{pivot} b{at} {terms(extra)} {'<=' if sign > 0 else '>='} {_decimal(side)}")
        feasible &= sign * totals <= sign * side
    rows += [f"peak - b{at} >= 0" for at in range(len(balances))]
    costs, free = amounts(size), [*(f"b{at}" for at in range(len(balances))), "peak"]
    lines = [
        "Minimize",
        f"peak {terms(costs)}",
        "Subject To",
        *(f"r{at}: {row}" for at, row in enumerate(rows)),
    ]
    lines += [
        "Bounds",
        *(f"{name} free" for name in free),
        "Binary",
        *(f"x{at}" for at in range(size)),
        "End",
    ]
    values = (np.max(balances, axis=0) + points @ costs)[feasible]
    return "\n".join(lines) + "\n", min(values, default=None), np.abs(balances).max()


def audit_file(seed: int) -> Outcome:
    text, optimum, size = draw_file(seed)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "helpers.lp")).write_text(text)
        result = discopt.read(path).solve(seed=seed, threads=1)
    faults = []
    if optimum is not None and result.status == "infeasible":
        faults.append("false infeasible")
    elif (
        optimum is not None
        and result.bound is not None
        and result.bound > optimum + _PROMISE * max(size, abs(optimum))
    ):
        faults.append("false bound")
    return Outcome(FILES, result.status in ("optimal", "infeasible"), faults)
