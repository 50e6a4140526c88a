"""Products stay factored, their matrices are found again, and swaps reach what enumeration does."""

import itertools

import numpy as np
import pytest

from discopt import Binary, Conga, Model, OneHot, Permutation, models
from discopt.lowering.lower import lower
from discopt.search.orders.matrices import matrices_of
from discopt.search.orders.swaps import Swaps
from tests.search.orders.helpers import alone, plane

SPELLINGS = {
    "outside": lambda p, f, d: (p * (f @ p @ d.T)).sum(),
    "outside, from the right": lambda p, f, d: ((f @ (p @ d.T)) * p).sum(),
    "balanced": lambda p, f, d: ((f.T @ p) * (p @ d.T)).sum(),
    "conjugated": lambda p, f, d: (f * (p @ d @ p.T)).sum(),
    "trace": lambda p, f, d: (f @ p @ d.T @ p.T).diagonal().sum(),
    "scaled and shifted": lambda p, f, d: (p * (2 * (f @ p @ d.T) + 6)).sum() / 2 - 3 * len(f),
}


def data(items, places, seed=0):
    random = np.random.default_rng(seed)
    return (random.integers(-3, 20, shape) for shape in ((items, items), (places, places), (items, places)))


def cost(flows, distances, linear, places):
    """For [..., items] places."""
    pairs = (flows * distances[places[..., :, None], places[..., None, :]]).sum(axis=(-2, -1))
    return pairs + linear[np.arange(len(flows)), places].sum(axis=-1)


@pytest.mark.parametrize("size", [6, 36])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_stays_small_and_gives_its_matrices_back(spelling, size):
    flows, distances, linear = data(size, size)
    p = Permutation("p", size)
    program = lower(Model().minimize(SPELLINGS[spelling](p, flows, distances) + (linear * p).sum())).program
    assert size < 10 or program.nonzeros < 3 * size**3
    orders = np.random.default_rng(1).permuted(np.tile(np.arange(size), (5, 1)), axis=1)
    points = np.eye(size, dtype=np.uint8)[orders].reshape(5, -1)
    expected = cost(flows, distances, linear, orders)
    assert program.evaluate(points).values == pytest.approx(expected)
    matrices = matrices_of(program)
    found = [matrices.value(matrices.grid.places(point)) for point in points]
    assert np.diff(found) == pytest.approx(np.diff(expected))


def test_a_product_in_a_row_stays_factored():
    flows, distances, _ = data(36, 36)
    p = Permutation("p", 36)
    program = lower(Model().subject_to(SPELLINGS["outside"](p, flows, distances) <= 5)).program
    assert program.nonzeros < 3 * 36**3
    bits = np.random.default_rng(0).integers(2, size=(36, 36))
    (row,) = np.flatnonzero(program.curved_rows)
    activity = program.activities(bits.reshape(1, -1))[1][0, row]
    assert activity - program.upper[row] == SPELLINGS["outside"](bits, flows, distances) - 5


def test_an_objective_that_is_no_product_of_matrices_is_left_to_the_sweeps():
    p = Permutation("p", 6)
    matrix = np.random.default_rng(0).integers(9, size=(36, 36))
    assert matrices_of(lower(Model().minimize(p.ravel() @ matrix @ p.ravel())).program) is None


@pytest.mark.parametrize("scale", [1, 1e-7, 1e6])
def test_swaps_find_the_best_permutation(scale):
    flows, distances, linear = data(8, 8)
    p = Permutation("p", 8)
    model = Model().maximize(SPELLINGS["outside"](p, scale * flows, distances) + (scale * linear * p).sum())
    best = cost(flows, distances, linear, np.array(list(itertools.permutations(range(8))))).max()
    assert alone(Swaps, model) == pytest.approx(scale * best)


@pytest.mark.parametrize("transposed", [False, True])
def test_swaps_use_spare_places(transposed):
    flows, distances, linear = data(5, 8)
    p = Binary("p", (8, 5)).T if transposed else Binary("p", (5, 8))
    model = Model().minimize(SPELLINGS["balanced"](p, flows, distances) + (linear * p).sum())
    model.subject_to(p.sum(axis=1) == 1, p.sum(axis=0) <= 1)
    orders = np.array(list(itertools.permutations(range(8), 5)))
    assert alone(Swaps, model) == cost(flows, distances, linear, orders).min()


@pytest.mark.parametrize("capacity", [100, 13])
def test_swaps_share_places_within_their_capacity(capacity):
    flows, distances, linear = data(8, 4)
    sizes, p = np.arange(2, 10), OneHot("p", (8, 4))
    model = Model().minimize(SPELLINGS["conjugated"](p, flows, distances) + (linear * p).sum())
    every = np.array(list(itertools.product(range(4), repeat=8)))
    fitting = every[(sizes @ np.eye(4)[every]).max(axis=1) <= capacity]
    best = cost(flows, distances, linear, fitting).min()
    assert alone(Swaps, model.subject_to(sizes @ p <= capacity)) == best


def test_a_planted_layout_is_found_alike_on_any_number_of_threads():
    # By the rearrangement inequality, nothing beats the greatest flows on the shortest distances.
    distances, order = plane(34), np.random.default_rng(0).permutation(34)
    flows = (200 - distances)[order][:, order]
    model = models.quadratic_assignment(flows, distances)
    one, two = (model.solve(seed=0, threads=n, method=Conga(generations=2), progress=False) for n in (1, 2))
    assert one.objective == two.objective == ((200 - distances) * distances).sum()
    assert np.array_equal(one["x"], two["x"])
