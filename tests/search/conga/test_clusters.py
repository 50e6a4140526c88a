"""Contracting a quadratic program to clusters, and the descent on them."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from discopt import Conga, models
from discopt.backends import Program, Samples
from discopt.search.conga.clusters import contract


def torus(side, rng):
    nodes = np.arange(side * side).reshape(side, side)
    ends = np.tile(nodes.ravel(), 2), np.concatenate([np.roll(nodes, 1, axis).ravel() for axis in (0, 1)])
    return sparse.csr_array((rng.choice([-1, 1], 2 * side * side), ends))


@pytest.mark.parametrize("count", [2, 3, 70])
def test_clusters_keep_every_value_and_hold_their_parents(count):
    rng = np.random.default_rng(count)
    program = Program.build(rng.normal(size=36), products=torus(6, rng) * 0.3, offset=7)
    strips = rng.integers(0, 2, (count, 6), np.uint8).repeat(6, axis=1)
    parents = strips ^ rng.integers(0, 2, 36, np.uint8)
    clusters = contract(program, parents)
    every = np.array(list(itertools.product([0, 1], repeat=clusters.program.size)), np.uint8)
    restored = clusters.restore(Samples(every, *clusters.program.evaluate(every)))
    assert restored.values == pytest.approx(program.evaluate(restored.points).values)
    assert np.array_equal(clusters.restore(Samples(clusters.parents, None, None)).points, parents[:64])


def test_parents_with_nothing_in_common_give_no_clusters():
    program = Program.build(np.ones(40), products=sparse.eye_array(40, k=1))
    assert contract(program, np.array([np.zeros(40), np.arange(40) % 2], np.uint8)) is None


def test_the_descent_on_clusters_gains_on_a_lattice_and_repeats_on_any_number_of_threads():
    model = models.ising(torus(40, np.random.default_rng(0)))
    method = Conga(exact=False, sweeps=False, presolve=False, generations=12)
    runs = [model.solve("cpu", method=method, seed=0, threads=count, progress=False) for count in (1, 2)]
    one, two = ((run.objective, {each.name: each.turns for each in run.effort}) for run in runs)
    assert one == two
    assert any(each.name == "cluster descent" and each.gains for each in runs[0].effort)
