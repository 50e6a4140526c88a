"""What the GPU tests need of the machine, and programs that exercise every path of the kernels."""

import os
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from discopt.backends import Program
from discopt.testing import programs
from tests.backends.gpu.shim.fake_cupy import FakeCupy


def need(present, what):
    """Skip without it, except in CI on Linux, where nothing may be missing."""
    if not present:
        in_ci = os.environ.get("CI") == "true" and sys.platform == "linux"
        (pytest.fail if in_ci else pytest.skip)(f"{what} is missing")


def install_shim(setitem, **device):
    need(sys.platform == "linux" and shutil.which("g++"), "g++ on Linux")
    cupy = FakeCupy(**device)
    setitem(sys.modules, "cupy", cupy)
    return cupy


def crowded(size=240):
    """Products, short and long rows, conflicts, groups with slots, and a permutation, all at once."""
    random = np.random.default_rng(0)
    short = sparse.random_array((size // 4, size), density=3 / size, rng=random).ceil()
    long = random.integers(0, 9, (1, size))
    groups = np.vstack([np.kron(np.eye(10), np.ones(4)), np.tile(np.eye(4), 10) * random.integers(1, 5, 40)])
    placed = sparse.block_diag(
        [groups, programs.permutation().rows, np.ones((1, 2)), np.zeros((0, size - 58))]
    )
    rows = sparse.vstack([short, long, placed])
    lower = np.concatenate([np.full(size // 4 + 1, -np.inf), np.ones(10), np.zeros(4), np.ones(8), [0]])
    upper = np.concatenate([np.full(size // 4, 2), [size], np.ones(10), np.full(4, 8), np.ones(9)])
    graph = programs.sparse_graph(size)
    return replace(Program.build(graph.linear, rows, lower, upper), quadratic=graph.quadratic)


def dense(entry, size=70):
    """All pairs, each `entry` times a small odd number, with groups and a row."""
    random = np.random.default_rng(0)
    products = np.triu(entry * (2 * random.integers(-4, 4, (size, size)) + 1), 1)
    products[0, -1] = 1
    rows = np.vstack([np.arange(size) // 5 == np.arange(4)[:, None], random.integers(1, 9, size)])
    return Program.build(np.zeros(size), rows, [1] * 4 + [0], [1] * 4 + [2 * size], products=products)
