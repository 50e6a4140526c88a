"""What linear rows force once some variables are fixed: propagation, probing and a backtracking dive."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from discopt.numerics.csr import activity_range, magnitudes, per_row, with_data
from discopt.numerics.rounding import is_whole
from discopt.program.program import Floats, Indices
from discopt.runtime.jit import inlined, kernel

Domain = NDArray[np.int8]
"""[variables] 0 or 1 where fixed, else `FREE` or `CONTINUOUS`."""
FREE = -1
CONTINUOUS = -2
"""Anywhere in [0, 1], and never fixed."""

_SLICE = 2_000_000  # Entries visited between two looks at `stop`: about 10 ms.
_ASSIGNED, _PROPAGATED, _WORK, _CURSOR, _DEPTH = range(5)
_PAUSED, _DONE, _INFEASIBLE = range(3)


class Compressed(NamedTuple):
    """A CSR matrix in the one set of types that kernels are compiled for."""

    starts: Indices
    indices: Indices
    data: Floats

    @classmethod
    def of(cls, matrix: sparse.csr_array | sparse.csc_array) -> Compressed:
        parts = (matrix.indptr, np.int64), (matrix.indices, np.int32), (matrix.data, np.float64)
        return cls(*(np.require(array, kind, ["C", "W"]) for array, kind in parts))


class _State(NamedTuple):
    rows: Compressed
    columns: Compressed
    largest: Floats
    room: Floats
    """[2, rows] how much further the highest sum may fall, and the lowest rise, within the row's sides."""
    domain: Domain
    trail: Indices
    """Variables in the order in which they were fixed."""
    counters: Indices


class Propagator:
    """Narrows `domain` under ``lower <= rows @ x <= upper``; the sides must already allow for rounding.

    Every method may be cut short. `infeasible` is set only by a proof.
    """

    def __init__(
        self, rows: sparse.csr_array, lower: Floats, upper: Floats, domain: Domain, stop: Callable[[], bool]
    ) -> None:
        self.domain, self._stop, self._rows = domain.copy(), stop, rows
        self._state: _State | None = None
        least, most = activity_range(rows)
        self._room = np.stack([most - lower, upper - least])
        self._largest = per_row(np.maximum, np.abs(rows.data), rows.indptr)
        self.infeasible = bool((self._room < 0).any() or (lower > upper).any())
        if not self.infeasible and ((self._room < self._largest).any() or (domain >= 0).any()):
            self.infeasible = not _settle(self._prepared())

    @property
    def work(self) -> int:
        """Entries visited so far."""
        return 0 if self._state is None else int(self._state.counters[_WORK])

    def probe(self, candidates: Indices, work: float) -> Indices:
        """Try both values of each candidate; keep what holds either way.

        Returns for each variable twice the one that it follows, or itself, plus 1 if it does the opposite.
        """
        implied, follows = np.full(len(self.domain), -1, dtype=np.int64), 2 * np.arange(len(self.domain))
        self._run(_probe, work, candidates.astype(np.int64), implied, follows)
        return follows

    def dive(self, order: Indices, preferred: NDArray[np.generic], work: float) -> bool:
        """Fix all of `order` at `preferred` values, backtracking at dead ends. Ends the propagator's use."""
        decisions = np.empty((len(order), 2), dtype=np.int64)
        return self._run(_dive, work, order.astype(np.int64), preferred.astype(np.int8), decisions) == _DONE

    def _run(self, search: Callable[..., int], work: float, *arguments: np.ndarray) -> int:
        if self.infeasible:
            return _INFEASIBLE
        state, outcome, limit = self._prepared(), _PAUSED, self.work + work
        state.counters[_CURSOR] = 0
        while outcome == _PAUSED and self.work < limit and not self._stop():
            outcome = search(state, int(min(limit, self.work + _SLICE)) + 1, *arguments)
        self.infeasible = outcome == _INFEASIBLE
        return outcome

    def _prepared(self) -> _State:
        if self._state is None:
            matrix, self._room = _on_a_grid(self._rows, self._room)
            rows, columns = Compressed.of(matrix), Compressed.of(matrix.tocsc())
            trail, counters = np.empty(len(self.domain), dtype=np.int64), np.zeros(5, dtype=np.int64)
            self._state = _State(rows, columns, self._largest, self._room, self.domain, trail, counters)
        return self._state


def _on_a_grid(rows: sparse.csr_array, room: Floats) -> tuple[sparse.csr_array, Floats]:
    """Rounded so that rooms are added up exactly, and are no smaller: backtracking would make them drift."""
    if is_whole(rows.data).all():
        return rows, room
    step = 2 * np.spacing(magnitudes(rows))
    steps = step.repeat(np.diff(rows.indptr))
    with np.errstate(over="ignore"):
        return with_data(rows, np.trunc(rows.data / steps) * steps), np.ceil(room / step) * step


@inlined
def _assign(state: _State, variable: int, value: int) -> None:
    state.domain[variable] = value
    state.trail[state.counters[_ASSIGNED]] = variable
    state.counters[_ASSIGNED] += 1


