"""Random small models as users write them.

They draw every operator, with cents, sizes from 1e-9 to 1e15, big-M and ties. Sides and constants are set so
that one point lies exactly on the edge of rows, comparisons and domains.
"""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np

import discopt
from discopt import Binary, Integer, Model, OneHot, Permutation, Spin
from discopt.expressions.circuit import Circuit
from discopt.expressions.evaluation import evaluate
from discopt.expressions.operands import as_expression

DATA = ("small", "cents", "money", "integers", "scaled", "big-M", "mixed", "wide")
"""The last is mixed data on an integer of up to 1e13 values, of which rows leave a few."""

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
_LINEAR_FORMS = (
    "abs",
    "hinge",
    "maximum",
    "minimum",
    "condition",
    "where",
    "take",
    "largest",
    "gate",
    *["levels"] * 3,
)
_PIECEWISE = (*_LINEAR_FORMS, "square", "product", "bilinear", "condition")
_ALL = (*_UNARY, *_BINARY, *_PIECEWISE)
_VARIABLES = ("integer", "integers", "amount", "spin", "one-hot", "permutation")
_RULES = ("logic", "all_different", "switch", "tie")
FEATURES = {*_ALL, *_VARIABLES, *_RULES, "soft", "ranked", "bins"}
_BINS_SHARE = 0.08  # Few other draws have the structure that the provers for packings and peaks ask for.


class Drawn(NamedTuple):
    model: Model
    domains: dict[Any, np.ndarray]
    """For each variable [values, *shape], outside which no point is feasible."""
    features: set[str]


