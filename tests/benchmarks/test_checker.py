"""The scoreboard's own readers and checker, which must be right without help from discopt."""

from itertools import product

import numpy as np
import pytest

import discopt
from benchmarks.scoreboard import instances, readers
from benchmarks.scoreboard.problems import Polynomial
from benchmarks.scoreboard.solvers import FAMILIES
from discopt.lowering.lower import lower
from tests.layouts.samples import SAMPLES


@pytest.fixture
def read(tmp_path):
    def read(family, text):
        (tmp_path / "sample").write_text(text)
        return readers.read(family, tmp_path / "sample")

    return read


def values(problem, size):
    return [problem.value(np.array(point)) for point in product((0, 1), repeat=size)]


@pytest.mark.parametrize("layout", SAMPLES)
def test_checker_and_discopt_agree_at_every_point(read, tmp_path, layout):
    sample = SAMPLES[layout]
    problem, lowered = read(layout, sample.text), lower(discopt.read(tmp_path / "sample", layout))
    assert problem.value(np.ravel(sample.point)) == sample.value
    size = np.size(sample.point)
    judged = [lowered.judge(np.array(point, dtype=np.uint8)) for point in product((0, 1), repeat=size)]
    assert values(problem, size) == [None if value is None else lowered.sign * value for value in judged]


@pytest.mark.parametrize(
    ("family", "text", "expected"),
    [
        ("opb", "* two\nmin: +2 x1 -3 ~x1 x2 ;\n+1 x1 +1 x2 >= 1;\n", [None, -3, 2, 2]),
        ("maxsat", "p wcnf 2 3 9\n9 -1 -2 0\n4 1 0\n3 -1 2 0\n", [4, 4, 3, None]),
        ("maxsat", "h 1 2 0\n5 -2 0\n", [None, 5, 0, 5]),
        ("maxsat", "p cnf 2 2\n1 2 0\n1 0\n", [2, 1, 0, 0]),
        ("qplib", "a\nQBB\nminimize\n2\n1\n2 1 6\n1 # default\n1\n2 5\n10\n", [10, 15, 11, 19]),
        ("lp", "max\n a + [ 4 a * b ]/2\nst\n a + b >= 1\nbin\n a b\nend\n", [None, 0, 1, 3]),
    ],
)
def test_standard_formats(read, family, text, expected):
    assert values(read(family, text), 2) == expected


def test_whole_numbers_are_exact_and_decimals_are_forgiven_their_rounding():
    assert Polynomial([1, 1], [[10**10, 1]], upper=10**10).value(np.ones(2)) is None
    assert Polynomial([1, 1], [[0.1, 0.2]], upper=0.3).value(np.ones(2)) == 2


def test_only_points_of_bits_count():
    assert Polynomial([1, 1]).value(np.array([2, 0])) is None
    assert Polynomial([1, 1]).value(np.array([1])) is None


def test_published_knapsack_solutions_have_the_published_values(data):
    listed = instances.load()
    assert {instance.family for instance in [*listed, *instances.load(hard=True)]} == set(FAMILIES)
    for instance in (instance for instance in listed if instance.name.startswith("knapPI")):
        point = np.array(instance.path.read_text().strip().splitlines()[-1].split(), dtype=int)
        assert readers.read("knapsack", instance.path).value(point) == instance.best


@pytest.mark.parametrize("family", SAMPLES)
def test_checker_and_discopt_agree_on_a_public_file(data, family):
    instance = next(instance for instance in instances.load() if instance.family == family)
    problem = readers.read(family, instance.path, instance.index)
    result = discopt.read(instance.path, family, instance.index or 0).solve(
        target=instance.sign * 1e15, seed=0
    )
    assert problem.value(np.ravel(result["x"])) == pytest.approx(result.objective)
    assert result.sense == ("minimize" if instance.sign == 1 else "maximize")
