"""Running the passes until they find nothing more or their work is used up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from discopt.program.presolve.components import solve_small_components
from discopt.program.presolve.fixing import fix_dominated, substitute
from discopt.program.presolve.propagation import FREE, Domain, Propagator
from discopt.program.presolve.row_passes import (
    drop_redundant_rows,
    merge_duplicate_rows,
    tighten_coefficients,
)
from discopt.program.presolve.whole_rows import is_provable, make_rows_whole
from discopt.program.program import Bits, Program

_ROUNDS = 12  # Later rounds rarely find anything.
_ROUND_WORK = 600_000  # Nonzeros over all rounds, about 60 ms; the first round always runs.
_PROBING_WORK = 1_000_000  # Entries visited, about 5 ms.
_PROBING_FROM = 16  # Fewer variables are enumerated sooner than probed.
_COMPONENT_WORK = 4_000_000  # Entries times patterns, about 30 ms.


@dataclass(frozen=True)
class Presolved:
    """A smaller program with the same optimum, and the way to and from its variables."""

    program: Program
    """Each of its points, restored, has the same objective value in the original."""
    domain: Domain
    """[original variables] the value of each that was removed, else `FREE`."""
    infeasible: bool = False
    """Proven."""

    @classmethod
    def untouched(cls, program: Program) -> Presolved:
        return cls(program, np.full(program.size, FREE, dtype=np.int8))

    def restore(self, points: Bits) -> Bits:
        """[points, kept variables] -> [points, original variables]"""
        if self.program.size == len(self.domain):
            return points
        restored = np.repeat((self.domain == 1).astype(np.uint8)[None], len(points), axis=0)
        restored[:, self.domain == FREE] = points
        return restored

    def project(self, point: np.ndarray) -> np.ndarray:
        """The kept variables of a point. A feasible point that used a removed one may lose feasibility."""
        return point[..., self.domain == FREE]

    def fixing(self, values: Domain) -> Presolved:
        """With some of the kept variables fixed too."""
        domain = self.domain.copy()
        domain[domain == FREE] = values
        return Presolved(drop_redundant_rows(substitute(self.program, values)), domain)


def presolve(program: Program, stop: Callable[[], bool], effort: float = 1.0) -> Presolved:
    """Shrink `program`. The work is fixed by `effort`, not by the clock; `stop` ends it early."""
    state = untouched = Presolved.untouched(program)
    if program.network is not None or not is_provable(program):
        return untouched
    rounds = int(np.clip(effort * _ROUND_WORK // (program.nonzeros + 1), 1, _ROUNDS))
    fixers: list[Callable[[Program], Domain | None]] = [
        lambda current: _forced(current, effort * _PROBING_WORK / rounds**0.5, stop),
        fix_dominated,
        lambda current: solve_small_components(current, effort * _COMPONENT_WORK),
    ]
    for _ in range(rounds):
        before = state.program
        for rewrite in (make_rows_whole, drop_redundant_rows, tighten_coefficients, merge_duplicate_rows):
            if stop():
                return state
            state = replace(state, program=rewrite(state.program))
        for fixer in fixers:
            if stop():
                return state
            values = fixer(state.program)
            if values is None:
                return replace(untouched, infeasible=True)
            if (values != FREE).any():
                state = state.fixing(values)
            if not np.diff(state.program.rows.indptr).all():  # An empty row that is not redundant.
                return replace(untouched, infeasible=True)
        if state.program.size == before.size:
            break
    return state


def _forced(program: Program, work: float, stop: Callable[[], bool]) -> Domain | None:
    """The values that the rows force; `None` if they admit no point."""
    slack = 2 * program.tolerance  # The second half covers the propagator's own rounding.
    free = np.full(program.size, FREE, dtype=np.int8)
    propagator = Propagator(program.rows, program.lower - slack, program.upper + slack, free, stop)
    if program.row_count > 1 and program.size >= _PROBING_FROM:
        busiest = np.argsort(-np.bincount(program.rows.indices, minlength=program.size), kind="stable")
        propagator.probe(busiest, work)
    return None if propagator.infeasible else propagator.domain