class _Writer:
    def __init__(self, seed: int) -> None:
        self.random = random = np.random.default_rng(seed)
        self.data = DATA[seed % len(DATA)]
        self.operators = [(), _LINEAR_FORMS, _LINEAR_FORMS, _PIECEWISE, _ALL, _ALL][random.integers(6)]
        self.features: set[str] = set()
        self.window: list[Any] = []
        alone = self.data != "wide" and random.random() < 0.3
        # Checking every point is a large part of an audit's time.
        self.x = Binary("x", int(random.integers(2, 6)) if alone else 2 + (random.random() < 0.2))
        self.domains = {self.x: declared(self.x)}
        self.levels = self.x[:2] if alone else self._other()
        """One or two integers, however they are spelt."""
        self.entries = self.x if alone else discopt.concatenate([self.x, self.levels])
        self.zero = sum(0 * variable.sum() for variable in self.domains)
        self.move_anchor()
        self.scale = 10.0 ** int(random.integers(-9, 16))

    def _other(self) -> Any:
        random = self.random
        if self.data == "wide":
            upper = 10 ** int(random.integers(2, 14))
            k, first = Integer("k", 1, upper=upper), int(random.integers(upper - 3))
            self.window, self.domains[k] = (
                [k[0] >= first, k[0] <= first + 3],
                np.arange(first, first + 4)[:, None],
            )
            return k
        kind, lower = str(random.choice(_VARIABLES)), int(random.choice([0, 0, -2, 1, 1000]))
        self.features.add(kind)
        if kind in ("one-hot", "permutation"):
            pick = OneHot("h", (2, 3)) if kind == "one-hot" else Permutation("p", 3)
            orders = (
                itertools.product(range(3), repeat=2)
                if kind == "one-hot"
                else itertools.permutations(range(3))
            )
            self.domains[pick] = np.array([np.eye(3, dtype=int)[list(order)] for order in orders])
            return pick[:2] @ random.permutation(4)[:3]
        count, span = {"integer": (1, random.integers(2, 7)), "amount": (1, random.integers(16, 20))}.get(
            kind, (2, 2)
        )
        other = Spin("s", 2) if kind == "spin" else Integer("k", count, lower=lower, upper=lower + int(span))
        self.domains[other] = declared(other)
        return other

    def move_anchor(self) -> None:
        self.anchor = {variable: self.random.choice(values) for variable, values in self.domains.items()}

    def at_anchor(self, expression: Any) -> Any:
        circuit = Circuit([as_expression(expression)])
        entries = np.concatenate([[], *(self.anchor[variable] for variable in circuit.variables)], axis=None)
        return evaluate(circuit, entries).number(0) or 0

    def bit(self) -> Any:
        return self.x[int(self.random.integers(self.x.size))]

    def numbers(self, count: int) -> np.ndarray:
        random = self.random
        data = random.choice(DATA[:-2]) if self.data in DATA[-2:] else self.data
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
        value = self.at_anchor(expression)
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
        first = self.bit() if kind % 2 else 1 * self.comparison(0)
        if kind == 4:
            return discopt.implies(self.x[0], self.comparison(depth, strict=False))
        second = self.comparison(depth)
        return [first & second, first | second, first ^ second, discopt.implies(first, second)][kind - 5]

    def near_zero(self, level: Any) -> Any:
        return level - (self.at_anchor(level) + int(self.random.integers(-1, 2)))

    def all_different(self) -> Any:
        return discopt.all_different(
            discopt.stack([self.near_zero(each) for each in (self.bit(), *self.levels)])
        )

    def take(self) -> Any:
        variable, values = list(self.domains.items())[-1]
        direct = isinstance(variable, Integer) and not self.window
        index, length = (variable[0] - values.min(), np.ptp(values) + 1) if direct else (self.x[:2].sum(), 3)
        return discopt.take(self.numbers(length) * (self.bit() if self.random.random() < 0.3 else 1), index)

    def of_levels(self) -> Any:
        """What rosters and lot sizes do with small integers, and what is rewritten value by value."""
        one, other = self.near_zero(self.levels[0]), self.near_zero(self.levels[-1])
        other = other if self.levels.size > 1 else self.bit()
        terms = (
            lambda: 1 * (one == other),
            lambda: 1 * (one != other),
            lambda: abs(one - other),
            lambda: discopt.maximum(one, other),
            lambda: self.numbers(4) @ (one >= np.arange(-1, 3)),
            lambda: self.numbers(3) @ (one == np.arange(-1, 2)),
            lambda: self.bit() * one,
            lambda: discopt.where(one >= 1, *self.numbers(2) * one),
            lambda: (one + other + self.x.sum()) ** 2,
        )
        return terms[self.random.integers(len(terms))]()

    def rule(self) -> Any:
        kind = str(self.random.choice(_RULES)) if self.random.random() < 0.4 else "row"
        if kind == "row" or (kind in ("logic", "all_different") and not self.operators):
            return self.comparison(int(self.random.integers(3)), strict=False)
        self.features.add(kind)
        if kind == "switch":
            room = self.near_zero(self.levels[0])
            return room <= self.random.choice([1, 3, 30, 10**7]) * self.bit()
        if kind == "tie":
            return self.x[0] == (self.x[1] if self.random.random() < 0.5 else 1 - self.x[1])
        return self.condition(0) if kind == "logic" else self.all_different()

    def term(self, name: str, depth: int) -> Any:
        self.features.add(name)
        size = self.entries.size
        match name:
            case "condition":
                return self.condition(depth)
            case "where":
                return discopt.where(self.condition(0), self.expression(depth), self.argument(0))
            case "take":
                return self.take()
            case "levels":
                return self.of_levels()
            case "largest":
                return (self.numbers(size) * self.entries + self.numbers(size)).max()
            case "gate":
                return self.bit() * self.argument(depth)
            case "bilinear":
                left, right = self.numbers(4).reshape(2, 2), self.numbers(2 * size).reshape(2, size)
                return (self.x[:2] * (left @ (right @ self.entries))).sum()
            case "power":
                return self.argument(depth) ** self.x.sum()
        if name in _UNARY:
            return _UNARY[name](self.argument(depth))
        return _BINARY[name](self.argument(depth), self.argument(0))

    def expression(self, depth: int) -> Any:
        random = self.random
        if not (depth and self.operators):
            return self.linear()
        total = self.linear() if random.random() < 0.4 else 0
        for name in random.choice(self.operators, random.integers(1, 3)):
            total = total + self.weight() * self.term(str(name), int(random.integers(depth)))
        return total

    def goal(self) -> Any:
        return self.expression(int(self.random.integers(3))) + self.zero

    def bins(self) -> Model:
        """Three items in two bins, for the least peak, the fewest bins or the least cost."""
        random, place = self.random, OneHot("place", (3, 2))
        self.domains = {place: np.eye(2, dtype=int)[list(itertools.product(range(2), repeat=3))]}
        self.features, kind = {"bins"}, random.integers(5)
        if kind < 2:  # A peak as a variable, which a second bin's room may grow or shrink with.
            peak, step = Integer("peak", 1, upper=7), int(random.integers(2, 4))
            self.domains[peak], (first, second) = declared(peak), step * place.sum(axis=0)
            room = peak[0] if random.random() < 0.3 else 3 * step - peak[0]
            return Model().minimize(peak[0]).subject_to(first <= peak[0], second <= room, name="loads")
        load = (np.abs(self.numbers(6)).reshape(3, 2) * place).sum(axis=0)
        if kind == 2:
            return Model().minimize(load.max())
        self.move_anchor()
        used = place.max(axis=0) if random.random() < 0.5 else place.sum(axis=0) >= 1
        cost = self.numbers(2) @ used if kind == 3 else self.numbers(6) @ place.ravel()
        rooms = [max(self.edge(each), self.edge(load[0])) for each in load]
        return Model().minimize(cost).subject_to(load <= rooms, name="loads")

    def model(self) -> Model:
        random, model = self.random, Model()
        if not self.window and random.random() < _BINS_SHARE:
            return self.bins()
        aim = model.maximize if random.random() < 0.5 else model.minimize
        if random.random() < 0.1:  # The first goal leaves ties for the second to break.
            self.features.add("ranked")
            aim(self.numbers(2) @ self.x[:2] + self.zero)
            (model.then_maximize if random.random() < 0.5 else model.then_minimize)(self.goal())
        else:
            aim(self.goal())
        for row in range(random.integers(4)):
            if random.random() < 0.3:  # So that some models are infeasible.
                self.move_anchor()
            weight = abs(self.weight()) if self.operators and random.random() < 0.15 else None
            self.features.update(["soft"] if weight is not None else [])
            model.subject_to(self.rule(), name=f"r{row}", weight=weight)
        return model.subject_to(self.window, name="window") if self.window else model


def declared(variable: Any) -> np.ndarray:
    """[values, *shape] all within its bounds."""
    ranges = (range(low, high + 1, variable.step) for low, high in zip(*variable.bounds(), strict=True))
    return np.array(list(itertools.product(*ranges))).reshape(-1, *variable.shape)


def draw(seed: int) -> Drawn:
    """With data of the kind ``DATA[seed % len(DATA)]``."""
    for attempt in itertools.count():
        writer = _Writer(seed + attempt * len(DATA) * 10**9)
        try:
            with np.errstate(all="ignore"):
                return Drawn(writer.model(), writer.domains, writer.features)
        except (discopt.ModelError, OverflowError):  # Numbers past 1e308, say.
            continue
    raise AssertionError
