"""The forcing search against enumeration, and on counters that single flips cannot move."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import discopt
from discopt.search.local import forcing
from discopt.search.local.forcing import MANNERS, ForcingWalk
from discopt.search.local.literals import literals_of
from tests.search.local.faces import assert_reaches, face_of, grid, values


def random_face(seed, size=12):
    """Clauses of every length beside weighted rows and equalities, all of which one point meets."""
    random = np.random.default_rng(seed)
    rows = np.array([random.permutation(size) < random.integers(1, 6) for _ in range(16)]) * 1
    rows *= random.choice([-1, 1], rows.shape)
    rows[:4] *= random.integers(1, 5, (4, size))
    sums = rows @ random.integers(0, 2, size)
    lower, upper = np.minimum(1 + np.minimum(rows, 0).sum(axis=1), sums), np.full(16, np.inf)
    lower[:4], upper[:2] = sums[:4], sums[:2] + seed % 2
    return face_of(random.integers(-6, 7, size) * (seed % 7 > 0) / 4, rows, lower, upper, 1)


def walk_on(face, seed):
    return ForcingWalk(literals_of(face), face.low, MANNERS[seed % len(MANNERS)], seed)


@pytest.mark.parametrize("room", [4000, 3])
def test_it_reaches_the_optimum_however_little_it_may_remember(room, monkeypatch):
    monkeypatch.setattr(forcing, "_LEARNT", room)
    for seed in range(60):
        face = random_face(seed)
        assert_reaches(walk_on(face, seed), face, values(face, grid(face.low, face.high)).min())


@pytest.mark.parametrize("seed", range(10))
def test_products_become_clauses_of_the_same_value(seed):
    random, face = np.random.default_rng(seed), random_face(seed)
    products = np.triu(random.normal(size=(12, 12)) * (random.random((12, 12)) < 0.3), 1)
    face = replace(face, quadratic=sparse.csr_array(products + products.T))
    model, points = literals_of(face), grid(face.low, face.high)
    worth = values(face, points)
    for point, value in zip(points[worth < np.inf], worth[worth < np.inf], strict=True):
        true = 2 * np.arange(len(model.price) // 2) + model.extend(point).astype(int)
        assert model.offset + model.price[true].sum() == pytest.approx(value)
    walk = walk_on(face, seed)
    walk.advance(1_000_000)
    assert values(face, walk.best()[None])[0] == pytest.approx(worth.min())


def test_soft_clauses_that_were_multiplied_out_are_found_again():
    ring = np.roll(np.eye(6), 1, axis=1)  # The sum of (1 - x[i]) * (1 - x[i + 1]), less 6.
    face = face_of([-2] * 6, [[1] * 6], 1, np.inf, 1, ring + ring.T)
    assert literals_of(face).offset == face.offset - 6


def test_it_goes_on_from_a_point_that_it_is_given():
    face = random_face(1)
    points = grid(face.low, face.high)
    worth = values(face, points)
    walk, worst = walk_on(face, 0), np.where(worth < np.inf, worth, -np.inf).argmax()
    walk.stand_on(points[worst])
    assert walk.standing == (0, worth[worst]) and worth[worst] > worth.min()
    assert_reaches(walk, face, worth.min())


def test_four_pigeons_find_no_place_in_three_holes():
    rows = np.vstack([np.kron(np.eye(4), np.ones(3)), np.kron(np.ones(4), np.eye(3))])
    walk = walk_on(face_of([1] * 12, rows, [1] * 4 + [0] * 3, [3] * 4 + [1] * 3, 1), 0)
    walk.advance(1_000_000)
    assert walk.standing == (np.inf, np.inf)


def test_a_unary_counter_is_carried_along():
    cost = np.random.default_rng(0).permutation(40) + 1
    x, reached = discopt.Binary("x", 40), discopt.Binary("reached", (41, 9))
    now, before = reached[1:], reached[:-1]
    model = discopt.Model().minimize(cost @ x)
    model.subject_to(reached[0, 1:] == 0, reached[:, 0] == 1, reached[-1, -1] == 1)
    model.subject_to(now <= before + x[:, None], now[:, 1:] <= before[:, :-1])
    result = model.solve(method=discopt.Conga(exact=False, generations=4), seed=0, progress=False)
    assert result.objective == sum(range(9))
    assert "forced flips" in [effort.name for effort in result.effort]
