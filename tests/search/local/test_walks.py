"""The local searches against enumeration, on rows of every shape that they treat in a way of its own."""

import numpy as np
import pytest

import discopt
from discopt.search.local.chains import ChainWalk
from discopt.search.local.charts import Layout
from discopt.search.local.terrain import find_terrain, split_rows
from discopt.search.local.ties import tie_bits
from discopt.search.local.weighting import FORGETFUL, MANNERS, WeightingWalk
from tests.search.local.faces import assert_reaches, face_of, grid, values


def weighting_walk(layout, start, manner, seed):
    return WeightingWalk(layout, start, (*MANNERS[manner % 5 :], FORGETFUL, *MANNERS), seed)


def mixed_face(seed):
    """Bits with products, integers, equalities that define some, and columns in one row only."""
    random = np.random.default_rng(seed)
    high = np.array([1, 1, 1, 1, 1, 3, 4, random.integers(1, 5), 1])
    rows = random.integers(-2, 3, (5, 9)) * (random.random((5, 9)) < 0.5)
    rows[:, 7:] = 0
    rows[0, 7], rows[1, 8] = random.choice([-2, -1, 1], 2)
    sums, kind = rows @ random.integers(0, high + 1), random.integers(0, 4, 5)
    lower = np.choose(kind, [sums, -np.inf, sums, sums - 1])
    products = np.zeros((9, 9))
    products[:4, :4] = np.triu(random.integers(-3, 4, (4, 4)), 1) * (seed % 2)
    cost = random.integers(-6, 7, 9) * (np.arange(9) == 6 if seed % 6 == 0 else 1)
    upper = np.choose(kind, [sums, sums, np.inf, sums + 1])
    return face_of(cost, rows, lower, upper, high, products + products.T)


def test_a_terrain_has_the_optimum_and_the_values_of_its_face():
    softened = substituted = 0
    for seed in range(120):
        face = mixed_face(seed)
        terrain = find_terrain(face)
        points = grid(terrain.low, terrain.high)
        points = points[((points @ terrain.sides.T <= terrain.bound) | (terrain.fine > 0)).all(axis=1)]
        worth = terrain.offset + points @ terrain.cost + (points @ terrain.quadratic * points).sum(axis=1) / 2
        worth += np.maximum(points @ terrain.sides.T - terrain.bound, 0) @ terrain.fine
        assert worth.min() == values(face, grid(face.low, face.high)).min()
        some = slice(None, None, len(points) // 5 + 1)
        assert values(face, np.array([terrain.complete(z) for z in points[some]])) == pytest.approx(
            worth[some]
        )
        softened += terrain.fine.any()
        substituted += face.size - terrain.size > np.count_nonzero(terrain.fine)
    assert softened > 20 and substituted > 20


@pytest.mark.parametrize("kind", [weighting_walk, ChainWalk])
def test_walks_reach_the_optimum_of_mixed_models(kind):
    for seed in range(60):
        face = mixed_face(seed)
        layout = Layout(find_terrain(face))
        optimum = values(face, grid(face.low, face.high)).min()
        assert_reaches(kind(layout, layout.terrain.low, seed, seed), face, optimum)


@pytest.mark.parametrize("kind", [weighting_walk, ChainWalk])
def test_a_continuous_maximum_comes_down_to_the_best_split(kind):
    sizes = np.random.default_rng(0).random(10) * 9
    rows = [[*sizes, -1], [*-sizes, -1]]
    face = face_of(
        [0] * 10 + [1], rows, -np.inf, [0, -sizes.sum()], [1] * 10 + [90], None, [True] * 10 + [False]
    )
    loads = grid(np.zeros(10), np.ones(10)) @ sizes
    layout = Layout(find_terrain(face))
    optimum = face.offset + np.maximum(loads, sizes.sum() - loads).min()
    assert_reaches(kind(layout, layout.terrain.low, 0, 0), face, optimum)


def test_a_planted_colouring_is_found_and_the_run_repeats():
    random = np.random.default_rng(0)
    planted, (a, b) = random.integers(0, 4, 120), random.integers(0, 120, (2, 700))
    a, b = a[planted[a] != planted[b]], b[planted[a] != planted[b]]
    x = discopt.Binary("x", (120, 4))
    model = discopt.Model().minimize(x[:, 0].sum()).subject_to(x.sum(axis=1) >= 1, x[a] + x[b] <= 1)
    method = discopt.Conga(generations=6, exact=False)
    one, two = (model.solve(method=method, seed=1, threads=threads, progress=False) for threads in (1, 2))
    assert "row weighting" in [effort.name for effort in one.effort]
    assert (one[x][a] + one[x][b]).max() == 1 and (one[x] == two[x]).all()
    without = model.solve(method=discopt.Conga(generations=1, sweeps=False), progress=False)
    assert "row weighting" not in [effort.name for effort in without.effort]


def test_tying_bits_keeps_feasibility_and_values():
    outcomes = set()
    for seed in range(40):
        random = np.random.default_rng(seed)
        clauses = np.array([random.permutation(8) < 2 for _ in range(10)])
        rows = np.vstack([np.kron(np.eye(4), [1, 1]), -1 * clauses])
        turned = random.choice([-1, 1], 8)
        upper = np.append([1] * 4, [-1] * 10) - rows @ (turned < 0)
        face = face_of(random.integers(1, 9, 8) * turned, rows * turned, -np.inf, upper, 1)
        tied = tie_bits(split_rows(face))
        points = grid(tied.low, tied.high)
        fits = (points @ tied.sides.T <= tied.bound).all(axis=1)
        worth = np.where(fits, [tied.value(point) for point in points], np.inf)
        assert (values(face, np.array([tied.complete(point) for point in points])) == worth).all()
        assert tied.size < 8 and fits.any() == (values(face, grid(face.low, face.high)).min() < np.inf)
        outcomes.add(fits.any())
    assert outcomes == {True, False}
