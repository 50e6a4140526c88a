"""Structure, crossing, the elite and the genes, each on its own."""

import numpy as np
import pytest

from benchmarks import generators
from benchmarks.search.invariance import rewritten
from discopt.backends.jobs import Samples
from discopt.lowering.lower import lower
from discopt.program.program import Program
from discopt.program.structure import find_structure
from discopt.search.conga.crossing import Crossing
from discopt.search.conga.genes import GenePool
from discopt.search.elite import Elite


@pytest.mark.parametrize(
    ("model", "groups", "permutations", "conflicts"),
    [
        (generators.gap(12, agents=3), 12, [], False),
        (generators.qap(5), 5, [(5, 5)], False),
        (generators.clique(20), 0, [], True),
    ],
)
def test_structure_is_found_in_shuffled_and_scaled_rows(model, groups, permutations, conflicts):
    plain, _ = rewritten(lower(model).program, shuffle=True, row_scale=1e6)
    structure = find_structure(lower(plain).program)
    assert structure.group_count == groups
    assert [square.shape for square in structure.permutations] == permutations
    assert (structure.conflicts == conflicts).all()


def test_crossing_takes_the_better_of_each_patch():
    program = Program.build([-1, -2, -5, -3], [[1, 1, 0, 0], [0, 0, 1, 1]], upper=1)
    parents = np.array([[1, 0, 1, 0], [0, 1, 0, 1]], dtype=np.uint8)
    child, change = Crossing(program).improve(parents[0], parents[1:])
    assert (child.tolist(), change) == ([0, 1, 1, 0], -1)


def test_crossing_reports_its_exact_change():
    program = lower(generators.maxcut(400, degree=2, signed=True)).program
    parents = np.random.default_rng(0).integers(0, 2, (4, 400), dtype=np.uint8)
    child, change = Crossing(program).improve(parents[0], parents[1:])
    values = program.evaluate(np.stack([parents[0], child])).values
    assert values[1] - values[0] == change < 0


def test_the_elite_keeps_the_best_and_only_distinct_feasible_points():
    rng = np.random.default_rng(0)
    program = Program.build(rng.normal(size=8), [np.ones(8)], upper=4)
    elite, points = Elite(program), rng.integers(0, 2, (300, 8), dtype=np.uint8)
    for point in points:
        elite.admit(point[None], program.evaluate(point[None]).values)
    values, violations = program.evaluate(points)
    assert elite.best == pytest.approx(values[violations == 0].min())
    assert len(np.unique(elite.points, axis=0)) == len(elite) == 16 and elite.points.sum(axis=1).max() <= 4


@pytest.mark.parametrize("evolves", [True, False])
def test_selection_finds_a_temperature_outside_the_first_range(evolves):
    rng, pool = np.random.default_rng(0), GenePool(evolves)
    for _ in range(40):
        genomes = pool.draw(16, 1.0, True, rng)
        pool.record(genomes, Samples(None, np.abs(np.log(genomes["temperature"] / 5)), np.zeros(16)))
    assert (3 < np.median(pool.draw(16, 1.0, False, rng)["temperature"]) < 8) == evolves
