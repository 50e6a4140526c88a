"""From a `Problem` to a `Statement`, with a few array operations whatever its size."""

from __future__ import annotations

import numpy as np

from discopt import limits
from discopt.errors import ModelError
from discopt.expressions import functions, variables
from discopt.expressions.coefficients import EXACT_BELOW
from discopt.expressions.constraint import Constraint
from discopt.expressions.expression import Expression
from discopt.expressions.matmul import linear_map
from discopt.expressions.presumed import Presumed
from discopt.expressions.shaping import join as join_arrays
from discopt.expressions.shaping import pick
from discopt.expressions.statement import Statement
from discopt.formats.decimals import less_constants
from discopt.formats.names import unique
from discopt.formats.problem import OBJECTIVE, Problem, Terms, short_terms
from discopt.numerics.rounding import is_whole
from discopt.numerics.rows import Rows, as_exact, check_nonzeros
from discopt.program.program import Floats, Indices


def build(problem: Problem) -> Statement:
    """The columns become one vector whose entries go by the file's names; so do the rows."""
    names, lower, upper = problem.rows
    if len(names) > limits.variables:
        raise ModelError(f"{len(names):,} rows are more than discopt.limits.variables")
    check_nonzeros(sum(terms.factors.size for terms in problem.terms))
    decisions = variables.columns(*problem.columns)
    decisions.followers = problem.followers
    x: Expression = decisions
    fixed, linear, pairs = short_terms(problem.terms)
    if problem.derived is not None:
        decisions.derived = problem.derived
        used = np.unique(np.append(linear.factors, pairs.factors))
        if len(used := used[used >= x.size]):
            order = np.append(np.arange(x.size), used)
            linear, pairs = (
                part._replace(factors=order.searchsorted(part.factors)) for part in (linear, pairs)
            )
            x = join_arrays([x, problem.derived.expression(x, used - x.size)])
    long = [terms for terms in problem.terms if terms.degree > 2]

    # Every row is a linear map of these features: the columns, their distinct pairs, and the long products.
    features: list[Expression] = [x]
    places = [linear.factors[:, 0]]
    if len(pairs.rows):
        keys, place = np.unique(
            pairs.factors.min(axis=1) * x.size + pairs.factors.max(axis=1), return_inverse=True
        )
        features.append(pick(x, keys // x.size) * pick(x, keys % x.size))
        places.append(x.size + place)
    if long:
        start = sum(feature.size for feature in features)
        features.append(_long_products(x, long))
        places.append(start + np.arange(features[-1].size))
    source = join_arrays(features) if len(features) > 1 else x
    owners = np.concatenate([terms.rows for terms in (linear, pairs, *long)]) - OBJECTIVE
    weights = np.concatenate([terms.weights for terms in (linear, pairs, *long)])
    matrix = Rows.from_entries(len(names) + 1, owners, np.concatenate(places), weights)
    # Multiplying out gives constants, whose sum may pass what a double holds exactly.
    large = np.abs(
        np.concatenate([fixed.weights, np.nan_to_num(np.append(lower, upper), posinf=0, neginf=0)])
    )
    if sum(large[: len(fixed.rows)].tolist(), float(large[len(fixed.rows) :].max(initial=0))) == np.inf:
        raise ModelError("added up, the constants are beyond 1e308; scale the data down")
    numbers = as_exact if large.max(initial=0) >= EXACT_BELOW / (len(fixed.rows) + 1) else np.asarray
    shifts = numbers(np.zeros(len(names) + 1))
    np.add.at(shifts, fixed.rows - OBJECTIVE, numbers(fixed.weights))

    model = Statement()
    if problem.sense is not None:
        objective = _mapped(matrix.take(np.array([0])), source)[0] + shifts[0]
        (model.maximize if problem.sense == "maximize" else model.minimize)(objective)
    row_names = np.fromiter(unique(names), object, len(names))
    equal = lower == upper
    for sense, side, present in (("==", lower, equal), (">=", lower, ~equal), ("<=", upper, ~equal)):
        if len(rows := np.flatnonzero(present & np.isfinite(side))):
            if numbers is as_exact:
                net = numbers(side[rows]) - shifts[rows + 1]
            else:
                net = less_constants(np.append(0, side), fixed.rows - OBJECTIVE, fixed.weights)[rows + 1]
            body = _mapped(matrix.take(rows + 1), source) - net
            model.subject_to(Constraint(body, sense, row_names[rows].tolist()))
    if problem.sense is None and not model.constraints:
        model.subject_to(x[:0] >= 0)  # No row, but it keeps the variables in the model.
    if problem.bounded is not None and problem.narrowed is not None and len(problem.bounded):
        first = int([*problem.narrowed[:1], problem.bounded[0]][0])
        model._presumed = Presumed(decisions.key, decisions.entry_name(first), problem.narrowed)
    return model


def _mapped(rows: Rows, array: Expression) -> Expression:
    return linear_map(rows, array, (len(rows),), None, bool(is_whole(rows.data).all()))


def _long_products(x: Expression, groups: list[Terms]) -> Expression:
    """A product of literals is ``max(0, 1 - the number of false ones)``, and so is never multiplied out."""
    degrees: Indices = np.concatenate([np.full(len(terms.rows), terms.degree) for terms in groups])
    factors = np.concatenate([terms.factors.ravel() for terms in groups])
    owners, plain = np.repeat(np.arange(len(degrees)), degrees), factors >= 0
    signs: Floats = np.where(plain, 1.0, -1.0)
    rows = Rows.from_entries(len(degrees), owners, np.where(plain, factors, ~factors), signs)
    return functions.maximum(0, _mapped(rows, x) + (1 - np.bincount(owners, plain, len(degrees))))
