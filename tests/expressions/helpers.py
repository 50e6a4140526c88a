import itertools

import numpy as np
import pytest

from discopt import Model
from discopt.expressions.solution import Solution
from discopt.lowering.lower import lower


def value(expression, **values):
    """An expression's value, given each variable's by name."""
    variables = Model().minimize(np.sum(1 * expression)).variables
    return Solution({variables[name]: values[name] for name in variables})[expression]


def all_bits(size):
    return np.array(list(itertools.product([0, 1], repeat=size)), dtype=np.uint8).reshape(2**size, size)


def feasible_set(model):
    lowered = lower(model)
    return {
        tuple(bits.tolist()) for bits in all_bits(lowered.program.size) if lowered.judge(bits) is not None
    }


def points_where(size, holds):
    return {tuple(bits.tolist()) for bits in all_bits(size) if holds(bits.astype(int))}


def checked_program(model):
    """The program, once it has agreed with the model as written at every point."""
    lowered = lower(model)
    program = lowered.program
    points = all_bits(program.size)
    for bits, estimate, violation in zip(points, *program.evaluate(points), strict=True):
        exact = lowered.judge(bits)
        if exact is not None:
            assert violation == 0, bits
            assert estimate == pytest.approx(exact, rel=1e-8, abs=1e-8), bits
        elif program.faithful:
            assert violation > 0, bits
    return program


def templates(program):
    return [(str(layer.template.expression), len(layer.arguments)) for layer in program.network.layers]
