"""The non-linear part of a `Program`: sums that feed templates that feed further sums."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from discopt.numerics.arrays import Floats, Indices, Mask

if TYPE_CHECKING:
    from discopt.program.formula import Formula


@dataclass(frozen=True, eq=False)
class Wrapped:
    """A user's batched torch callable as a template: its arguments are the flattened input."""

    function: Callable[[Any], Any]
    """Maps a tensor (agents, *shape) to (agents,), and raises `ModelError` if the user's does not."""
    shape: tuple[int, ...]
    on_host: Callable[[Floats], Floats]
    """The same on a NumPy array (agents, *shape)."""

    def evaluate(self, arguments: Floats) -> Floats:
        """[arity, ...] -> [...]"""
        batch = arguments.reshape(len(arguments), -1).T
        return self.on_host(batch.reshape(len(batch), *self.shape)).reshape(arguments.shape[1:])


class Layer(NamedTuple):
    """One template applied many times: term k is ``template(*sums[arguments[k]])``."""

    template: Formula | Wrapped
    arguments: Indices
    """[terms, arity] indices of inner sums."""
    feed: sparse.csc_array
    """[sums, terms] the weight with which each term enters each sum."""


class Pairs(NamedTuple):
    """Entry k adds ``weight[k] * x[first[k]] * x[second[k]]`` to sum ``target[k]``; first < second."""

    target: Indices
    first: Indices
    second: Indices
    weight: Floats


@dataclass(frozen=True, eq=False)
class Network:
    """Sums of the form ``constant + linear @ x + pairs + fed terms``.

    With m rows in the program, sum r < m is added to row r, sum m to the objective, and the rest are
    inner sums, which templates read. The first m + 1 have no constant and no linear part of their own.
    A layer reads only sums that no later layer, nor itself, feeds. A point at which any term is not
    finite is infeasible; such a term counts as 0 in the sums it feeds.
    """

    constant: Floats
    linear: sparse.csr_array
    """[sums, variables]"""
    pairs: Pairs
    layers: tuple[Layer, ...]

    @classmethod
    def empty(cls, rows: int, variables: int) -> Network:
        none = np.zeros(0, dtype=np.int64)
        pairs = Pairs(none, none, none, np.zeros(0))
        return cls(np.zeros(rows + 1), sparse.csr_array((rows + 1, variables)), pairs, ())

    @property
    def nonzeros(self) -> int:
        terms = sum(layer.arguments.size + layer.feed.nnz for layer in self.layers)
        return int(self.linear.nnz + 2 * len(self.pairs.weight) + terms)

    @property
    def wraps_torch(self) -> bool:
        return any(isinstance(layer.template, Wrapped) for layer in self.layers)

    def forward(self, x: Floats) -> tuple[Floats, Mask]:
        """For x [variables, points]: every sum [sums, points], and where all terms are defined [points]."""
        sums = self.constant[:, None] + self.linear @ x
        target, first, second, weight = self.pairs
        for point, bits in enumerate(x.T if len(weight) else ()):
            sums[:, point] += np.bincount(target, weight * bits[first] * bits[second], len(sums))
        defined = np.ones(x.shape[1], dtype=bool)
        for template, arguments, feed in self.layers:
            terms = template.evaluate(sums[arguments.T])
            finite = np.isfinite(terms)
            defined &= finite.all(axis=0)
            sums += feed @ np.where(finite, terms, 0.0)
        return sums, defined
