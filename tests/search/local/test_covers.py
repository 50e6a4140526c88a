"""The searches for covers and packings, against enumeration and optima that are known by construction."""

import numpy as np
import pytest

import discopt
from discopt.search.local.covering import find_covering
from discopt.search.local.covers import CoverWalk
from discopt.search.local.drift import DriftWalk
from discopt.search.local.plateaus import PlateauWalk, conflict_bits
from tests.search.local.faces import assert_reaches, face_of, grid, values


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
    if seed % 2 == 0:
        assert_reaches(DriftWalk(find_covering(face), None, 0.9, 1e5, seed), face, optimum)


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


def packing_of(edges, size):
    rows = np.zeros((len(edges), size))
    np.put_along_axis(rows, edges, 1, axis=1)
    return face_of([-2] * size, rows, -np.inf, 1, 1)


def plateau_walk(face, seed):
    covering = find_covering(face)
    return PlateauWalk(covering, conflict_bits(covering), seed, seed)


@pytest.mark.parametrize("seed", range(8))
def test_plateaus_lead_to_the_largest_packing(seed):
    edges = np.argwhere(np.triu(np.random.default_rng(seed).random((13, 13)) < 0.1 * (seed + 1), 1))
    face = packing_of(edges, 13)
    assert_reaches(plateau_walk(face, seed), face, values(face, grid(face.low, face.high)).min())


def test_a_count_of_conflicts_that_wraps_around_breaks_no_row():
    star = np.column_stack([np.zeros(256, dtype=int), 1 + np.arange(256)])
    face = packing_of(star, 257)
    walk = plateau_walk(face, 0)
    walk.advance(2_000_000)
    assert values(face, walk.best()[None])[0] == walk.standing[1] == face.offset - 2 * 256


def solved_by(model, target):
    result = model.solve(method=discopt.Conga(exact=False), target=target, seed=0, progress=False)
    return result.objective, [effort.name for effort in result.effort]


def test_a_planted_clique_is_found():
    random = np.random.default_rng(0)
    apart, planted = np.triu(random.random((300, 300)) < 0.5, 1), random.permutation(300) < 18
    a, b = np.nonzero(apart & ~np.outer(planted, planted))
    x = discopt.Binary("x", 300)
    objective, operators = solved_by(discopt.Model().maximize(x.sum()).subject_to(x[a] + x[b] <= 1), 18)
    assert objective == 18 and "plateau search" in operators and "row weighting" not in operators


def test_a_torus_in_any_order_is_covered_by_half_its_nodes():
    nodes = np.random.default_rng(0).permutation(900).reshape(30, 30)
    a, b = np.tile(nodes.ravel(), 2), np.append(np.roll(nodes, 1, 0), np.roll(nodes, 1, 1))
    x = discopt.Binary("x", 900)
    objective, operators = solved_by(discopt.Model().minimize(x.sum()).subject_to(x[a] + x[b] >= 1), 450)
    assert objective == 450 and "plateau search" not in operators
