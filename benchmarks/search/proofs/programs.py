"""Random small programs, on which each exact method runs alone against brute force."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from benchmarks.search.proofs.audit import in_this_process
from discopt.program.network import Layer, Network, Pairs
from discopt.program.presolve import presolve
from discopt.program.program import Bits, Floats, Indices, Program
from discopt.runtime.stopping import never
from discopt.search.budget import Budget
from discopt.search.clauses.learning import Learning
from discopt.search.columns.repacking import Repack
from discopt.search.conflict import find_conflict
from discopt.search.exact.cores import Cores
from discopt.search.exact.dives import Dive
from discopt.search.exact.one_row import OneRow
from discopt.search.exact.whole import Relax, WholeHighs, WholeTree
from discopt.search.finding import Finding, Hints
from discopt.search.operator import Operator
from discopt.search.serial import settle
from discopt.search.situation import Situation

KINDS = ("linear", "knapsack", "scaled", "huge", "sparse", "packing", "quadratic", "kinked", "smooth")


class Truth(NamedTuple):
    """Every point of a program, worked out with dense arrays and nothing from the exact side."""

    points: Bits
    values: Floats
    broken: np.ndarray
    """[points, rows + 1]; the last column is for undefined functions."""
    slack: float
    """What rounding may add to a value; 0 for integers."""

    @property
    def feasible(self) -> np.ndarray:
        return ~self.broken.any(axis=1)

    @property
    def optimum(self) -> float:
        return float(self.values[self.feasible].min(initial=math.inf))

    def value(self, point: Bits) -> float:
        number = int(point @ 2 ** np.arange(len(point)))
        return float(self.values[number]) if self.feasible[number] else math.inf


def brute_force(program: Program) -> Truth:
    points = (np.arange(2**program.size)[:, None] >> np.arange(program.size) & 1).astype(np.uint8)
    x, m = points.astype(np.float64), program.row_count
    values = program.offset + x @ program.linear + ((x @ program.quadratic.toarray()) * x).sum(axis=1) / 2
    activity, defined = x @ program.rows.toarray().T, np.ones(len(x), dtype=bool)
    if program.network is not None:
        sums, defined = program.network.forward(x.T)
        values, activity = values + sums[m], activity + sums[:m].T
    broken = (activity < program.lower - program.tolerance) | (activity > program.upper + program.tolerance)
    # Past 2**52 every value looks whole, so the costs are asked too.
    fractional = (values % 1).any() or (program.linear % 1).any()
    slack = 1e-14 * float(np.abs(values).max()) if fractional else 0.0
    return Truth(points, values, np.column_stack([broken, ~defined]), slack)


def random_program(seed: int) -> Program:
    """A model of kind ``KINDS[seed % len(KINDS)]``; about one in four is infeasible."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    if kind == "packing":
        return _packing(random)
    n = int(random.integers(1, 13)) if kind != "sparse" else int(random.integers(10, 18))
    m = 1 if kind == "knapsack" else int(random.integers(0, 2 * n if kind == "sparse" else 6))
    rows = random.integers(-9 * random.integers(2), 20, (m, n)) * (random.random((m, n)) < 0.7)
    cost = random.integers(-20, 10, n).astype(np.float64) * (random.random() < 0.9)
    if kind == "sparse":
        signs = random.choice([1, 1, 1, 1, -1, 2], (m, n))
        rows, cost = signs * (random.random((m, n)).argsort(axis=1) < random.integers(2, 4, (m, 1))), cost + 5
    if kind == "huge" or (kind == "knapsack" and random.random() < 0.3):
        size = 10 ** int(random.integers(4, 11))
        rows = rows * size + random.integers(0, 3, (m, n))
        cost = cost * size ** int(random.integers(2)) + random.integers(0, 3, n)
    lower, upper = _sides(random, rows, spread=1 if kind == "sparse" else 4)
    rows = rows.astype(np.float64)
    if kind == "scaled" or (kind == "knapsack" and random.random() < 0.5):
        if random.random() < 0.5:
            rows *= 1 + random.random((m, n)) * 10.0 ** random.integers(-10, 0)
            cost = cost * (1 + random.random(n) * 10.0 ** random.integers(-10, 0))
        if m and random.random() < 0.3:
            rows[0, 0] = random.choice([-1, 1]) * 10.0 ** random.integers(4, 10)
        scales = 10.0 ** random.integers(-6, 7, m + 1) * random.choice([1, 1, math.pi], m + 1)
        rows, lower, upper = rows * scales[:m, None], lower * scales[:m], upper * scales[:m]
        cost = cost * scales[m]
    products = None
    if kind in ("quadratic", "smooth"):
        products = random.integers(-9, 10, (n, n)) * (random.random((n, n)) < 0.3) * random.choice([1, 0.1])
    network = _network(random, n, m, kind) if kind in ("kinked", "smooth") else None
    offset = random.integers(-5, 5) * float(np.abs(cost).max())
    program = Program.build(cost, rows, lower, upper, products=products, offset=offset, network=network)
    return replace(program, tolerance=program.tolerance + 1e-10) if kind == "smooth" else program


def _sides(random: np.random.Generator, rows: Indices, spread: int) -> tuple[Floats, Floats]:
    """Rows that hold, or only just fail, at a random point."""
    m, n = rows.shape
    activity = rows @ random.integers(0, 2, n) + (random.random() < 0.4) * random.integers(-2, 3, m)
    sense = random.choice(4, m, p=[0.45, 0.25, 0.2, 0.1])
    below, above = random.integers(0, spread + 1, (2, m)) * (sense != 2)
    return np.where(sense == 0, -np.inf, activity - below), np.where(sense == 1, np.inf, activity + above)


