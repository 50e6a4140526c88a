"""Black boxes, beside Optuna's TPE, pymoo's genetic algorithm and two hand-made searches."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable
from contextlib import suppress
from statistics import mean
from typing import NamedTuple

import numpy as np

import discopt
from benchmarks.publish import run_sections, table

BUDGETS, SEEDS, SECONDS = (200, 2000), 3, 5.0


class Box(NamedTuple):
    """Maximise `score` with at most `most` ones."""

    score: Callable[[np.ndarray], float]
    size: int
    most: int


class Spent(Exception):
    pass


class Counted:
    def __init__(self, box: Box, budget: int) -> None:
        self.box, self.budget, self.values = box, budget, dict[bytes, float]()

    def __call__(self, x: np.ndarray) -> float:
        """A repeated point is free, for every solver."""
        if (key := (x := np.asarray(x, dtype=int)).tobytes()) not in self.values:
            if len(self.values) == self.budget:
                raise Spent
            assert x.sum() <= self.box.most
            self.values[key] = self.box.score(x)
        return self.values[key]


def landscape() -> Box:
    """Kauffman's NK model: each of 50 bits scores with three others."""
    rng = np.random.default_rng(0)
    reads = np.array([[i, *rng.choice(np.delete(np.arange(50), i), 3, replace=False)] for i in range(50)])
    tables = rng.random((50, 16))
    return Box(lambda x: tables[np.arange(50), x[reads] @ [1, 2, 4, 8]].mean(), 50, 50)


def vaccination() -> Box:
    """The expected number of 80 people that an outbreak spares, with ten of them vaccinated."""
    rng = np.random.default_rng(1)
    contact = np.triu(rng.random((80, 80)) < np.outer(w := rng.pareto(3, 80) + 0.5, w) / 14, 1)
    contact = 0.25 * (contact | contact.T)

    def spared(x: np.ndarray) -> float:
        infected = 0.05 * (1 - x)
        for _ in range(12):
            infected = (1 - x) * (1 - 0.95 * np.exp(-contact @ infected))
        return 80 - infected.sum()

    return Box(spared, 80, 10)


def regression() -> Box:
    """Minus the error on held-out data of a least-squares fit on at most eight of 60 correlated columns."""
    rng = np.random.default_rng(2)
    data = rng.normal(size=(240, 12)) @ rng.normal(size=(12, 60)) / 3 + rng.normal(size=(240, 60))
    y = data[:, rng.choice(60, 12, replace=False)] @ rng.normal(size=12) + rng.normal(size=240)

    def score(x: np.ndarray) -> float:
        own = data[:, x == 1]
        return -np.mean((own[120:] @ np.linalg.lstsq(own[:120], y[:120])[0] - y[120:]) ** 2)

    return Box(score, 60, 8)


