"""Running the passes until they find nothing more or their work is used up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from discopt.program.presolve.components import solve_small_components
from discopt.program.presolve.equivalence import Literals, find_equivalents, identify
from discopt.program.presolve.fixing import fix_dominated, substitute
from discopt.program.presolve.objective_terms import can_set_aside, variables_read, with_terms
from discopt.program.presolve.propagation import FREE, Domain, Propagator
from discopt.program.presolve.row_passes import (
    drop_redundant_rows,
    merge_duplicate_rows,
    tighten_coefficients,
)
from discopt.program.presolve.whole_rows import is_provable, make_rows_whole
from discopt.program.program import Bits, Indices, Mask, Program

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
    literals: Literals
    """[original variables] in the variables of `program`, and one after them that is always 0."""
    kept: Indices
    """[variables of `program`] which original variable each is."""
    infeasible: bool = False
    """Proven."""

    @classmethod
    def untouched(cls, program: Program) -> Presolved:
        return cls(program, 2 * np.arange(program.size), np.arange(program.size))

    @property
    def keeps_all(self) -> bool:
        return len(self.kept) == len(self.literals)

    def restore(self, points: Bits) -> Bits:
        """[points, kept variables] -> [points, original variables]"""
        if self.keeps_all:
            return points
        padded = np.zeros((len(points), len(self.kept) + 1), dtype=np.uint8)
        padded[:, :-1] = points
        return padded.take(self.literals >> 1, axis=1) ^ (self.literals & 1).astype(np.uint8)

    def project(self, point: np.ndarray) -> np.ndarray:
        """The kept variables of a point. A feasible point that used a removed one may lose feasibility."""
        return point.take(self.kept, axis=-1)

    def fixing(self, values: Domain) -> Presolved:
        """With some of the kept variables fixed too."""
        free = values == FREE
        literals = np.where(free, 2 * np.cumsum(free) - 2, 2 * free.sum() + values.astype(np.int64))
        return self._then(substitute(self.program, values), literals, free)

    def identifying(self, literals: Literals) -> Presolved:
        """With the kept variables replaced by their leaders."""
        leads = literals == 2 * np.arange(len(literals))
        renumbered = (2 * np.cumsum(leads) - 2)[literals >> 1] + (literals & 1)
        return self._then(identify(self.program, literals), renumbered, leads)

    def _then(self, program: Program, literals: Literals, stays: Mask) -> Presolved:
        joined = np.append(literals, 2 * program.size)[self.literals >> 1] ^ (self.literals & 1)
        return Presolved(drop_redundant_rows(program), joined, self.kept[stays])


class _Infeasible(Exception):
    pass


def presolve(program: Program, stop: Callable[[], bool], effort: float = 1.0) -> Presolved:
    """Shrink `program`. The work is fixed by `effort`, not by the clock; `stop` ends it early."""
    network, untouched = program.network, Presolved.untouched(program)
    if not is_provable(program) or not (network is None or can_set_aside(program, network)):
        return untouched
    try:
        if network is None:
            return _shrunk(untouched, np.zeros(0, dtype=np.int64), stop, effort)
        bare = replace(untouched, program=replace(program, network=None))
        state = _shrunk(bare, variables_read(network), stop, effort)
    except _Infeasible:
        return replace(untouched, infeasible=True)
    if state.program is bare.program:
        return untouched
    return replace(state, program=with_terms(state.program, program, state.literals))


def _shrunk(state: Presolved, read: Indices, stop: Callable[[], bool], effort: float) -> Presolved:
    """The original variables in `read` have an effect that the program does not show."""

    def hidden(state: Presolved) -> Mask:
        return np.bincount(state.literals[read] >> 1, minlength=state.program.size + 1)[:-1] > 0

    rounds = int(np.clip(effort * _ROUND_WORK // (state.program.nonzeros + 1), 1, _ROUNDS))
    rewrites = make_rows_whole, drop_redundant_rows, tighten_coefficients, merge_duplicate_rows
    passes: list[Callable[[Presolved], Presolved]] = [
        *(partial(_rewritten, rewrite) for rewrite in rewrites),
        partial(_deduced, effort * _PROBING_WORK / rounds**0.5, stop),
        lambda state: _fixed(state, fix_dominated(state.program, hidden(state))),
        lambda state: _fixed(
            state, solve_small_components(state.program, hidden(state), effort * _COMPONENT_WORK)
        ),
    ]
    for _ in range(rounds):
        before = state.program.size
        for step in passes:
            if stop():
                return state
            state = step(state)
        if state.program.size == before:
            break
    return state


def _rewritten(rewrite: Callable[[Program], Program], state: Presolved) -> Presolved:
    return replace(state, program=rewrite(state.program))


def _fixed(state: Presolved, values: Domain | None) -> Presolved:
    if values is None:
        raise _Infeasible
    return _checked(state.fixing(values) if (values != FREE).any() else state)


def _checked(state: Presolved) -> Presolved:
    if not np.diff(state.program.rows.indptr).all():  # An empty row that is not redundant.
        raise _Infeasible
    return state


def _deduced(work: float, stop: Callable[[], bool], state: Presolved) -> Presolved:
    """Without the variables that the rows force to a value, or to follow another."""
    program = state.program
    slack = 2 * program.tolerance  # The second half covers the propagator's own rounding.
    free = np.full(program.size, FREE, dtype=np.int8)
    follows: Indices = 2 * np.arange(program.size)
    propagator = Propagator(program.rows, program.lower - slack, program.upper + slack, free, stop)
    if not propagator.infeasible and _is_monotone(program):
        return _fixed(state, propagator.domain)
    if program.row_count > 1 and program.size >= _PROBING_FROM:
        busiest = np.argsort(-np.bincount(program.rows.indices, minlength=program.size), kind="stable")
        follows = propagator.probe(busiest, work)
    state = _fixed(state, None if propagator.infeasible else propagator.domain)
    left = propagator.domain == FREE
    place = 2 * np.cumsum(left) - 2
    known = np.where(left[follows >> 1], place[follows >> 1] + (follows & 1), place)[left]
    if (literals := find_equivalents(state.program, known)) is None:
        raise _Infeasible
    if (literals == place[left]).all():
        return state
    state = state.identifying(literals)
    return _checked(_rewritten(merge_duplicate_rows, state))


def _is_monotone(program: Program) -> bool:
    """In a packing or a covering, setting one variable forces others only the harmless way."""
    positive = program.rows.data.min(initial=1) > 0
    return bool(positive and ((program.lower <= 0).all() or (program.upper == np.inf).all()))
