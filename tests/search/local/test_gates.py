"""Circuits of threshold gates: finding them in the rows, and searching their inputs."""

import numpy as np
import pytest

from discopt.search.local.circuit import find_circuit
from discopt.search.local.gates import GateWalk
from tests.search.local.faces import assert_reaches, face_of, grid, values

INPUTS, GATES, LABELS = 7, 5, 2
SIZE = INPUTS + GATES + LABELS


def network(seed, slack=0):
    """Each gate reads all before it, and the label chooses which output must be high."""
    random = np.random.default_rng(seed)
    planted, rows, upper = np.zeros(SIZE), [], []
    planted[:INPUTS], planted[-1] = random.integers(0, 2, INPUTS), 1
    for gate in range(INPUTS, INPUTS + GATES):
        weights, own = random.choice([-1, 1], SIZE) * (np.arange(SIZE) < gate), np.eye(SIZE)[gate]
        threshold = weights.sum() // 2
        planted[gate] = weights @ planted > threshold
        rows += [weights - 20 * own, 25 * own - weights]
        upper += [threshold + slack, 24 - threshold]
    for label in (-1, -2):
        weights = random.choice([-1, 1], SIZE) * (np.arange(SIZE) < SIZE - LABELS)
        rows.append(30 * np.eye(SIZE)[label] - weights)
        upper.append(30 - weights @ planted)
    rows = np.array([*rows, np.arange(SIZE) >= SIZE - LABELS])[:, (order := random.permutation(SIZE))]
    cost = random.integers(-9, 10, SIZE) * (np.arange(SIZE) < INPUTS + seed % 3)
    return face_of(cost[order], rows, [-np.inf] * len(upper) + [1], [*upper, 1], 1)


@pytest.mark.parametrize("seed", range(12))
def test_the_walk_reaches_the_cheapest_inputs(seed):
    face = network(seed)
    circuit = find_circuit(face)
    assert len(circuit.gates) == GATES + 1  # One of two labels is the other's negation.
    optimum = values(face, grid(face.low, face.high)).min()
    assert_reaches(GateWalk(circuit, np.inf, seed, seed), face, optimum)
    hopeless = GateWalk(circuit, optimum, seed, seed)
    hopeless.advance(20_000)
    assert hopeless.standing == (np.inf, np.inf)


def test_a_bit_that_its_rows_leave_free_is_no_gate():
    assert find_circuit(network(0, slack=1)) is None
