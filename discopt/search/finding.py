"""What the population tells the other operators, and what they find."""

from __future__ import annotations

import math
from dataclasses import dataclass

from discopt.program.program import Bits, Floats


@dataclass(frozen=True)
class Hints:
    """The state of the search, in the program's own variables."""

    elite: Bits
    """[points, variables] good and diverse feasible points, best first; there may be none."""
    closest: Bits | None = None
    """With no elite: the least violating point."""
    logits: Floats | None = None
    """[variables] from the descent: the sign is the likely value, the size how certain it is."""
    multipliers: Floats | None = None
    """[rows] approximate duals from the descent: positive on an upper bound, negative on a lower one."""


@dataclass(frozen=True)
class Finding:
    """Any part may be absent."""

    point: Bits | None = None
    """Feasible for the program."""
    bound: float = -math.inf
    """No point of the program is better. Infinite proves that it is infeasible."""
    optimal: bool = False
    """`point` is proven optimal. This holds even where rounding keeps `bound` a hair below its value."""
    closest: Bits | None = None
    """While nothing is feasible: a point that breaks the rows less than any before it."""
