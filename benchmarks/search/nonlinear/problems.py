"""Seeded non-linear problems, each stated three times: for discopt, in NumPy and for SCIP."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

import discopt
from discopt import Binary, Model, models
from discopt.program.program import Floats


class Problem(ABC):
    """Maximise `value` with `load` at most `limit`. The NumPy statement checks every solver's answer."""

    name: str
    size: int
    limit: float

    @abstractmethod
    def model(self) -> Model:
        """Its one variable is called x."""

    @abstractmethod
    def value(self, x: Floats) -> Floats:
        """[points, size] -> [points]"""

    def load(self, x: Floats) -> Floats:
        return x.sum(axis=1)

    @abstractmethod
    def for_scip(self, scip: Any, x: list[Any]) -> None:
        """State the objective and constraints. Inner sums get variables of their own, as SCIP prefers."""

    @property
    def statement(self) -> Callable[..., Model]:
        return self.model

    @property
    def lines(self) -> int:
        """Length of the model, from the line that declares its variable."""
        source = inspect.getsource(self.statement)
        return len(source[source.index("x = Binary(") :].strip().splitlines())


def _dot(weights: Any, variables: Any) -> Any:
    from pyscipopt import quicksum

    return quicksum(float(weight) * variable for weight, variable in zip(weights, variables, strict=True))


def _named(scip: Any, expression: Any, low: float | None = 0.0) -> Any:
    variable = scip.addVar(lb=low)
    scip.addCons(variable == expression)
    return variable


def _at_most(scip: Any, expression: Any) -> Any:
    variable = scip.addVar(lb=None)
    scip.addCons(variable <= expression)
    return variable


class Sensors(Problem):
    name = "sensor placement"
    statement = staticmethod(models.sensor_placement)

    def __init__(self, size: int) -> None:
        rng, self.size = np.random.default_rng(size), size
        sites, targets = (cKDTree(rng.uniform(0, size**0.5, (size, 2))) for _ in range(2))
        self.signal = sparse.csr_array(targets.sparse_distance_matrix(sites, 3.0, output_type="coo_matrix"))
        self.signal.data = 20 / (1 + self.signal.data**2)
        self.costs, self.limit = rng.integers(8, 13, size), 0.6 * size

    def model(self) -> Model:
        return models.sensor_placement(self.signal, self.costs, self.limit)

    def value(self, x: Floats) -> Floats:
        return np.log1p(self.signal @ x.T).sum(axis=0)

    def load(self, x: Floats) -> Floats:
        return x @ self.costs

    def for_scip(self, scip: Any, x: list[Any]) -> None:
        from pyscipopt import log, quicksum

        cuts = self.signal.indptr[1:-1]
        rows = zip(np.split(self.signal.data, cuts), np.split(self.signal.indices, cuts), strict=True)
        heard = (_named(scip, 1 + _dot(data, [x[i] for i in sites]), 1.0) for data, sites in rows)
        scip.setObjective(quicksum(_at_most(scip, log(total)) for total in heard), "maximize")
        scip.addCons(_dot(self.costs, x) <= self.limit)


class Portfolio(Problem):
    name = "Sharpe portfolio"
    statement = staticmethod(models.sharpe_portfolio)

    def __init__(self, size: int, held: int) -> None:
        rng, self.size, self.limit = np.random.default_rng(size), size, held
        self.exposure, self.own = rng.normal(0.01, 0.08, (size, 20)), rng.uniform(0.005, 0.03, size)
        self.returns = rng.uniform(0.02, 0.12, size)

    def model(self) -> Model:
        covariance = self.exposure @ self.exposure.T + np.diag(self.own)
        return models.sharpe_portfolio(self.returns, covariance, int(self.limit))

    def value(self, x: Floats) -> Floats:
        risk = np.sqrt(((x @ self.exposure) ** 2).sum(axis=1) + x @ self.own)
        return np.divide(x @ self.returns, risk, out=np.full(len(x), -1.0), where=risk > 0)

    def for_scip(self, scip: Any, x: list[Any]) -> None:
        from pyscipopt import quicksum

        factors = [_named(scip, _dot(column, x), None) for column in self.exposure.T]
        risk, ratio = scip.addVar(lb=self.own.min() ** 0.5), scip.addVar()
        scip.addCons(quicksum(factor * factor for factor in factors) + _dot(self.own, x) <= risk * risk)
        scip.addCons(ratio * risk <= _dot(self.returns, x))
        scip.addCons(quicksum(x) <= self.limit)
        scip.setObjective(ratio, "maximize")


