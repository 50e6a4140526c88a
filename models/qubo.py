"""Quadratic unconstrained binary optimisation."""

from discopt.expressions.variables import Binary
from discopt.model import Model
from discopt.models._inputs import Axis, Data, numbers


def qubo(matrix: Data, *, maximize: bool = False) -> Model:
    """Minimise, or maximise, ``x @ matrix @ x`` over 0/1 vectors ``x``.

    Every entry counts, in either triangle. A dict ``{(u, v): coefficient}`` labels the variables.
    """
    variables = Axis("variables")
    matrix = numbers("matrix", matrix, variables, variables)

    x = Binary("x", variables.index)
    energy = x @ (matrix @ x)
    return Model().maximize(energy) if maximize else Model().minimize(energy)
