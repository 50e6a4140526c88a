"""Small models on which a search of bits stalls, and nests that must not be multiplied out."""

import subprocess
import sys

import numpy as np
import pytest

import discopt
from discopt import Binary, Integer, Model, Permutation
from discopt.lowering.lower import lower
from discopt.program.face import find_face


def test_a_few_equalities_on_small_integers():
    k = Integer("k", 12, upper=[27, 13, 8, 22, 26, 10, 12, 5, 28, 29, 21, 18])
    rows = [
        [0, 25, 9, 0, 0, 0, 27, 0, 33, 0, 34, 0],
        [29, 0, 0, 6, 5, 29, 18, 5, 0, 0, 35, 7],
        [32, 0, 0, 0, 0, 0, 26, 0, 0, 0, 3, 22],
        [14, 27, 0, 23, 23, 26, 10, 0, 7, 0, 19, 0],
    ]
    model = Model().minimize([6, 14, 23, 7, 28, -3, -14, -38, 30, -19, 16, 23] @ k)
    assert model.subject_to(rows @ k == [1179, 1358, 1037, 2006]).solve(seed=0, threads=1).objective == 1154


def test_a_knapsack_with_a_soft_capacity():
    random = np.random.default_rng(7)
    weights = random.integers(50, 900, 40)
    values, capacity, x = weights + random.integers(0, 30, 40), int(weights.sum() * 0.4), Binary("x", 40)
    model = Model().maximize(values @ x - 3 * discopt.maximum(0, weights @ x - capacity))
    assert model.solve(seed=0, threads=1).objective == 8962


def test_one_wide_integer():
    k = Integer("k", lower=-(10**8), upper=10**8)
    assert Model().minimize((k - 12345678) ** 2).solve(seed=0, threads=1)[k] == 12345678


def flow_shop_entries(jobs, machines):
    times = Permutation("p", jobs) @ np.random.default_rng(0).integers(1, 99, (jobs, machines))
    done = {}
    for i, j in np.ndindex(jobs, machines):
        before = [done[at] for at in ((i - 1, j), (i, j - 1)) if at in done]
        done[i, j] = times[i, j] + (discopt.maximum(*before) if len(before) == 2 else sum(before))
    program = lower(Model().subject_to(done[jobs - 1, machines - 1] <= 1500)).program
    return program.nonzeros + find_face(program).nonzeros


def test_a_nest_of_maxima_costs_in_proportion_to_its_size():
    """Twice the machines make five thousand times the paths."""
    assert flow_shop_entries(20, 20) < 3 * flow_shop_entries(20, 10) < 200_000


def test_lowering_and_differentiating_load_no_sympy():
    script = """
import sys, discopt
from discopt.lowering.lower import lower
x = discopt.Binary("x", 30)
deep = x[0]
for i in range(40):
    deep = discopt.tanh(deep * (1 + i / 100) + x[i % 30] - 0.4)
model = discopt.Model().maximize(deep + discopt.log(1 + x.sum()) + (x * range(30)).max())
assert all(len(layer.template.gradient_tape.outputs) > 1 for layer in lower(model).program.network.layers)
assert "sympy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_lowering_refuses_what_memory_cannot_hold(monkeypatch):
    monkeypatch.setattr("discopt.numerics.rows.free_bytes", lambda: 1e8)
    x = Binary("x", 4000)
    model = Model().minimize(abs(x - x.mean()).sum())
    with pytest.raises(discopt.ModelError, match=r"16,000,000 coefficients.*0\.1 GB are free"):
        lower(model)
