"""What a `MomentumJob` measures at its samples. Batches are [seats, agents], and units are `Scaled`'s."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse

from discopt.backends.precision import SINGLE_INTEGERS
from discopt.backends.scaled import Scaled, scale
from discopt.backends.torch.bit_product import BitProduct
from discopt.backends.torch.device import Device
from discopt.backends.torch.matrix import Matrix, weighted_sum
from discopt.backends.torch.resident import Evaluator, Point
from discopt.backends.torch.seating import Seating
from discopt.numerics.csr import per_row
from discopt.program.program import Program
from discopt.program.structure import Structure

_SINGLE_ROUNDING = 1e-6  # Without float64, a row this share past its bound is left to the host to judge.


class Reading(NamedTuple):
    value: torch.Tensor
    """[agents] without the offset; 0 where it is undefined, which counts as a violation."""
    violation: torch.Tensor | None
    """[agents] absent if nothing can be broken."""
    field: torch.Tensor | None
    """The gradient of the products, if there are any and no network."""
    excess: torch.Tensor | None
    """[sides, agents] float32."""
    clashes: torch.Tensor | None = None
    """In place of `excess`: how many variables at 1 each variable is in conflict with."""
    point: Point | None = None
    """With a network."""


class Differences:
    """Exact one-variable differences in the weighted excess, for any coefficients, by one sparse product.

    A *level* is the entries of one side that have one size a. A step of a that ends at the excess e changes
    ``max(e, 0)`` by ``a * clip(e / a, 0, 1)``, and one that begins there by ``a * clip(e / a + 1, 0, 1)``.
    """

    def __init__(self, matrix: sparse.csr_array, device: Device) -> None:
        sizes, side = np.abs(matrix.data), np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        largest = per_row(np.maximum, sizes, matrix.indptr)
        # Level k is side k's largest entries; only the others have to be sorted.
        level, lesser = side.copy(), np.flatnonzero(sizes < largest[side])
        others, which = np.unique(side[lesser] + 1j * sizes[lesser], return_inverse=True)
        level[lesser] = len(largest) + which
        self.count = count = len(largest) + len(others)
        self.side = None
        if len(others):
            self.side = device.tensor(np.concatenate([np.arange(len(largest)), others.real]), torch.int64)
        size = np.concatenate([np.where(largest > 0, largest, 1.0), others.imag]).clip(1e-30)
        self.inverse = None if (size == 1).all() else device.tensor(1 / size[:, None])
        self.offsets = device.tensor([[[0.0]], [[1.0]]])
        by_variable = sparse.csr_array((matrix.data, (matrix.indices, level)), (matrix.shape[1], count))
        a, at, starts = by_variable.data, by_variable.indices, by_variable.indptr
        from_zero, from_one = (
            sparse.csr_array((a, at + count * rising, starts), (matrix.shape[1], 2 * count))
            for rising in (a > 0, a < 0)
        )
        self.spread = Matrix(sparse.vstack([from_zero, from_one], format="csr"), device)

    def __call__(self, x: torch.Tensor, excess: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
        if self.side is not None:
            excess, weights = excess.index_select(0, self.side), weights.index_select(0, self.side)
        shares = torch.add(excess if self.inverse is None else excess * self.inverse, self.offsets)
        both = self.spread @ shares.clamp_(0, 1).mul_(weights).flatten(0, 1)
        from_zero, from_one = both.chunk(2)
        return from_zero.lerp_(from_one, x)


class Landscape:
    """`evaluator` is given if the program has a network."""

    def __init__(
        self, program: Program, structure: Structure, device: Device, evaluator: Evaluator | None
    ) -> None:
        self.program, self.device, self.evaluator = program, device, evaluator
        self.scaled = scaled = scale(program, structure)
        self.seating = seating = Seating(structure, device)
        self.linear = device.tensor(seating.seated(scaled.linear))
        self.products = self.conflicts = None
        self._differences: Differences | None = None
        self.sides = sides = len(scaled.curved)
        self._matrix = matrix = seating.columns(scaled.sides.matrix)
        if evaluator is not None:
            self._load_curves(scaled)
            return
        if scaled.quadratic.nnz:
            self.products = BitProduct(seating.square(scaled.quadratic), 1 / scaled.unit, device)
        if not sides:
            return
        bound, exact = scaled.sides.bound, _fits_single(program, scaled)
        if device.basic and not exact:
            bound = bound + _SINGLE_ROUNDING * (1 + np.abs(bound))
        self.dtype = torch.float32 if exact else device.wide
        self.activity, self.bound = (
            Matrix(matrix, device, self.dtype),
            device.tensor(bound[:, None], self.dtype),
        )
        self.gravity = device.tensor(scaled.gravity)
        if (pairs := scaled.conflicts()) is not None:
            self.conflicts = BitProduct(seating.square(pairs), 1.0, device)

    def _load_curves(self, scaled: Scaled) -> None:
        device, wide = self.device, self.device.wide
        self.row = device.tensor(scaled.sides.row, torch.int64)
        self.per_unit, self.bound, self.curved = (
            device.tensor(part[:, None], wide)
            for part in (1 / scaled.side_unit, scaled.sides.bound, scaled.curved)
        )
        straight = sparse.diags_array(1.0 * ~scaled.curved, shape=(self.sides,) * 2) @ self._matrix
        self.curved_columns = Matrix((self._matrix - straight).T, device, wide)
        self._matrix = sparse.csr_array(straight)

    @property
    def differences(self) -> Differences:
        if self._differences is None:
            self._differences = Differences(self._matrix, self.device)
        return self._differences

    def read(self, x: torch.Tensor, by_pairs: bool, with_slopes: bool = False) -> Reading:
        """`by_pairs` asks for `clashes`, where the sides are all `conflicts`."""
        seating = self.seating
        reading = self._polynomial(x, by_pairs) if self.evaluator is None else self._network(x, with_slopes)
        if not seating.groups:
            return reading
        ties = x[seating.singles :].sum(0).sub_(seating.groups)  # Rare, but such a sample has two ones.
        return reading._replace(violation=ties if reading.violation is None else reading.violation.add_(ties))

    def _polynomial(self, x: torch.Tensor, by_pairs: bool) -> Reading:
        value, field = weighted_sum(self.linear, x), None
        if self.products is not None:
            field = self.products @ x
            value.add_((field * x).sum(0), alpha=0.5)
        if not self.sides:
            return Reading(value, None, field, None)
        if by_pairs and self.conflicts is not None:
            clashes = self.conflicts @ x
            return Reading(value, (clashes * x).sum(0).mul_(0.5), field, None, clashes)
        excess = (self.activity @ x.to(self.dtype)).sub_(self.bound).float()
        return Reading(value, weighted_sum(self.gravity, excess.relu()), field, excess)

    def _network(self, x: torch.Tensor, with_slopes: bool) -> Reading:
        assert self.evaluator is not None
        point, excess = self.evaluator(self.seating.to_variables(x), with_slopes), None
        if self.sides:
            excess = point.activity.index_select(0, self.row).mul_(self.per_unit).sub_(self.bound).float()
        value = point.value.nan_to_num(0.0, 0.0, 0.0).div_(self.scaled.unit)
        return Reading(value, self.evaluator.violation(point), None, excess, None, point)

    def gradient(self, point: Point, pressure: torch.Tensor | None) -> torch.Tensor:
        """Of all but the objective's linear part, and of the curved sides weighted by `pressure`."""
        assert self.evaluator is not None and self.evaluator.network is not None and point.inner is not None
        seeds, unit = torch.zeros_like(point.inner.sums), self.scaled.unit
        seeds[-1].fill_(1 / unit)
        if pressure is not None:
            pressure = pressure * self.curved
            seeds.index_add_(0, self.row, pressure * self.per_unit)
        gradient = self.evaluator.network.backward(point.inner, seeds)
        gradient = self.seating.to_seats(gradient.add_(point.field - self.evaluator.linear, alpha=1 / unit))
        return gradient if pressure is None else gradient.add_(self.curved_columns @ pressure)


def _fits_single(program: Program, scaled: Scaled) -> bool:
    """Whether float32 gives the sign of every excess exactly."""
    rows, bound = program.rows, scaled.sides.bound
    if (rows.data % 1).any() or per_row(np.add, np.abs(rows.data), rows.indptr).max() >= SINGLE_INTEGERS:
        return False
    return bool((np.abs(bound) < SINGLE_INTEGERS).all() and (bound.astype(np.float32) == bound).all())