def ours(f: Counted, seed: int) -> None:
    x = discopt.Binary("x", f.box.size)
    model = discopt.Model().maximize(discopt.blackbox(f, x)).subject_to(x.sum() <= f.box.most)
    model.solve(seed=seed, method=discopt.Conga(generations=f.budget // 32), progress=False)


def tpe(f: Counted, seed: int) -> None:
    """A subset is so many categorical choices of a member, which keeps every trial feasible."""
    import optuna

    def trial_value(trial: optuna.Trial) -> float:
        size, most = f.box.size, f.box.most
        if most == size:
            return f(np.array([trial.suggest_categorical(str(i), [0, 1]) for i in range(size)]))
        return f(np.isin(range(size), [trial.suggest_categorical(str(i), range(size)) for i in range(most)]))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=seed)
    optuna.create_study(direction="maximize", sampler=sampler).optimize(trial_value, f.budget)


def genetic(f: Counted, seed: int) -> None:
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.core.repair import Repair
    from pymoo.operators.crossover.ux import UniformCrossover
    from pymoo.operators.mutation.bitflip import BitflipMutation
    from pymoo.operators.sampling.rnd import BinaryRandomSampling
    from pymoo.optimize import minimize

    rng = np.random.default_rng(seed)

    class Problem(ElementwiseProblem):
        def _evaluate(self, x: np.ndarray, out: dict, *_: object, **__: object) -> None:
            out["F"] = -f(x)

    class DropSome(Repair):
        def _do(self, problem: Problem, points: np.ndarray, **_: object) -> np.ndarray:
            for x in points:
                x[rng.permutation(np.flatnonzero(x))[f.box.most :]] = False
            return points

    method = GA(
        20,
        BinaryRandomSampling(),
        crossover=UniformCrossover(),
        mutation=BitflipMutation(),
        repair=DropSome(),
    )
    minimize(Problem(n_var=f.box.size, xl=0, xu=1, vtype=bool), method, ("n_eval", 5 * f.budget), seed=seed)


def _trace(solver: Callable[[Counted, int], None], box: Box, budget: int, seed: int) -> list[float]:
    with suppress(Spent):
        solver(f := Counted(box, budget), seed)
    return list(f.values.values())


def by_calls() -> str:
    rows, solvers = [], {"discopt": ours, "Optuna TPE": tpe, "pymoo GA": genetic}
    for make in (landscape, vaccination, regression):
        runs = [
            [_trace(solver, make(), max(BUDGETS), seed) for seed in range(1 if solver is tpe else SEEDS)]
            for solver in solvers.values()
        ]
        for budget in BUDGETS:
            rows.append(
                [make.__name__, budget, *(f"{mean(max(t[:budget]) for t in own):.4g}" for own in runs)]
            )
    caption = f"Means of {SEEDS} seeds; TPE, which is slow, has one."
    return f"{table(['Maximised', 'Calls', *solvers], rows)}\n\n{caption}"


def _design() -> list[str]:
    grid = np.c_[np.ones(243), list(itertools.product((-1.0, 0.0, 1.0), repeat=5))]
    f = np.array([grid[:, i] * grid[:, j] for i, j in itertools.combinations_with_replacement(range(6), 2)]).T
    ridge, x = 1e-6 * np.eye(f.shape[1]), discopt.Binary("x", len(f))

    def logdet(chosen: np.ndarray) -> float:
        return np.linalg.slogdet((rows := f[chosen == 1]).T @ rows + ridge)[1]

    model = discopt.Model().maximize(discopt.blackbox(logdet, x)).subject_to(x.sum() == 30)
    own = mean(model.solve(time_limit=SECONDS, seed=seed, progress=False).objective for seed in range(SEEDS))
    rng, end, best = np.random.default_rng(0), time.perf_counter() + SECONDS, -np.inf
    while time.perf_counter() < end:
        runs = rng.choice(len(f), 30, replace=False)
        for _ in range(200):
            g = f @ np.linalg.inv(f[runs].T @ f[runs] + ridge)
            leverage = (g * f).sum(1)
            gain = np.outer(1 - leverage[runs], 1 + leverage) + (g[runs] @ f.T) ** 2
            gain[:, runs] = 0
            if gain.max() < 1 + 1e-9:
                break
            out, runs[out] = np.unravel_index(gain.argmax(), gain.shape)
        best = max(best, logdet(np.bincount(runs, minlength=len(f))))
    return [
        f"D-optimal design, 30 of 243 runs, {SECONDS:g} s",
        f"{own:.2f}",
        f"{best:.2f} (Fedorov's exchange)",
    ]


def _features() -> list[str]:
    from sklearn.datasets import make_classification
    from sklearn.model_selection import cross_val_score
    from sklearn.neighbors import KNeighborsClassifier

    data, y = make_classification(400, 30, n_informative=6, n_redundant=4, random_state=23)
    box = Box(
        lambda x: cross_val_score(KNeighborsClassifier(), data[:, x == 1], y, cv=3).mean() if x.any() else 0,
        30,
        6,
    )
    forward, x = Counted(box, 10**6), np.zeros(30, int)
    for _ in range(6):
        x = max((x + one for one in np.eye(30, dtype=int)[x == 0]), key=forward)
    calls = len(forward.values)
    own = mean(max(_trace(ours, box, 2 * calls, seed)) for seed in range(SEEDS))
    return [
        f"6 of 30 features, {2 * calls} calls",
        f"{own:.3f}",
        f"{forward(x):.3f} (forward selection, {calls} calls)",
    ]


def by_hand() -> str:
    return table(
        ["Maximised", f"discopt, mean of {SEEDS} seeds", "Made for the purpose"], [_design(), _features()]
    )


if __name__ == "__main__":
    run_sections(__doc__, {"black-boxes": by_calls, "black-boxes-by-hand": by_hand})