def _packing(random: np.random.Generator) -> Program:
    bins, choices = int(random.integers(2, 4)), int(random.integers(2, 5))
    weights = random.integers(2, 12, (bins, choices))
    rows = np.vstack([np.tile(np.eye(choices), bins), sparse.block_diag(weights[:, None]).toarray()])
    lower = np.append(random.choice([1, 1, 0], choices), np.full(bins, -np.inf))
    upper = np.append(np.ones(choices), random.integers(3, 16, bins))
    flip = random.random(len(rows)) < 0.3
    sides = np.where(flip, -upper, lower), np.where(flip, -lower, upper)
    cost = random.integers(-15, 15, bins * choices) * random.choice([1, 0.37])
    return Program.build(cost, rows * np.where(flip, -1, 1)[:, None], *sides)


def _network(random: np.random.Generator, n: int, m: int, kind: str) -> Network:
    """Two layers; the first feeds the second's arguments as well as the rows and the objective."""
    outer, sums = m + 1, m + 5
    linear = np.vstack([np.zeros((outer, n)), random.integers(-3, 4, (4, n)) * (random.random((4, n)) < 0.4)])
    constant = np.append(np.zeros(outer), random.integers(-2, 3, 4))
    first, second = np.nonzero(np.triu(random.random((n, n)) < 0.1, 1))
    weights = random.integers(1, 4, len(first)) * random.choice([-1.0, 1.0], len(first))
    layers = []
    for arguments in (np.array([[outer], [outer + 1]]), np.array([[outer + 2], [outer + 3]])):
        feed = random.integers(-2, 5, (sums, 2)) * (random.random((sums, 2)) < 0.4)
        feed[outer : arguments.max() + 1] = 0
        template = _templates()[random.integers(2) if kind == "kinked" else random.integers(2, 7)]
        layers.append(Layer(template, arguments, sparse.csc_array(feed.astype(np.float64))))
    pairs = Pairs(random.integers(0, sums, len(first)), first, second, weights)
    return Network(constant, sparse.csr_array(linear), pairs, tuple(layers))


@cache
def _templates() -> list:
    import sympy

    from discopt.program.formula import Formula

    u = sympy.Symbol("u", real=True)
    shapes = sympy.Max(0, u), sympy.Abs(u), sympy.sin(u), sympy.log(u + 3), u**2, sympy.tanh(u), 1 / (u + 2)
    return [Formula(shape, [u]) for shape in shapes]


def audit(findings: Iterator[Finding], truth: Truth) -> tuple[bool, list[str]]:
    """Whether the findings settle the model, and which of them are false."""
    settled, faults, optimum = False, [], truth.optimum
    for finding in findings:
        if finding.point is not None and truth.value(finding.point) == math.inf:
            faults.append("infeasible point")
        if finding.bound > optimum + truth.slack:
            faults.append("false infeasible" if finding.bound == math.inf else "bound on the wrong side")
        if finding.optimal and finding.point is not None:
            allowed = 2e-9 * max(abs(optimum), 1e13 * truth.slack) if truth.slack else 0
            faults += ["false optimal"] * (truth.value(finding.point) > optimum + allowed)
        settled |= finding.optimal or finding.bound == math.inf
    return settled, faults


def _presolve_then_brute_force(program: Program, seed: int) -> Iterator[Finding]:
    presolved = presolve(program, never)
    small = brute_force(presolved.program)
    if presolved.infeasible or small.optimum == math.inf:
        yield Finding(bound=math.inf)
    else:
        best = small.points[np.argmin(np.where(small.feasible, small.values, math.inf))]
        yield Finding(presolved.restore(best[None])[0], small.optimum, optimal=True)


def _prover(exact: bool) -> Callable[[Program, int], Iterator[Finding]]:
    def run(program: Program, seed: int) -> Iterator[Finding]:
        situation, random = Situation(program, seed), np.random.default_rng(seed)
        multipliers = random.standard_normal(program.row_count) / program.row_scale
        situation.hints = Hints(situation.hints.elite, None, random.normal(size=program.size), multipliers)
        yield from settle(situation, 0.02, never, exact)

    return run


def _alone(*kinds: type[Operator]) -> Callable[[Program, int], Iterator[Finding]]:
    def run(program: Program, seed: int) -> Iterator[Finding]:
        situation = Situation(program, seed)
        for kind in kinds[seed // len(KINDS) % 2 if kinds[0] is Dive else 0 :]:  # With a cutoff, or without.
            operator = kind(situation)
            if not situation.ledger.closed and operator.suits() and operator.bid() is not None:
                yield from operator.run(Budget(0.003 if kind in (Cores, Repack) else 5, never, True))

    return run


METHODS = {
    "presolve": _presolve_then_brute_force,
    "the whole prover": _prover(exact=True),
    "cheap bounds and dives": _prover(exact=False),
    "dynamic program": _alone(OneRow),
    "linear relaxation and cores": _alone(Relax, Cores),
    "decomposition": _alone(Relax, Repack),
    "branch and bound": _alone(Dive, WholeTree),
    "reduced costs, then branch and bound": _alone(Dive, Relax, WholeTree),
    "HiGHS": _alone(Dive, WholeHighs),
    "clause learning": _alone(Dive, Learning, Learning),
}


def check(seed: int) -> Iterator[tuple[str, bool, list[str]]]:
    """For each method: its name, whether it settled the model, and its faults."""
    program = random_program(seed)
    truth = brute_force(program)
    for name, method in METHODS.items():
        with in_this_process():
            outcome = audit(method(program, seed), truth)
        yield name, *outcome
    if truth.optimum == math.inf:
        broken = truth.broken[:, [*find_conflict(program, never), -1]]
        yield "conflict", True, ["feasible conflict"] * (not broken.any(axis=1).all())
