"""``--start FILE``."""

from __future__ import annotations

import numpy as np

from discopt.cli.matching import by_variable, stated_values
from discopt.cli.solution_file import read_solution
from discopt.errors import ModelError
from discopt.expressions.assignment import read_assignment
from discopt.expressions.circuit import Circuit
from discopt.expressions.variables import Variable
from discopt.formats.problem import Problem
from discopt.model import Model
from discopt.program.program import Floats
from discopt.report import files


def read_start(path: str, model: Model, problem: Problem | None = None) -> dict[Variable, Floats]:
    """NaN stands for a value that is left to the search. `problem` is what the model was built from."""
    source, stated = read_solution(path)
    variables = model.variables.arrays
    names, file_names = files.all_names(variables)
    lower, upper = np.hstack([np.zeros((2, 0)), *(variable.bounds() for variable in variables.values())])
    helper = np.arange(len(names)) >= len(lower)
    if problem is not None and problem.written is not None:
        written, integer = problem.written
        loose = ~integer | ~(written.columns.upper - written.columns.lower < 2**52)
        helper |= np.isin(names, np.array(written.columns.names)[loose])
    values = stated_values(names, file_names, ~helper, stated, source)[: len(lower)]
    if stated.complete:
        values[np.isnan(values) & (lower <= 0) & (upper >= 0)] = 0
    # The search has its own bounds for a helper, and another solver may have left it slack.
    values = np.where(helper[: len(lower)], np.clip(np.rint(values), lower, upper), values)
    start = by_variable(variables, values)
    try:
        read_assignment(Circuit(list(variables.values())), start)
    except ModelError as error:
        raise source.error(str(error)) from error
    return start