@inlined
def _side_narrowed(coefficient: float, value: int) -> int:
    return 1 if (coefficient > 0) == (value == 1) else 0


@inlined
def _force(state: _State, row: int, side: int) -> None:
    """Fix the members of a row that no longer fit into its room."""
    rows, room = state.rows, state.room[side, row]
    if room < state.largest[row]:
        state.counters[_WORK] += rows.starts[row + 1] - rows.starts[row]
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            if abs(rows.data[entry]) > room and state.domain[rows.indices[entry]] == FREE:
                _assign(state, np.int64(rows.indices[entry]), 1 - _side_narrowed(rows.data[entry], side))


@inlined
def _propagate(state: _State) -> bool:
    columns, counters, holds = state.columns, state.counters, True
    while holds and counters[_PROPAGATED] < counters[_ASSIGNED]:
        variable = state.trail[counters[_PROPAGATED]]
        counters[_PROPAGATED] += 1
        counters[_WORK] += 1 + 2 * (columns.starts[variable + 1] - columns.starts[variable])
        for entry in range(columns.starts[variable], columns.starts[variable + 1]):
            row = np.int64(columns.indices[entry])
            side = _side_narrowed(columns.data[entry], np.int64(state.domain[variable]))
            state.room[side, row] -= abs(columns.data[entry])
            holds &= state.room[side, row] >= 0
            if holds:
                _force(state, row, side)
    return holds


@inlined
def _undo(state: _State, mark: int) -> None:
    columns, counters = state.columns, state.counters
    for position in range(mark, counters[_ASSIGNED]):
        variable = state.trail[position]
        if position < counters[_PROPAGATED]:
            for entry in range(columns.starts[variable], columns.starts[variable + 1]):
                side = _side_narrowed(columns.data[entry], np.int64(state.domain[variable]))
                state.room[side, columns.indices[entry]] += abs(columns.data[entry])
        state.domain[variable] = FREE
    counters[_ASSIGNED] = counters[_PROPAGATED] = mark


@kernel
def _settle(state: _State) -> bool:
    for variable in range(len(state.domain)):
        if state.domain[variable] >= 0:
            _assign(state, variable, np.int64(state.domain[variable]))
    for row in range(len(state.largest)):
        for side in range(2):
            _force(state, row, side)
    return _propagate(state)


@kernel
def _probe(state: _State, limit: int, candidates: Indices, implied: Indices, follows: Indices) -> int:
    counters, trail, domain = state.counters, state.trail, state.domain
    while counters[_CURSOR] < len(candidates):
        if counters[_WORK] >= limit:
            return _PAUSED
        variable, mark = candidates[counters[_CURSOR]], counters[_ASSIGNED]
        counters[_CURSOR] += 1
        if domain[variable] != FREE:
            continue
        _assign(state, variable, np.int64(1))
        one_holds = _propagate(state)
        for position in range(mark, counters[_ASSIGNED]):
            implied[trail[position]] = 2 * variable + domain[trail[position]]
        _undo(state, mark)
        _assign(state, variable, np.int64(0))
        zero_holds = _propagate(state)
        if not one_holds:
            if not zero_holds:
                return _INFEASIBLE
            continue
        end = counters[_ASSIGNED]
        for position in range(mark, end):
            other, value = trail[position], domain[trail[position]]
            if zero_holds and other != variable and implied[other] == 2 * variable + 1 - value:
                follows[other] = 2 * variable + value
            if implied[other] != 2 * variable + value:
                implied[other] = -1
        _undo(state, mark)
        if zero_holds:
            # The undone trail is still there, and is rewritten no faster than it is read.
            for position in range(mark, end):
                if implied[trail[position]] >= 0:
                    _assign(state, trail[position], implied[trail[position]] & 1)
        else:
            _assign(state, variable, np.int64(1))
        if not _propagate(state):
            return _INFEASIBLE
    return _DONE


@kernel
def _dive(state: _State, limit: int, order: Indices, preferred: Domain, decisions: Indices) -> int:
    counters = state.counters
    while counters[_WORK] < limit:
        if not _propagate(state):
            if counters[_DEPTH] == 0:
                return _INFEASIBLE
            counters[_DEPTH] -= 1
            counters[_CURSOR] = decisions[counters[_DEPTH], 0]
            _undo(state, decisions[counters[_DEPTH], 1])
            variable = order[counters[_CURSOR]]
            _assign(state, variable, 1 - preferred[variable])
            continue
        while counters[_CURSOR] < len(order) and state.domain[order[counters[_CURSOR]]] != FREE:
            counters[_CURSOR] += 1
            counters[_WORK] += 1
        if counters[_CURSOR] == len(order):
            return _DONE
        decisions[counters[_DEPTH], 0] = counters[_CURSOR]
        decisions[counters[_DEPTH], 1] = counters[_ASSIGNED]
        counters[_DEPTH] += 1
        variable = order[counters[_CURSOR]]
        _assign(state, variable, np.int64(preferred[variable]))
    return _PAUSED
