"""The local searches against enumeration, on rows of every shape that they treat in a way of its own."""

import itertools

import numpy as np
import pytest
from scipy import sparse

import discopt
from discopt.program.face import Face
from discopt.search.local.chains import ChainWalk
from discopt.search.local.covers import CoverWalk, find_covering
from discopt.search.local.layout import Layout
from discopt.search.local.terrain import find_terrain
from discopt.search.local.weighting import WeightingWalk


def face_of(cost, rows, lower, upper, high, products=None, integral=True):
    size, rows = len(cost), sparse.csr_array(np.array(rows, dtype=float))
    return Face(
        cost=np.array(cost, dtype=float),
        quadratic=sparse.csr_array((size, size) if products is None else products, dtype=float),
        offset=3.0,
        rows=rows,
        lower=np.full(rows.shape[0], lower, dtype=float),
        upper=np.full(rows.shape[0], upper, dtype=float),
        tolerance=np.zeros(rows.shape[0]),
        low=np.zeros(size),
        high=np.full(size, high, dtype=float),
        integral=np.full(size, integral),
        auxiliary=np.zeros(size, dtype=bool),
        lift=None,
        bits=None,
    )


def grid(low, high):
    return np.array(list(itertools.product(*map(np.arange, low, high + 1))), dtype=float)


def values(face, points):
    """Infinite where a point is not feasible."""
    sums = points @ face.rows.T
    fits = ((sums >= face.lower - 1e-6) & (sums <= face.upper + 1e-6)).all(axis=1)
    fits &= ((points >= face.low - 1e-6) & (points <= face.high + 1e-6)).all(axis=1)
    fits &= (points == points.round())[:, face.integral].all(axis=1)
    worth = face.offset + points @ face.cost + (points @ face.quadratic * points).sum(axis=1) / 2
    return np.where(fits, worth, np.inf)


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


def assert_reaches(walk, face, optimum):
    for _ in range(40):
        walk.advance(20_000)
        broken, value = walk.standing
        if not broken:
            assert values(face, walk.best()[None])[0] == pytest.approx(value)
            if value <= optimum + 1e-6:
                return
        walk.vary()
    pytest.fail(f"ended at {walk.standing}, not {optimum}")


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


@pytest.mark.parametrize("kind", [WeightingWalk, ChainWalk])
def test_walks_reach_the_optimum_of_mixed_models(kind):
    for seed in range(60):
        face = mixed_face(seed)
        layout = Layout(find_terrain(face))
        optimum = values(face, grid(face.low, face.high)).min()
        assert_reaches(kind(layout, layout.terrain.low, seed, seed), face, optimum)


@pytest.mark.parametrize("kind", [WeightingWalk, ChainWalk])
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


@pytest.mark.parametrize("seed", range(12))
def test_covers_and_packings_in_any_spelling(seed):
    random = np.random.default_rng(seed)
    rows = np.array([random.permutation(12) < random.integers(2, 5) for _ in range(18)]) * 1
    lower = np.where(random.random(18) < seed % 3 / 2, rows.sum(axis=1) - 1, 1)
    cost = random.integers(1, 2 + 9 * (seed % 2), 12)
    turned, negated = random.choice([-1, 1], 12), random.random(18) < 0.5
    rows, lower = rows * turned, lower - rows @ (turned < 0)
    sides = np.where(negated, -np.inf, lower), np.where(negated, -lower, np.inf)
    face = face_of(cost * turned, np.where(negated[:, None], -rows, rows), *sides, 1)
    start = random.integers(0, 2, 12) if seed > 5 else None
    optimum = values(face, grid(face.low, face.high)).min()
    assert_reaches(CoverWalk(find_covering(face), start, seed), face, optimum)


@pytest.mark.parametrize(
    ("cost", "rows", "lower", "upper"),
    [
        ([1, 1, 1, 1], [[1, 1, 1, 1]], 2, np.inf),
        ([1, 1, 1], [[1, 1, 1]], 1, 1),
        ([1, 1, -1], [[1, 1, 1]], 1, np.inf),
        ([1, 1, 1], [[1, 1, 0], [0, -1, 1]], [1, 0], np.inf),
        ([1, 1, 1], [[2, 1, 1]], 2, np.inf),
    ],
)
def test_what_is_no_cover_is_not_taken_for_one(cost, rows, lower, upper):
    assert find_covering(face_of(cost, rows, lower, upper, 1)) is None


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
