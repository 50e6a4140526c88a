"""What the search tells the exact side, and what it hears back."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from discopt.program.program import Bits, Floats

Stop = Callable[[], bool]
"""True once the work must end: time limit, Ctrl-C or a goal reached. Cheap, and safe from any thread."""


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
    """Either part may be absent."""

    point: Bits | None = None
    """Feasible for the program."""
    bound: float = -math.inf
    """No point of the program is better. Infinite proves that it is infeasible."""
    optimal: bool = False
    """`point` is proven optimal. This holds even where rounding keeps `bound` a hair below its value."""
