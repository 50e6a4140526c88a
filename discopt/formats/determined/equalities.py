"""Helpers that an equality defines, slacks among them: Gaussian elimination, in decimals."""

from __future__ import annotations

import heapq
import math
import sys
from decimal import Decimal, localcontext
from functools import cache

import numpy as np

from discopt.errors import ModelError
from discopt.formats.decimals import PRECISE, as_decimal
from discopt.formats.determined.system import LARGEST, ONE, Sum, System

# A file spells a third with 16 digits. A sum this close to a whole number, for its terms' size, is that
# number; but never from so far that it could be meant.
_NOISE, _MOST_NOISE = Decimal("2e-15"), Decimal("1e-9")
_ZERO, _EXACT_TO = Decimal(0), Decimal(2 * LARGEST)
# A chain of equalities fills in quadratically. Past the first budget, in terms written beyond a multiple
# of the file's own, whole links stay as integers; past the second, reading would take gigabytes.
_GROWTH, _SOME_FILL, _MOST_FILL = 5, 500_000, 5_000_000


def substitute_equalities(system: System) -> None:
    system.convert(cache(as_decimal))
    with localcontext(PRECISE):
        _substitute_all(system)
    system.convert(float)


def _substitute_all(system: System) -> None:
    in_product = system.opaque.copy()
    in_product[system.pairs] = True
    for column in np.flatnonzero(~system.integer & (system.low == system.high)).tolist():
        _substitute(system, column, {ONE: as_decimal(float(system.low[column]))})

    def is_equality(row: int) -> bool:
        return row != system.objective and system.lower[row] == system.upper[row]

    def cost(column: int) -> tuple[int, int, int]:
        """A pivot's bounds become a row on the others, and each of its rows fills in."""
        bounds = math.isfinite(system.low[column]) + math.isfinite(system.high[column])
        return bounds, len(system.rows_of[column]), column

    # Rows with few unknowns go first, so that a chain is followed from its start.
    queue = sorted((len(found), row) for row, found in system.open_in.items() if found and is_equality(row))
    waiting: list[tuple[int, int]] = []
    fill = -_GROWTH * system.nonzeros
    while queue:
        count, row = heapq.heappop(queue)
        unknown = system.open_in[row]
        if count != len(unknown) or not is_equality(row):
            continue
        # What a product hides must be known in full before it is used.
        pivots = [column for column in unknown if count == 1 or not in_product[column]]
        if not pivots or system.multiplies_open(row):
            waiting.append((count, row))
            continue
        column = min(pivots, key=cost)
        value, changed = system.solved_for(column, row, system.lower[row]), list(system.rows_of[column])
        if fill > _SOME_FILL and system.is_whole(value):
            system.keep_as_integer(column)
        elif fill > _MOST_FILL:
            raise ModelError("the equalities on continuous variables are too entangled to solve; use HiGHS")
        else:
            fill += len(value) * len(changed)
            _eliminate(system, column, row, value)
            if in_product[column]:
                system.opaque[system.columns_in(value)] = True
        if in_product[column]:
            changed += [other for _, other in waiting]
            waiting = []
        for other in changed:
            if system.open_in[other] and is_equality(other):
                heapq.heappush(queue, (len(system.open_in[other]), other))

    for column in np.flatnonzero(system.slacks & ~in_product & ~system.opaque).tolist():
        rows = system.rows_of[column] - {system.objective}
        if len(rows) == 1 and is_equality(row := rows.pop()):
            value = system.solved_for(column, row, system.lower[row])
            if all(weight == weight.to_integral_value() for weight in value.values()) and system.is_whole(
                value
            ):
                _eliminate(system, column, row, value)


def _eliminate(system: System, column: int, row: int, value: Sum) -> None:
    """The equality lives on as the column's bounds, undivided so that whole data stay whole."""
    pivot, side = system.rows[row].pop(column), system.lower[row]
    system.rows_of[column].remove(row)
    system.open_in[row].discard(column)
    bounds = (as_decimal(float(side[column])) for side in (system.low, system.high))
    sides = (_add(side, -pivot * bound) if math.isfinite(bound) else -pivot * bound for bound in bounds)
    system.lower[row], system.upper[row] = sorted(sides)
    _substitute(system, column, value)


def _substitute(system: System, column: int, value: Sum) -> None:
    system.close(column)
    system.integer[column] = False
    system.definitions[column] = 1, [value]
    for row in system.rows_of[column]:
        terms = system.rows[row]
        scale = terms.pop(column)
        for sides in (system.lower, system.upper):
            if math.isfinite(sides[row]):
                sides[row] = _add(sides[row], -scale * value[ONE])
        for feature, weight in value.items():
            if feature == ONE:
                continue
            if total := _add(terms.pop(feature, _ZERO), scale * weight):
                terms[feature] = total
            if feature in system.rows_of:
                (set.add if total else set.discard)(system.rows_of[feature], row)
                if feature in system.open:
                    (set.add if total else set.discard)(system.open_in[row], feature)
    system.rows_of[column] = set()


def _add(first: Decimal, second: Decimal) -> Decimal:
    total = first + second
    if abs(total) > _EXACT_TO:
        if abs(total) <= sys.float_info.max and not (first and second):
            return total
        raise ModelError("solved for a helper variable, a row passes 2**53; scale the data down")
    whole = total.to_integral_value()
    return whole if whole == total or abs(total - whole) <= min(_NOISE * abs(second), _MOST_NOISE) else total
