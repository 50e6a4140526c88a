"""HiGHS, CP-SAT and SCIP, each on its natural model and asked for a gap of zero.

Each is imported where it is used: OR-Tools carries a HiGHS of its own, which clashes with highspy's.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from benchmarks.scoreboard.problems import Polynomial
from benchmarks.scoreboard.referee import Referee

CP_SAT_WORKERS = 8  # With fewer, its portfolio lacks the local searches that find most of its answers.
_MOST_DECIMALS = 9
_WIDEST = 10**8  # CP-SAT needs finite ranges.


def highs(problem: Polynomial, referee: Referee) -> None:
    import highspy

    matrix, lower, upper = _linearised(problem)
    solver, columns = highspy.Highs(), len(problem.costs)
    solver.silent()
    options = {"mip_rel_gap": 0.0, "time_limit": float(referee.job.seconds), "random_seed": referee.seed}
    for option, value in options.items():
        solver.setOptionValue(option, value)
    everything = np.arange(columns)
    zeros, ones = np.zeros(len(problem.products)), np.ones(len(problem.products))
    solver.addVars(columns, np.append(problem.low, zeros), np.append(problem.high, ones))
    solver.changeColsIntegrality(columns, everything, np.append(problem.integral, ones).astype(np.uint8))
    solver.changeColsCost(columns, everything, referee.job.instance.sign * problem.costs)
    solver.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    solver.cbMipImprovingSolution.subscribe(
        lambda event: referee.answer(event.data_out.mip_solution[: problem.size])
    )
    solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(referee.seconds_left <= 0))

    referee.start()
    solver.run()
    referee.finish(proven=solver.getModelStatus() == highspy.HighsModelStatus.kOptimal)
    if (solution := solver.getSolution()).value_valid:
        referee.answer(solution.col_value[: problem.size])


def _linearised(problem: Polynomial) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """The rows, and Fortet's for each product z of literals: z <= each, sum - z <= count - 1."""
    ties = sparse.lil_array((sum(len(product) + 1 for product in problem.products), len(problem.costs)))
    upper: list[float] = []
    for column, product in enumerate(problem.products, problem.size):
        variables, signs = [max(j, ~j) for j in product], [1 if j >= 0 else -1 for j in product]
        for variable, sign in zip(variables, signs, strict=True):
            ties[len(upper), [column, variable]] = 1, -sign
            upper.append(sign < 0)
        ties[len(upper), [column, *variables]] = -1, *signs
        upper.append(signs.count(1) - 1)
    matrix = sparse.vstack([problem.matrix, ties], format="csr")
    return matrix, np.append(problem.lower, np.full(len(upper), -np.inf)), np.append(problem.upper, upper)


def cp_sat(problem: Polynomial, referee: Referee) -> None:
    from ortools.sat.python import cp_model

    model = cp_model.CpModel()
    ranges = np.clip([problem.low, problem.high], -_WIDEST, _WIDEST).astype(int).T.tolist()
    z = [model.new_int_var(low, high, "") for low, high in ranges + [[0, 1]] * len(problem.products)]
    for product, holds in zip(problem.products, z[problem.size :], strict=True):
        literals = [z[literal] if literal >= 0 else ~z[~literal] for literal in product]
        model.add_bool_and(literals).only_enforce_if(holds)
        model.add_bool_or([holds, *(~literal for literal in literals)])
    for columns, values, lower, upper in _rows(problem):
        scale = _whole_scale(values)
        total = cp_model.LinearExpr.weighted_sum([z[j] for j in columns], np.rint(scale * values).astype(int))
        model.add_linear_constraint(
            total,
            math.ceil(round(scale * lower, 3)) if math.isfinite(lower) else cp_model.INT_MIN,
            math.floor(round(scale * upper, 3)) if math.isfinite(upper) else cp_model.INT_MAX,
        )
    model.minimize(cp_model.LinearExpr.weighted_sum(z, (referee.job.instance.sign * problem.costs).tolist()))

    class Listener(cp_model.CpSolverSolutionCallback):
        def on_solution_callback(self) -> None:
            when = referee.seconds
            referee.answer(list(self.response_proto.solution)[: problem.size], when)
            if referee.seconds_left <= 0:
                self.stop_search()

    solver = cp_model.CpSolver()
    solver.parameters.num_workers = CP_SAT_WORKERS
    solver.parameters.max_time_in_seconds = referee.job.seconds
    solver.parameters.random_seed = referee.seed
    referee.start()
    referee.finish(proven=solver.solve(model, Listener()) == cp_model.OPTIMAL)


def _whole_scale(values: np.ndarray) -> int:
    """The least power of ten that makes a row whole, as CP-SAT needs."""
    scales = (10**digits for digits in range(_MOST_DECIMALS))
    whole = (scale for scale in scales if np.allclose(scale * values, np.rint(scale * values), 0, 1e-6))
    return next(whole, 10**_MOST_DECIMALS)


def scip(problem: Polynomial, referee: Referee) -> None:
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    x = [model.addVar(vtype="B") for _ in range(problem.size)]
    z = x + [math.prod(x[j] if j >= 0 else 1 - x[~j] for j in product) for product in problem.products]

    def total(columns: np.ndarray, values: np.ndarray) -> Any:
        return pyscipopt.quicksum(value * z[j] for j, value in zip(columns, values.tolist(), strict=True))

    for columns, values, lower, upper in _rows(problem):
        sides = (side if math.isfinite(side) else None for side in (lower, upper))
        model.addCons(pyscipopt.ExprCons(total(columns, values), *sides))
    paid = np.flatnonzero(problem.costs)
    objective = total(paid, referee.job.instance.sign * problem.costs[paid])
    if objective.degree() > 1:
        # SCIP takes a non-linear objective only as a constraint.
        ceiling = model.addVar(lb=None)
        model.addCons(objective <= ceiling)
        objective = ceiling
    model.setObjective(objective)

    def improved(model: Any, _event: Any) -> None:
        when, best = referee.seconds, model.getBestSol()
        referee.answer([best[variable] for variable in x], when)
        if referee.seconds_left <= 0:
            model.interruptSolve()

    model.attachEventHandlerCallback(improved, [pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND])
    model.setParams({"limits/time": referee.job.seconds, "randomization/randomseedshift": referee.seed})
    referee.start()
    model.optimize()
    referee.finish(proven=model.getStatus() == "optimal")


def _rows(problem: Polynomial) -> list[tuple[np.ndarray, np.ndarray, float, float]]:
    matrix, cuts = problem.matrix, problem.matrix.indptr[1:]
    columns, values = np.split(matrix.indices, cuts)[:-1], np.split(matrix.data, cuts)[:-1]
    return list(zip(columns, values, problem.lower.tolist(), problem.upper.tolist(), strict=True))
