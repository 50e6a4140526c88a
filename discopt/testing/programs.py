"""Small seeded programs, each with something that a backend could get wrong."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from discopt.program.network import Layer, Network, Pairs, Wrapped
from discopt.program.program import Floats, Program


def _numbers(seed: int, low: int, high: int, *shape: int) -> Floats:
    return np.random.default_rng(seed).integers(low, high, shape).astype(float)


def knapsack(size: int = 12) -> Program:
    weights = _numbers(1, 1, 30, 1, size)
    return Program.build(-_numbers(2, 1, 40, size), weights, upper=weights.sum() // 2, offset=7)


def quadratic() -> Program:
    """No rows."""
    return Program.build(
        _numbers(3, -9, 9, 12), products=_numbers(4, -5, 6, 12, 12) * _numbers(5, 0, 2, 12, 12)
    )


def separate_rows() -> Program:
    """An upper bound, a lower bound, an equality and a range, which share no variable."""
    rows = np.kron(np.eye(4), np.ones(3)) * [3, 5, 4, 2, 6, 3, 1, 2, 3, 4, -2, 5]
    return replace(
        Program.build(np.zeros(12), rows, [-np.inf, 6, 3, 1], [8, np.inf, 3, 4]),
        linear=quadratic().linear,
        quadratic=quadratic().quadratic,
    )


def cover() -> Program:
    """Rows that overlap, with fractions."""
    return Program.build(_numbers(6, 10, 90, 12) / 10, 0.1 * (_numbers(7, 0, 3, 15, 12) == 0), lower=0.1)


def assignment() -> Program:
    """Four one-hot groups that compete for three capacities."""
    loads = np.tile(np.eye(3), 4) * _numbers(8, 2, 7, 12)
    rows = np.vstack([np.kron(np.eye(4), np.ones(3)), loads])
    return Program.build(_numbers(9, 1, 20, 12), rows, [1] * 4 + [-np.inf] * 3, [1] * 4 + [7] * 3)


def permutation() -> Program:
    rows = np.vstack([np.kron(np.eye(4), np.ones(4)), np.tile(np.eye(4), 4)])
    products = np.kron(_numbers(10, 0, 5, 4, 4), _numbers(11, 0, 5, 4, 4))
    return Program.build(np.zeros(16), rows, 1, 1, products=products)


def uneven_groups() -> Program:
    """Groups of two, three and five beside two single variables, with products and a row of both signs."""
    owner = np.array([0, 1, 2, 3, 2, 1, 2, 0, 2, 1, 3, 2])
    rows = np.vstack([owner == np.arange(3)[:, None], _numbers(15, -6, 7, 12)])
    return replace(
        Program.build(np.zeros(12), rows, [1, 1, 1, -3], [1, 1, 1, 4]), quadratic=quadratic().quadratic
    )


def conflicts() -> Program:
    """An independent set."""
    pairs = np.argwhere(np.triu(_numbers(16, 0, 3, 12, 12) == 0, 1))
    return Program.build(-_numbers(17, 5, 20, 12), np.eye(12)[pairs].sum(axis=1), upper=1)


def dense(largest: int, size: int = 203) -> Program:
    """Products of all pairs, which a backend may multiply in few bits."""
    products = np.triu(2 * _numbers(18, 0, largest + 1, size, size) - largest, 1)
    return Program.build(-(products + products.T).sum(axis=0) / 2, products=products)


def edge_cases() -> dict[str, Program]:
    return {
        "one variable": Program.build([-1.0]),
        "one variable and a row": Program.build([1.0], [[2.0]], lower=1),
        "no objective": Program.build(np.zeros(3), [[1, 2, 3]], 3, 3),
        "an empty row": Program.build([1, -2, 3], [[0, 0, 0], [1, 1, 1]], upper=[0, 2]),
        "an empty row that is broken": Program.build([1, -2], [[0, 0]], lower=1),
        "a row without bounds": Program.build([1, -2], [[1, 1]]),
        "a variable in nothing": Program.build([0, -2, -1], [[0, 1, 1]], upper=1),
    }


def nested_formulas(nonlinear_row: bool = False) -> Program:
    """A knapsack, plus products, three logarithms, and a formula of two arguments that reads their sum."""
    import sympy

    from discopt.program.formula import Formula

    u, v = sympy.symbols("u v", real=True)
    linear = np.vstack([np.zeros((2, 12)), _numbers(12, 0, 4, 3, 12), np.zeros((1, 12))])
    logs = np.zeros((6, 3))
    logs[1], logs[5] = -9.0, 0.5
    last = np.array([[2.0 * nonlinear_row], [3], [0], [0], [0], [0]])
    layers = (
        Layer(Formula(sympy.log(u), [u]), np.array([[2], [3], [4]]), sparse.csc_array(logs)),
        Layer(
            Formula(sympy.sqrt(1 + u**2) * sympy.sin(v / 5), [u, v]),
            np.array([[5, 2]]),
            sparse.csc_array(last),
        ),
    )
    targets = np.array([3, 0 if nonlinear_row else 4])
    pairs = Pairs(targets, np.array([0, 2]), np.array([5, 7]), np.array([2.0, 3.0]))
    return replace(
        knapsack(), network=Network(np.array([0, 0, 1, 1, 1, 0.0]), sparse.csr_array(linear), pairs, layers)
    )


def undefined_points() -> Program:
    """Minimise a sum of logarithms: the lowest values lie next to points where they are undefined."""
    import sympy

    from discopt.program.formula import Formula

    u = sympy.Symbol("u", real=True)
    linear = np.vstack([np.zeros((1, 9)), np.kron(np.eye(3), [2, 3, 4])])
    feed = sparse.csc_array(np.vstack([np.full(3, 5.0), np.zeros((3, 3))]))
    layer = Layer(Formula(sympy.log(u), [u]), np.array([[1], [2], [3]]), feed)
    network = Network(np.zeros(4), sparse.csr_array(linear), _no_pairs(), (layer,))
    return Program.build(_numbers(13, 0, 3, 9), network=network)


def wrapped_callable() -> Program:
    """A knapsack, plus a callable that works on tensors and on arrays alike."""

    def cubic(x: Floats) -> Floats:
        return (x[:, :6].sum(1) - x[:, 6:].sum(1)) ** 3 / 4

    linear = sparse.csr_array(np.vstack([np.zeros((2, 12)), np.eye(12)]))
    layer = Layer(Wrapped(cubic, (12,), cubic), 2 + np.arange(12)[None], sparse.csc_array(np.eye(14)[:, 1:2]))
    return replace(knapsack(), network=Network(np.zeros(14), linear, _no_pairs(), (layer,)))


def sparse_graph(size: int) -> Program:
    """A spin glass with about eight neighbours to a variable."""
    random = np.random.default_rng(14)
    ends = tuple(random.integers(size, size=(2, 4 * size)))
    products = sparse.coo_array((random.choice([-2.0, 2.0], 4 * size), ends), shape=(size, size))
    return Program.build(-(products.sum(axis=0) + products.sum(axis=1)) / 2, products=products)


def _no_pairs() -> Pairs:
    nothing = np.zeros(0, dtype=int)
    return Pairs(nothing, nothing, nothing, np.zeros(0))
