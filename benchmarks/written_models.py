"""Random small models as users write them, and an audit of `solve` against `Model.evaluate` at every point.

They draw every operator, with cents, sizes from 1e-9 to 1e15, big-M and ties. Sides and constants are set so
that one point lies exactly on the edge of rows, comparisons and domains.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import discopt
from discopt import Binary, Conga, Integer, Model, Spin

DATA = ("small", "cents", "money", "integers", "scaled", "big-M", "mixed")
_PROMISE = 1e-9  # "optimal" holds to this share of a real value.

_UNARY = {
    "abs": abs,
    "square": lambda e: e**2,
    "cube": lambda e: e**3,
    "sqrt": discopt.sqrt,
    "power 1.5": lambda e: e**1.5,
    "inverse": lambda e: 1 / e,
    "log": discopt.log,
    "exp": discopt.exp,
    "sin": discopt.sin,
    "cos": discopt.cos,
    "tanh": discopt.tanh,
    "hinge": lambda e: discopt.maximum(e, 0),
}
_BINARY = {
    "product": lambda a, b: a * b,
    "ratio": lambda a, b: a / b,
    "power": lambda a, b: a**b,
    "maximum": discopt.maximum,
    "minimum": discopt.minimum,
}
_PIECEWISE = ("abs", "square", "hinge", "product", "maximum", "minimum", "condition", "condition", "where")
_ALL = (*_UNARY, *_BINARY, *_PIECEWISE)


class Drawn(NamedTuple):
    model: Model
    data: str
    variables: list[Any]


class _Writer:
    def __init__(self, seed: int) -> None:
        self.random = random = np.random.default_rng(seed)
        self.data = DATA[seed % len(DATA)]
        self.operators = [(), _PIECEWISE, _PIECEWISE, _ALL, _ALL][random.integers(5)]
        self.x = Binary("x", int(random.integers(2, 7 if random.random() < 0.5 else 5)))
        self.variables: list[Any] = [self.x]
        if self.x.size < 5 and random.random() < 0.6:
            lower = int(random.choice([0, 0, -2, 1, 1000]))
            other = Integer("k", 1, lower=lower, upper=lower + int(random.integers(2, 6)))
            self.variables.append(other if random.random() < 0.8 else Spin("s", 2))
        self.entries = discopt.concatenate(self.variables)
        self.anchor = {v: [random.choice(values) for values in _domains(v)] for v in self.variables}
        self.scale = 10.0 ** int(random.integers(-9, 16))

    def numbers(self, count: int) -> np.ndarray:
        random = self.random
        data = random.choice(DATA[:-1]) if self.data == "mixed" else self.data
        if data == "small":
            numbers = random.integers(1, 10, count)
        elif data in ("cents", "money"):
            numbers = (
                random.integers(
                    1, 10 ** int(random.integers(*((1, 5) if data == "cents" else (7, 14)))), count
                )
                / 100
            )
        elif data == "integers":
            numbers = 10 ** int(random.integers(4, 16)) * random.integers(1, 9, count) + random.integers(
                0, 9, count
            )
        elif data == "scaled":
            numbers = self.scale * (
                random.integers(1, 99, count) if random.random() < 0.5 else random.random(count)
            )
        else:
            numbers = random.integers(1, 30, count) / random.choice([1, 10])
            numbers[random.random(count) < 0.3] = 10.0 ** int(random.integers(6, 16))
        if random.random() < 0.3:
            numbers[random.integers(count)] = numbers[0]
        return numbers * random.choice([1, 1, -1], count)

    def weight(self) -> Any:
        return (
            self.random.choice([1, 1, -1, 2, 0.1, -0.2, 0.05])
            if self.random.random() < 0.7
            else self.numbers(1)[0]
        )

    def edge(self, expression: Any) -> Any:
        """Its value at the anchor, often as a user would type it, and sometimes just beside."""
        random = self.random
        value = Model().minimize(expression + 0 * self.entries.sum()).evaluate(self.anchor).objective or 0
        if not isinstance(value, int) and random.random() < 0.6:
            value = float(f"{value:.15g}")
        if random.random() < 0.25:
            step = (
                1
                if isinstance(value, int)
                else random.choice([0.01, *abs(value) * np.array([1e-9, 1e-12, 2e-12])])
            )
            value += int(random.choice([-1, 1])) * step
        return value

    def linear(self) -> Any:
        size = self.entries.size
        return (self.numbers(size) * (self.random.random(size) < 0.8)) @ self.entries

    def argument(self, depth: int) -> Any:
        inner = self.expression(depth)
        return inner - self.edge(inner) if self.random.random() < 0.7 else inner

    def comparison(self, depth: int, strict: bool = True) -> Any:
        left = self.expression(depth)
        side, sense = self.edge(left), self.random.integers(8 if strict else 5)
        return [
            left.__le__,
            left.__ge__,
            left.__le__,
            left.__ge__,
            left.__eq__,
            left.__lt__,
            left.__gt__,
            left.__ne__,
        ][sense](side)

    def condition(self, depth: int) -> Any:
        kind = self.random.integers(9)
        if kind < 4:
            return 1 * self.comparison(depth)
        first = self.x[int(self.random.integers(self.x.size))] if kind % 2 else 1 * self.comparison(0)
        if kind == 4:
            return discopt.implies(self.x[0], self.comparison(depth, strict=False))
        second = self.comparison(depth)
        return [first & second, first | second, first ^ second, discopt.implies(first, second)][kind - 5]

    def expression(self, depth: int) -> Any:
        random = self.random
        if not (depth and self.operators):
            return self.linear()
        total = self.linear() if random.random() < 0.4 else 0
        for name in random.choice(self.operators, random.integers(1, 3)):
            below = int(random.integers(depth))
            if name == "condition":
                term = self.condition(below)
            elif name == "where":
                term = discopt.where(self.condition(0), self.expression(below), self.argument(0))
            elif name in _UNARY:
                term = _UNARY[name](self.argument(below))
            else:
                term = _BINARY[name](
                    self.argument(below), self.x.sum() if name == "power" else self.argument(0)
                )
            total = total + self.weight() * term
        return total

    def model(self) -> Model:
        random, model = self.random, Model()
        objective = self.expression(int(random.integers(3))) + 0 * self.entries.sum()
        model.maximize(objective) if random.random() < 0.5 else model.minimize(objective)
        for row in range(random.integers(4)):
            if random.random() < 0.3:  # So that some models are infeasible.
                self.anchor = {v: [random.choice(values) for values in _domains(v)] for v in self.variables}
            logic = self.operators and random.random() < 0.2
            rule = self.condition(0) if logic else self.comparison(int(random.integers(3)), strict=False)
            model.subject_to(rule, name=f"r{row}")
        return model


def _domains(variable: Any) -> list[range]:
    return [range(low, high + 1, variable.step) for low, high in zip(*variable.bounds(), strict=True)]


def draw(seed: int) -> Drawn:
    """With data of the kind ``DATA[seed % len(DATA)]``."""
    for attempt in itertools.count():
        writer = _Writer(seed + attempt * len(DATA) * 10**9)
        try:
            with np.errstate(all="ignore"):
                return Drawn(writer.model(), writer.data, writer.variables)
        except (discopt.ModelError, OverflowError):  # Numbers past 1e308, say.
            continue
    raise AssertionError


class Verdicts(NamedTuple):
    """Of `Model.evaluate`, at every point."""

    entries: np.ndarray
    values: list[Any]
    """As minimised; `None` where infeasible."""
    broken: list[set[str]]

    @property
    def optimum(self) -> Any:
        return min((value for value in self.values if value is not None), default=math.inf)


def evaluate_all(model: Model) -> Verdicts:
    checker, sign = (
        model._checker(),
        -1 if model.sense == "maximize" else 1,
    )  # `evaluate` would build one each time.
    domains = [domain for variable in checker.circuit.variables for domain in _domains(variable)]
    entries = np.array(list(itertools.product(*domains)))
    verdicts = [checker.verdict(point.astype(float)) for point in entries]
    values = [sign * verdict.objective if verdict.feasible else None for verdict in verdicts]
    return Verdicts(entries, values, [{each.name for each in verdict.violations} for verdict in verdicts])


def false_claims(result: discopt.Result, truth: Verdicts) -> list[str]:
    sign, optimum, faults = -1 if result.sense == "maximize" else 1, truth.optimum, []
    slack = 0 if isinstance(optimum, int) else _PROMISE * abs(optimum)
    if result.status == "infeasible":
        faults += ["false infeasible"] * (optimum < math.inf)
        faults += ["feasible conflict"] * any(not broken & set(result.conflict) for broken in truth.broken)
    elif result.status == "optimal" and sign * result.objective > optimum + slack:
        faults.append("false optimal")
    elif result.bound is not None and sign * result.bound > optimum + slack:
        faults.append("bound on the wrong side")
    if result.objective is not None and sign * result.objective not in truth.values:
        faults.append("wrong objective")
    if len({str(solution.to_dict()) for solution in result.pool}) < len(result.pool):
        faults.append("duplicate in the pool")
    return faults


@contextmanager
def without_enumeration() -> Iterator[None]:
    """So that small models meet the methods that large ones depend on."""
    with mock.patch("discopt.search.exact.point_table._MOST_VARIABLES", 0):
        yield


def audit(
    seed: int, enumerations: tuple[bool, ...] = (True, False)
) -> Iterator[tuple[bool, bool, list[str]]]:
    """With enumeration and without: whether the model was proven, and the false claims."""
    model = draw(seed).model
    truth = evaluate_all(model)
    for enumerates in enumerations:
        try:
            with nullcontext() if enumerates else without_enumeration():
                result = model.solve(seed=seed, threads=1, method=Conga(generations=2))
        except discopt.ModelError as error:
            yield enumerates, False, [] if "1e308" in str(error) else [f"refused: {error}"]
        else:
            yield enumerates, result.status in ("optimal", "infeasible"), false_claims(result, truth)
