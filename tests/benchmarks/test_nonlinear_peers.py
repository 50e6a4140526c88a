import numpy as np
import pytest

from benchmarks.search.nonlinear.peers import with_greedy, with_scip
from benchmarks.search.nonlinear.problems import Assortment, Portfolio, Regression, RiskyKnapsack, Sensors


@pytest.mark.parametrize(
    "problem",
    [Sensors(17), Portfolio(10, 3), Regression(2, 1), Assortment(10, 3), RiskyKnapsack(18)],
    ids=lambda problem: problem.name,
)
def test_the_three_statements_of_a_problem_have_one_optimum(problem):
    pytest.importorskip("pyscipopt")
    points = (np.arange(2**problem.size)[:, None] >> np.arange(problem.size) & 1).astype(float)
    best = problem.value(points[problem.load(points) <= problem.limit]).max()
    assert problem.model().solve().objective == pytest.approx(
        -best if isinstance(problem, Regression) else best
    )
    assert problem.value(with_scip(problem, 60)[None]) == pytest.approx(best)
    assert problem.load(with_greedy(problem, 60)[None]) <= problem.limit
