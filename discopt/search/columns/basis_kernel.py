"""Reducing a lattice's basis, and listing its points near a target.

The reduction is PotLLL (Fontein, Schneider and Wagner, 2014). The listing is Schnorr and Euchner's (1994),
pruned as by Gama, Nguyen and Regev (2010). Rounding can only lose points: the ledger checks those found.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discopt.program.program import Floats
from discopt.runtime.jit import inlined, kernel

_WORTHWHILE = 0.99  # A vector moves up only if that shrinks the basis's potential to this share.
_REDUCED = 0.51  # A half, with room for rounding.
_PASSES = 8  # Over one vector: each removes as many digits of its excess as a float holds.


class Basis(NamedTuple):
    vectors: Floats
    """[size + 1, width] whole numbers. The last is the target, less some point of the lattice."""
    orthogonal: Floats
    """What is left of each vector beyond those before it."""
    squares: Floats
    """Their squared lengths."""
    shares: Floats
    """[size + 1, size] each vector in terms of the orthogonal ones."""


@inlined
def _shorten(basis: Basis, k: int) -> None:
    vectors, orthogonal, squares, shares = basis
    width = vectors.shape[1]
    for _ in range(_PASSES):
        for at in range(width):
            orthogonal[k, at] = vectors[k, at]
        for j in range(k):
            product = 0.0
            for at in range(width):
                product += orthogonal[k, at] * orthogonal[j, at]
            shares[k, j] = share = product / squares[j]
            for at in range(width):
                orthogonal[k, at] -= share * orthogonal[j, at]
        largest = 0.0
        for j in range(k - 1, -1, -1):
            if abs(shares[k, j]) > _REDUCED:
                times = np.rint(shares[k, j])
                largest = max(largest, abs(times))
                shares[k, j] -= times
                for at in range(width):
                    vectors[k, at] -= times * vectors[j, at]
                for at in range(j):
                    shares[k, at] -= times * shares[j, at]
        if largest < 2**10:  # The shares have then lost few digits.
            break
    squares[k] = 0.0
    for at in range(width):
        squares[k] += orthogonal[k, at] ** 2


@kernel
def reduce(basis: Basis, k: int, steps: int) -> int:
    """Go on from vector `k`; return where to go on next, which is past the target once all is reduced."""
    vectors, size = basis.vectors, len(basis.vectors) - 1
    while k <= size and steps > 0:
        steps -= 1
        _shorten(basis, k)
        square, potential, least, place = basis.squares[k], 1.0, _WORTHWHILE, k
        for j in range(k - 1 if k < size else -1, -1, -1):
            square += basis.shares[k, j] ** 2 * basis.squares[j]
            potential *= square / basis.squares[j]
            if potential < least:
                least, place = potential, j
        for j in range(k, place, -1):
            for at in range(vectors.shape[1]):
                vectors[j, at], vectors[j - 1, at] = vectors[j - 1, at], vectors[j, at]
        k = place + (place == k)
    return k


@kernel
def near(basis: Basis, radii: Floats, times: Floats, space: Floats, nodes: int) -> int:
    """Find the `times` to take each vector so as to come within the squared `radii` of the target.

    Radius `j` is for the part beyond the first `j` vectors. `space` is zeros, [size + 4, size + 1]. Returns
    the nodes that are left, negated if there is no such point; 0 if they ran out.
    """
    size = len(times)
    distances, steps, turns, stale = space[size], space[size + 1], space[size + 2], space[size + 3]
    for j in range(size):  # Row j holds the partial sums for its centre.
        space[j, size], stale[j] = basis.shares[size, j], size - 1
    k, is_fresh = size - 1, True
    while nodes > 1:
        nodes -= 1
        if is_fresh:
            for j in range(int(stale[k]), k, -1):
                space[k, j] = space[k, j + 1] - times[j] * basis.shares[j, k]
            if k:
                stale[k - 1] = max(stale[k - 1], stale[k], k)
            stale[k], times[k] = k, np.rint(space[k, k + 1])
            steps[k] = turns[k] = 1.0 if space[k, k + 1] >= times[k] else -1.0
        distances[k] = distances[k + 1] + (times[k] - space[k, k + 1]) ** 2 * basis.squares[k]
        is_fresh = distances[k] <= radii[k]
        if is_fresh:
            if k == 0:
                return nodes
            k -= 1
        else:
            k += 1
            if k == size:
                return -nodes
            times[k] += steps[k]
            turns[k] = -turns[k]
            steps[k] = turns[k] - steps[k]
            stale[k - 1] = max(stale[k - 1], k)
    return 0