class Regression(Problem):
    """The value is minus the squared error."""

    name = "best-subset regression"
    statement = staticmethod(models.best_subset_regression)
    levels = np.array([-2, -1.5, -1, -0.5, 0.5, 1, 1.5, 2])

    def __init__(self, columns: int, kept: int) -> None:
        rng, self.size, self.limit = np.random.default_rng(columns), columns * len(self.levels), kept
        self.data = rng.normal(size=(80, columns)) + rng.normal(size=(80, 5)) @ rng.normal(
            0, 0.5, (5, columns)
        )
        truth = rng.uniform(-2, 2, columns) * (rng.permutation(columns) < 2 * kept)
        self.target = self.data @ truth + rng.normal(size=80)

    def model(self) -> Model:
        return models.best_subset_regression(self.data, self.target, int(self.limit), self.levels)

    def value(self, x: Floats) -> Floats:
        coefficients = x.reshape(len(x), -1, len(self.levels)) @ self.levels
        return -((self.target - coefficients @ self.data.T) ** 2).sum(axis=1)

    def load(self, x: Floats) -> Floats:
        """A second level for one column counts as much as the limit, so that one number tells both rules."""
        per_column = x.reshape(len(x), -1, len(self.levels)).sum(axis=2)
        return per_column.sum(axis=1) + self.limit * np.maximum(per_column - 1, 0).sum(axis=1)

    def for_scip(self, scip: Any, x: list[Any]) -> None:
        from pyscipopt import quicksum

        columns = [x[at : at + len(self.levels)] for at in range(0, self.size, len(self.levels))]
        coefficients = [_named(scip, _dot(self.levels, column), None) for column in columns]
        errors = (
            _named(scip, _dot(row, coefficients) - y, None)
            for row, y in zip(self.data, self.target, strict=True)
        )
        scip.setObjective(quicksum(_at_most(scip, -error * error) for error in errors), "maximize")
        for column in columns:
            scip.addCons(quicksum(column) <= 1)
        scip.addCons(quicksum(x) <= self.limit)


class Assortment(Problem):
    """Revenue under a mixture of logit choice models."""

    name = "assortment"

    def __init__(self, size: int, shown: int) -> None:
        rng, self.size, self.limit = np.random.default_rng(size), size, shown
        self.prices = rng.uniform(1, 3, size)
        self.appeal = rng.lognormal(0, 2, (50, size)) * np.exp(-self.prices) * (rng.random((50, size)) < 0.3)

    def model(self) -> Model:
        x = Binary("x", self.size)
        revenue = (self.appeal * self.prices) @ x / (1 + self.appeal @ x)
        return Model().maximize(revenue.sum()).subject_to(x.sum() <= self.limit)

    def value(self, x: Floats) -> Floats:
        return ((x * self.prices) @ self.appeal.T / (1 + x @ self.appeal.T)).sum(axis=1)

    def for_scip(self, scip: Any, x: list[Any]) -> None:
        from pyscipopt import quicksum

        revenues = [scip.addVar(ub=self.prices.max()) for _ in self.appeal]
        for revenue, appeal in zip(revenues, self.appeal, strict=True):
            scip.addCons(revenue * _named(scip, 1 + _dot(appeal, x), 1.0) <= _dot(appeal * self.prices, x))
        scip.addCons(quicksum(x) <= self.limit)
        scip.setObjective(quicksum(revenues), "maximize")


class RiskyKnapsack(Problem):
    """Weights are random, and must fit with three standard deviations to spare."""

    name = "knapsack with a risk limit"

    def __init__(self, size: int) -> None:
        rng, self.size, self.limit = np.random.default_rng(size), size, 5.0 * size
        self.means = rng.uniform(10, 100, size)
        self.variances = (self.means * rng.uniform(0.1, 2, size)) ** 2
        self.values = np.round(self.means + 0.1 * self.variances**0.5 + rng.uniform(0, 10, size))

    def model(self) -> Model:
        x = Binary("x", self.size)
        load = self.means @ x + 3 * discopt.sqrt(self.variances @ x)
        return Model().maximize(self.values @ x).subject_to(load <= self.limit)

    def value(self, x: Floats) -> Floats:
        return x @ self.values

    def load(self, x: Floats) -> Floats:
        return x @ self.means + 3 * np.sqrt(x @ self.variances)

    def for_scip(self, scip: Any, x: list[Any]) -> None:
        from pyscipopt import sqrt

        scip.addCons(_dot(self.means, x) + 3 * sqrt(_named(scip, _dot(self.variances, x))) <= self.limit)
        scip.setObjective(_dot(self.values, x), "maximize")


def problems() -> list[Problem]:
    return [
        Sensors(500),
        Sensors(5000),
        Portfolio(200, 20),
        Portfolio(1000, 50),
        Regression(100, 12),
        Assortment(1000, 25),
        RiskyKnapsack(2000),
    ]
