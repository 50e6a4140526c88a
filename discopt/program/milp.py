"""`Milp`: a linear model over [0, 1], as the exact methods take it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from discopt.numerics.csr import activity_range
from discopt.numerics.rounding import NOISE
from discopt.program.presolve.propagation import CONTINUOUS, FREE, Domain, Propagator
from discopt.program.program import Bits, Floats, Indices, Program
from discopt.runtime.stopping import Stop


@dataclass(frozen=True, eq=False)
class Milp:
    """Minimise ``offset + cost @ x`` with ``lower <= rows @ x <= upper``; the sides allow for rounding."""

    cost: Floats
    offset: float
    rows: sparse.csr_array
    lower: Floats
    upper: Floats
    slack: Floats
    """[rows] how much of each side is that allowance."""
    kinds: Domain
    """[variables] `FREE` for a bit, or `CONTINUOUS`."""
    variables: Indices
    """Where each variable stands in the model that this one was cut from."""
    fixed: Bits
    """A point of that model, with the values of all the others."""

    @property
    def size(self) -> int:
        return len(self.cost)

    @property
    def nonzeros(self) -> int:
        return int(self.size + self.rows.nnz)

    @property
    def is_binary(self) -> bool:
        return not (self.kinds == CONTINUOUS).any()

    @cached_property
    def columns(self) -> sparse.csr_array:
        return self.rows.T.tocsr()

    def expand(self, values: np.ndarray) -> Bits:
        """A point of the model that this one was cut from."""
        point = self.fixed.copy()
        point[self.variables] = values > 0.5
        return point

    def propagator(self, stop: Stop) -> Propagator:
        return Propagator(self.rows, self.lower, self.upper, self.kinds, stop)

    def restrict(self, domain: Domain, stop: Stop) -> Milp | None:
        """What is left once `domain` and all that it forces are fixed; `None` if that is infeasible."""
        part = self._substitute(domain)
        propagator = part.propagator(stop)
        if propagator.infeasible:
            return None
        forced = propagator.domain
        if (forced >= 0).any():
            part = part._substitute(forced)
        idle = np.bincount(part.rows.indices, minlength=part.size) == 0
        return part._substitute(np.where(idle, part.cost < 0, part.kinds)) if idle.any() else part

    def _substitute(self, domain: Domain) -> Milp:
        free, ones = np.flatnonzero(domain < 0), domain == 1
        activity = self.rows @ ones.astype(np.float64)
        lower, upper = self.lower - activity, self.upper - activity
        rows = self.columns[free].T.tocsr()
        least, most = activity_range(rows)
        binding = np.flatnonzero((least < lower + self.slack) | (most > upper - self.slack))
        paid = self.cost[ones]
        offset = self.offset + paid.sum()
        if (paid % 1).any() or self.offset % 1:  # Round down, so that bounds hold.
            offset -= 8 * NOISE * (abs(self.offset) + np.abs(paid).sum())
        return Milp(
            self.cost[free],
            float(offset),
            rows[binding] if len(binding) < len(lower) else rows,
            lower[binding],
            upper[binding],
            self.slack[binding],
            self.kinds[free],
            self.variables[free],
            self.expand(ones),
        )


def milp_of(program: Program, cost: Floats, offset: float, lower: Floats, upper: Floats) -> Milp:
    """The linear rows of `program` between other sides, under another objective."""
    slack = 2 * program.tolerance  # The second half covers the rounding of the methods themselves.
    size = program.size
    kinds, zeros = np.full(size, FREE, dtype=np.int8), np.zeros(size, dtype=np.uint8)
    return Milp(
        cost, offset, program.rows, lower - slack, upper + slack, slack, kinds, np.arange(size), zeros
    )
