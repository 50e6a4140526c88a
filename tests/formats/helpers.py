"""Comparing models point by point, with each other and with HiGHS."""

import itertools

import highspy
import numpy as np

from discopt import reading
from discopt.expressions.checking import Checker
from discopt.expressions.operands import as_expression
from discopt.formats.text import Source


def parse(text, name):
    return reading.parse(Source.from_bytes(name, text.encode()))


def arrays(model):
    return list(model.variables.arrays.values())


def domains(model):
    return [
        range(low, high + 1, variable.step)
        for variable in arrays(model)
        for low, high in zip(*variable.bounds(), strict=True)
    ]


def at(model, point):
    """The objective and the feasibility at a flat point."""
    values = iter(point)
    assignment = {v: np.reshape(list(itertools.islice(values, v.size)), v.shape) for v in arrays(model)}
    verdict = model.evaluate(assignment)
    return verdict.objective, verdict.feasible


def table(model):
    """`at` for every point, in order."""
    # One checker for all points, where `evaluate` would build one for each.
    checker = Checker(as_expression(0 if model.objective is None else model.objective), model.constraints)
    verdicts = (checker.verdict(np.array(point)) for point in itertools.product(*domains(model)))
    return [(verdict.objective, verdict.feasible) for verdict in verdicts]


def feasible_points(model):
    """Each feasible point, as the values of the variables in the model's order, with its objective."""
    points = itertools.product(*domains(model))
    return {point: value for point, (value, ok) in zip(points, table(model), strict=True) if ok}


def expected(ranges, objective, holds=lambda *point: True):
    return {point: objective(*point) for point in itertools.product(*ranges) if holds(*point)}


def highs_reading(path):
    solver = highspy.Highs()
    solver.silent()
    assert solver.readModel(str(path)) == highspy.HighsStatus.kOk
    return solver


def highs_optimum(path):
    solver = highs_reading(path)
    solver.run()
    if solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return None
    assert solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return solver.getObjectiveValue()
