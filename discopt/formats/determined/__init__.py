"""Helper variables: continuous or unbounded columns that the discrete ones determine or the rows bound.

Each step keeps an optimum: `equalities` substitutes, `extremes` finds the largest or least of some sums,
and `bounding` gives the remaining integers their bounds.
"""

from __future__ import annotations

import numpy as np

from discopt.formats.determined.bounding import bound_integers
from discopt.formats.determined.equalities import substitute_equalities
from discopt.formats.determined.extremes import find_extremes, release_rows
from discopt.formats.determined.system import LARGEST, System, Undetermined, refuse
from discopt.formats.problem import Problem
from discopt.program.program import Mask

__all__ = ["LARGEST", "Undetermined", "determine", "refuse"]


def determine(problem: Problem, integer: Mask, opaque: Mask | None = None) -> Problem:
    """The same problem in bounded integers and values derived from them, or else `Undetermined`.

    The integers' bounds must be whole. `opaque` marks columns that are also used outside the problem.
    """
    with np.errstate(all="ignore"):
        system = System(problem, integer, opaque)
        substitute_equalities(system)
        directions = system.directions()
        consumed = find_extremes(system, directions)
        bound_integers(system, directions, tighten=system.integer & ~integer)
        release_rows(system, consumed)
        for sign, side, word, bound in (
            (-1, system.low, "below", "a lower"),
            (1, system.high, "above", "an upper"),
        ):
            advice = " (a negative upper bound needs one)" if sign < 0 else ""
            cause = f"is unbounded {word}, and no row bounds it; give it {bound} bound{advice}"
            refuse(system.integer & (sign * side > LARGEST), cause)
        return system.problem()
