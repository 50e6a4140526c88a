"""The k best packings of a large knapsack, and diverse line-ups beside solving in a loop."""

from __future__ import annotations

import time

import numpy as np

from benchmarks.publish import run_sections, table
from discopt import Binary, Model, models

_ITEMS, _BEST = 1000, 30
_PLAYERS, _LINE_UPS, _DISTANCE = 400, 20, 6
_SECONDS = (1.0, 5.0)


def knapsacks() -> str:
    """Pisinger's kinds, with half of the weight allowed."""
    random, rows = np.random.default_rng(0), []
    weights = random.integers(1, 1001, _ITEMS)
    kinds = {
        "uncorrelated": random.integers(1, 1001, _ITEMS),
        "weakly correlated": np.maximum(weights + random.integers(-100, 101, _ITEMS), 1),
        "strongly correlated": weights + 100,
        "subset sum": weights,
        "uncorrelated, in cents": random.integers(100, 100_000, _ITEMS) / 100,
    }
    models.knapsack(weights[:50], weights[:50] + 7, 9000).solve(pool=2)  # Loads the kernels.
    for kind, values in kinds.items():
        model = models.knapsack(values, weights, weights.sum() // 2)
        result = model.solve(pool=_BEST, time_limit=20, seed=0, progress=False)
        rows.append((kind, len(result.pool), result.status.value, f"{result.seconds:.2f}"))
    return table((f"{_ITEMS:,} items, `pool={_BEST}`", "Solutions", "Status", "Seconds"), rows)


def line_up(seed: int) -> Model:
    """Nine players under a salary cap, by position, and at most three from a club."""
    random, pick = np.random.default_rng(seed), Binary("pick", _PLAYERS)
    position = random.choice(5, _PLAYERS, p=[0.12, 0.26, 0.4, 0.14, 0.08]) == np.arange(5)[:, None]
    club = random.integers(30, size=_PLAYERS) == np.arange(30)[:, None]
    salary = 100 * random.integers(30, 96, _PLAYERS)
    points = np.round(salary / 400 * random.normal(1, 0.15, _PLAYERS), 2)
    return (
        Model()
        .maximize(points @ pick)
        .subject_to(pick.sum() == 9, salary @ pick <= 50_000, club @ pick <= 3)
        .subject_to(position @ pick >= [1, 2, 3, 1, 1], position @ pick <= [1, 3, 4, 2, 1])
    )


def _in_one_call(model: Model, seconds: float) -> tuple[list[float], bool]:
    result = model.solve(pool=_LINE_UPS, distance=_DISTANCE, time_limit=seconds, seed=0, progress=False)
    return [solution.objective for solution in result.pool], result.status == "optimal"


def _in_a_loop(model: Model, seconds: float) -> tuple[list[float], bool]:
    """Each solve gets an equal share of the time that is left."""
    pick, results, deadline = model.variables["pick"], [], time.perf_counter() + seconds
    for left in range(_LINE_UPS, 0, -1):
        share = max(deadline - time.perf_counter(), 0) / left
        if (result := model.solve(time_limit=share, seed=0, progress=False)).solution is not None:
            results.append(result)
            model.subject_to(result[pick] @ pick <= 9 - _DISTANCE // 2)
    return [result.objective for result in results], all(result.status == "optimal" for result in results)


def line_ups() -> str:
    line_up(1).solve(time_limit=1, progress=False)  # Loads the kernels.
    rows = []
    for seconds in _SECONDS:
        for way, solve in (("one call", _in_one_call), ("a loop", _in_a_loop)):
            began = time.perf_counter()
            values, proven = solve(line_up(0), seconds)
            spent, mean = time.perf_counter() - began, sum(values) / _LINE_UPS
            rows.append(
                (
                    f"{way}, {seconds:g} s",
                    len(values),
                    f"{mean:.3f}",
                    "yes" if proven else "no",
                    f"{spent:.2f}",
                )
            )
    title = f"9 of {_PLAYERS} players, `pool={_LINE_UPS}, distance={_DISTANCE}`"
    return table((title, "Line-ups", "Mean points", "Proven", "Seconds"), rows)


if __name__ == "__main__":
    run_sections(__doc__, {"pools": lambda: f"{knapsacks()}\n\n{line_ups()}"})
