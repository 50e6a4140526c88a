"""From a `Model` to dimod's models."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any

import dimod
import numpy as np

from discopt.errors import ModelError
from discopt.expressions.labels import distinct
from discopt.formats.extract import extract
from discopt.formats.problem import OBJECTIVE, Problem, Terms, join, short_terms
from discopt.formats.text import CannotHold
from discopt.interop.dimod.importing import labels_of
from discopt.model import Model
from discopt.program.program import Mask


def to_bqm(model: Model) -> Any:
    """The BQM of an unconstrained model of binaries, or of spins. A maximised objective is negated."""
    problem, (fixed, linear, pairs), spin = _polynomials(model)
    _, lower, upper = problem.columns
    if problem.rows.names or (lower != 0).any() or (upper != 1).any() or 0 < spin.sum() < len(spin):
        raise ModelError(
            "a BQM holds no constraints or integers, and either binaries or spins; use to_cqm "
            "(dimod.cqm_to_bqm then turns constraints into penalties)"
        )
    return dimod.BinaryQuadraticModel.from_numpy_vectors(
        np.bincount(linear.factors[:, 0], linear.weights, len(spin)),
        (*pairs.factors.T, pairs.weights),
        fixed.weights.sum(),
        dimod.SPIN if spin.any() else dimod.BINARY,
        variable_order=_labels(model),
    )


def to_cqm(model: Model) -> Any:
    """The CQM of a model of degree two at most, soft constraints too. A maximised objective is negated."""
    problem, terms, spin = _polynomials(model, soft_rows=True)
    labels, cqm = _labels(model), dimod.ConstrainedQuadraticModel()
    for label, is_spin, low, high in zip(labels, spin, *problem.columns[1:], strict=True):
        if is_spin or (low, high) == (0, 1):
            cqm.add_variable(dimod.SPIN if is_spin else dimod.BINARY, label)
        else:
            cqm.add_variable(dimod.INTEGER, label, lower_bound=low, upper_bound=high)

    names, lower, upper = problem.rows
    sums: list[list[tuple[Any, ...]]] = [[] for _ in range(len(names) + 1)]
    for group in terms[1:]:
        for row, factors, weight in zip(
            *(a.tolist() for a in (group.rows, group.factors, group.weights)), strict=True
        ):
            sums[row - OBJECTIVE].append((*(labels[column] for column in factors), weight))
    offset, *shifts = np.bincount(terms[0].rows - OBJECTIVE, terms[0].weights, len(sums)).tolist()
    cqm.set_objective([*sums[0], (offset,)])
    soft = [float(weight) for constraint in model._soft() for weight in np.asarray(constraint.weight)]
    weights = [None] * (len(names) - len(soft)) + soft
    rows = zip(distinct(names), sums[1:], shifts, lower, upper, weights, strict=True)
    for name, body, shift, low, high, cost in rows:
        sense, side = ("==", low) if low == high else ("<=", high) if low == -np.inf else (">=", low)
        if cost != 0:  # dimod refuses that weight, and such a row costs nothing.
            cqm.add_constraint_from_iterable(body, sense, side - shift, label=name, weight=cost)
    return cqm


def _labels(model: Model) -> list[Hashable]:
    """The names that `Model.evaluate` knows the entries by; those from dimod or a file keep theirs."""
    labels: list[Any] = []
    for name, variable in model.variables.arrays.items():
        labels += (
            labels_of(variable)
            if variable.bare
            else [variable.entry_name(k, name) for k in range(variable.size)]
        )
    return labels if len(set(labels)) == len(labels) else [*distinct(list(map(str, labels)))]


def _polynomials(model: Model, soft_rows: bool = False) -> tuple[Problem, list[Terms], Mask]:
    """The constant, linear and quadratic terms, to be minimised, and which columns are spins."""
    try:
        problem = extract(model, soft_rows)
        if any(terms.degree > 2 and len(terms.rows) for terms in problem.terms):
            raise CannotHold("a product of more than two variables")
    except CannotHold as error:
        raise ModelError(f"dimod's models are quadratic, and cannot hold {error}") from None
    variables = model.variables.arrays.values()
    spin = np.repeat([v.step == 2 for v in variables], np.array([v.size for v in variables], int)).astype(
        bool
    )
    parts = [part for terms in short_terms(problem.terms) for part in _in_spins(terms, spin)]
    if problem.sense == "maximize":
        parts = [p._replace(weights=np.where(p.rows == OBJECTIVE, -p.weights, p.weights)) for p in parts]
    return problem, [join((p for p in parts if p.degree == degree), degree) for degree in range(3)], spin


def _in_spins(terms: Terms, spin: Mask, done: int = 0) -> Iterator[Terms]:
    """A file's column for the spin s is (s + 1) / 2; multiply that out, from factor `done` on."""
    if done == terms.degree:
        yield terms
        return
    halved = spin[terms.factors[:, done]]
    terms = terms._replace(weights=np.where(halved, terms.weights / 2, terms.weights))
    yield from _in_spins(terms, spin, done + 1)
    rest = terms.select(halved)
    yield from _in_spins(rest._replace(factors=np.delete(rest.factors, done, axis=1)), spin, done)
