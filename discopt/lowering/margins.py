"""How far a program may be from the check on the model as written: an error analysis of the circuit.

The two add in different orders, and lowering multiplies out and rewrites. Whatever they do, a sum of n
terms is off by at most n epsilons of the terms' sizes, and a function magnifies an error by its slope.
Integers below 2**53 have no error. Where no bound is known, the error is infinite.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from discopt.expressions.circuit import Circuit
from discopt.expressions.coefficients import EXACT_BELOW
from discopt.expressions.evaluation import is_added_pairwise
from discopt.expressions.forms import Forms
from discopt.expressions.operations import Stage
from discopt.numerics.csr import magnitudes, per_row
from discopt.numerics.rounding import EPSILON, FUNCTION_ERROR, NOISE, PAIRWISE, ROUNDING
from discopt.numerics.rows import Array
from discopt.program.presolve.whole_rows import row_units
from discopt.program.program import Program

_SPARE = 8  # Roundings that a sum may meet beyond its additions: weights, a rewritten row, a moved side.
_MOST_PAIRS = 256  # Half the products in a sum of a program small enough to enumerate.
_WIDENING = 1000  # A tolerance may grow this many times; more would show the search points that do not hold.


def with_margins(program: Program, forms: Forms, origin: Array) -> Program:
    """The program with its rows' tolerances widened, or marked as doubtful, and with its objective's error.

    `origin` has the model's row for each of the program's.
    """
    circuit, ranges = forms.circuit, forms.circuit.ranges
    if ranges.all_whole and ranges.fits_float and all(stage.op == "linear" for stage in circuit.stages):
        return program
    slots, forgiven, curved = circuit.outputs[origin], program.tolerance, program.curved_rows
    found = _Errors(forms, rewritten=False)
    errors, error = found.error[slots], float(found.error[circuit.outputs[-1]])
    if found.compares_reals:
        # A comparison that became a big-M row has the error of its argument, and none of its own.
        big_m = np.where(forgiven > ranges.tolerance(slots), np.inf, errors)
        errors = np.where(curved, big_m, _Errors(forms, rewritten=True).error[slots])
    if not program.faithful:
        errors, error = np.where(curved, np.inf, errors), error if program.network is None else np.inf
    if not (errors.any() or found.at_edge):
        return replace(program, error=error)
    rows, sides = program.rows, np.nan_to_num([program.lower, program.upper], posinf=0, neginf=0)
    own = magnitudes(rows) + np.abs(sides).max(axis=0)
    errors = errors + _SPARE * EPSILON * own * (errors > 0)
    finest = per_row(np.minimum, np.abs(rows.data), rows.indptr, 1)
    harmless = np.maximum(
        _WIDENING * forgiven + ROUNDING * own * (forgiven > 0), ~curved * finest / _WIDENING
    )
    doubtful = ~(errors <= harmless)
    return replace(
        program,
        tolerance=np.where(doubtful, forgiven, forgiven + errors),
        error=error,
        doubtful=doubtful if doubtful.any() or found.at_edge else None,
    )


class _Errors:
    """Each array has an entry for each slot."""

    @np.errstate(all="ignore")
    def __init__(self, forms: Forms, rewritten: bool) -> None:
        """With `rewritten`, a comparison passes on the error of its argument."""
        self._forms, self._rewritten, circuit = forms, rewritten, forms.circuit
        self._ranges = ranges = circuit.ranges
        self.error = np.zeros(circuit.size)
        self._span = ranges.reach.copy()
        """The sum of the sizes of the terms that the slot may become."""
        self._terms = np.ones(circuit.size)
        """How many those are."""
        self._largest = np.maximum(-ranges.low, ranges.high)
        self._curved, self._edge = np.zeros((2, circuit.size), dtype=bool)
        entries = slice(1, circuit.inputs)
        self._terms[entries] = np.frexp((ranges.high - ranges.low)[entries])[1] + (ranges.low[entries] != 0)
        self._crowd = 0 if ranges.all_whole and ranges.fits_float else _most_uses(circuit)
        self.compares_reals = False
        for stage in circuit.stages:
            error = (self._linear if stage.op == "linear" else self._function)(stage)
            self.error[stage.slots] = np.fmin(error, np.inf)
        self.at_edge = bool(self._edge.any() and (self._edge & circuit.reached()).any())
        """Whether rounding may decide if some function is defined."""

    def _linear(self, stage: Stage) -> Array:
        slots, weights = stage.slots, stage.parameter.absolute
        self._span[slots] = span = np.fmin(weights.dot(self._span), np.inf)
        self._terms[slots] = terms = weights.totals(self._terms[weights.columns])
        self._curved[slots] = curved = weights.totals(self._curved[weights.columns]) > 0
        # A plain sum is added pairwise, but for the terms that are merged into one coefficient.
        additions = np.where(
            curved, terms + np.minimum(terms**2, _MOST_PAIRS), np.minimum(terms, PAIRWISE + self._crowd)
        )
        if not is_added_pairwise(self._forms.circuit, stage):
            additions = np.maximum(additions, weights.lengths)
        self._largest[slots] = np.minimum(self._largest[slots], span)
        return weights.dot(self.error) + self._is_rounded(slots) * (additions + _SPARE) * EPSILON * span

    def _is_rounded(self, slots: slice) -> Array:
        return ~(self._ranges.whole[slots] & (self._span[slots] < EXACT_BELOW))

    def _function(self, stage: Stage) -> Array:
        op, slots, arguments = stage.op, stage.slots, stage.arguments
        self._curved[slots] = True
        if op == "mul" or (op == "pow" and stage.parameter == 2):
            return self._product(stage)
        if op == "step":
            return self._step(stage)
        errors = self.error[arguments]
        if op in ("abs", "max", "where"):
            sizes = self._largest[arguments].max(axis=0)
            self._span[slots] = self._span[arguments].max(axis=0) + 2 * sizes
            self._terms[slots] = 1 + self._terms[arguments].max(axis=0)
            error = errors.max(axis=0) + np.where((op == "where") & (errors[0] > 0), 2 * sizes, 0)
            return error + self._is_rounded(slots) * _SPARE * EPSILON * self._span[slots]
        error, largest = self._smooth(stage)
        self._largest[slots] = self._span[slots] = largest = np.fmin(largest, np.inf)
        self._edge[slots] |= ~np.isfinite(largest + error)
        share = FUNCTION_ERROR * (1 + abs(stage.parameter) if op == "pow" else 1)
        return error + self._is_rounded(slots) * share * largest

    def _product(self, stage: Stage) -> Array:
        slots, factors = stage.slots, stage.arguments[[0, -1]]
        expanded = ~self._curved[factors].any(axis=0)
        sizes, errors = np.where(expanded, self._span[factors], self._largest[factors]), self.error[factors]
        as_clause = self._ranges.boolean[factors].all(axis=0) * (1 + self._span[factors].sum(axis=0))
        self._span[slots] = span = np.fmin(np.maximum(sizes[0] * sizes[1], as_clause), np.inf)
        self._terms[slots] = np.where(expanded, self._terms[factors].sum(axis=0), 1)
        self._edge[slots] = np.isinf(span)
        error = sizes[0] * errors[1] + sizes[1] * errors[0] + errors[0] * errors[1]
        error += self._noise(factors[0]) ** 2 if stage.op == "pow" else 0
        return error + self._is_rounded(slots) * _SPARE * EPSILON * span

    def _noise(self, slots: Array) -> Array:
        """The most that the check takes for zero under a power or a logarithm."""
        ranges = self._ranges
        noise = 2 * ranges.tolerance(slots)
        reach = noise + self.error[slots]
        return np.where((ranges.low[slots] <= reach) & (ranges.high[slots] >= -reach), noise, 0)

    def _step(self, stage: Stage) -> Array:
        ranges, tested = self._ranges, stage.arguments[0]
        error, edge = self.error[tested], ranges.tolerance(tested)
        self.compares_reals |= bool(error.any())
        if self._rewritten:
            return error
        clear = (
            (error == 0) | (ranges.low[tested] - 2 * error > edge) | (ranges.high[tested] + 2 * error < edge)
        )
        plain = np.flatnonzero(~clear & ~self._curved[tested])
        if len(plain):
            clear[plain] = self._clearance(tested[plain], edge[plain]) > 2 * error[plain]
        return np.where(np.isfinite(error), ~clear, np.inf)

    def _clearance(self, slots: Array, edge: Array) -> Array:
        """The least distance from `edge` of linear slots that move in a unit, such as cents; else 0."""
        forms = self._forms.of(slots)
        moving, constant = forms.select(forms.columns > 0), forms.totals(forms.data * (forms.columns == 0))
        unit = row_units(moving.data, moving.indptr)
        beyond = (constant - edge) % unit
        return np.where(unit > 0, np.minimum(beyond, unit - beyond) - 4 * NOISE * self._span[slots], 0)

    def _smooth(self, stage: Stage) -> tuple[Array, Array]:
        """What the arguments' errors become, and the largest size of the value where it is defined."""
        ranges, first, largest = self._ranges, stage.arguments[0], self._largest[stage.slots]
        error, noise = self.error[first], self._noise(first)
        low, high = ranges.low[first] - 2 * error, ranges.high[first] + 2 * error
        far, near = np.maximum(-low, high), np.maximum(np.maximum(low, -high), 0) * (noise == 0)
        near = np.where(error == 0, np.maximum(near, 1), near)  # What has no error is an integer.
        match stage.op:
            case "sin" | "cos" | "tanh":
                return np.where(np.isfinite(error), np.minimum(error, 2), np.inf), largest
            case "exp":
                return np.exp(high) * error, np.exp(high)
            case "log":
                return error / near, np.maximum(np.abs(np.log(near)), np.abs(np.log(np.maximum(far, near))))
            case "pow":
                power = float(stage.parameter)
                self._edge[stage.slots] = (power % 1 != 0) & (error > 0) & (low <= noise)
                if power < 0:
                    return -power * near ** (power - 1) * error, near**power
                if power >= 1:
                    return power * far ** (power - 1) * error + noise**power, far**power
                if power == 0:
                    return 0 * error, largest
                return np.fmin(error**power, power * near ** (power - 1) * error) + noise**power, far**power
            case "power":
                second = stage.arguments[1]
                other, exponent = self.error[second], self._largest[second]
                logarithm = np.maximum(np.abs(np.log(near)), np.abs(np.log(np.maximum(far, near))))
                largest = np.fmin(largest, np.exp(logarithm * exponent))
                change = 2 * np.expm1(other * logarithm + (exponent + other) * error / near) * largest
                return np.where(error + other == 0, 0, np.where(low > noise, change, np.inf)), largest
        return np.full(stage.count, np.inf), largest


def _most_uses(circuit: Circuit) -> int:
    """How many terms lowering may merge into one coefficient of a linear slot."""
    uses = np.zeros(circuit.size, dtype=np.int64)
    for stage in circuit.stages:
        if stage.op == "linear" and len(stage.arguments):
            first = stage.arguments.min()
            counts = np.bincount(stage.arguments - first)
            uses[first : first + len(counts)] += counts
    return int(uses.max() + np.count_nonzero(circuit.ranges.low[1 : circuit.inputs]))
