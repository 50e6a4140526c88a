"""From dimod's models to a `Model`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import dimod
import numpy as np
from scipy import sparse

from discopt.errors import ModelError
from discopt.expressions import functions
from discopt.expressions.constraint import Constraint
from discopt.expressions.expression import Expression
from discopt.expressions.labels import Labels
from discopt.expressions.shaping import join, pick
from discopt.expressions.variables import Binary, Integer, Spin, Variable
from discopt.interop.dimod.helper_variables import has_helpers, without_helpers
from discopt.model import Model


def from_dimod(source: Any) -> Model:
    """The model of a BQM, a quadratic model or a CQM, which dimod always minimises.

    Its spins become the array "s", and its other variables the array "x", both with dimod's labels.
    A soft constraint stays soft; under a quadratic penalty, its violation is reported squared.
    Real and unbounded variables are taken as a file's helper variables are.
    """
    if isinstance(source, dimod.BinaryQuadraticModel):
        return _from_bqm(source)
    if isinstance(source, dimod.QuadraticModel):
        source = dimod.ConstrainedQuadraticModel.from_quadratic_model(source)
    if not isinstance(source, dimod.ConstrainedQuadraticModel):
        raise ModelError(f"expected a BQM, a quadratic model or a CQM of dimod, not {type(source).__name__}")
    return _from_cqm(source)


def labels_of(variable: Variable) -> list[Hashable]:
    """What dimod calls the entries of a variable that `from_dimod` made."""
    return variable.axes[0].values if variable.axes and variable.axes[0] else []


def _from_bqm(bqm: Any) -> Model:
    labels = list(bqm.variables)
    x = _bare(Spin("s", labels) if bqm.vartype is dimod.SPIN else Binary("x", labels))
    linear, (first, second, biases), offset = bqm.to_numpy_vectors(labels, sort_labels=False)
    products = sparse.csr_array((biases.astype(float), (first, second)), shape=(len(labels),) * 2)
    return Model().minimize(linear.astype(float) @ x + x @ (products @ x) + float(offset))


def _from_cqm(cqm: Any) -> Model:
    names = dict(zip(cqm.constraints, Labels(cqm.constraints).texts, strict=True))
    if reduced := has_helpers(cqm):
        statement, x, labels = without_helpers(cqm, names)
        model, places = Model._of(statement), {label: at for at, label in enumerate(labels)}
    else:
        variables = _variables(cqm)
        x, labels = join(variables), [label for variable in variables for label in labels_of(variable)]
        places = {label: at for at, label in enumerate(labels)}
        model = Model().minimize(_stacked([cqm.objective], x, places)[0])
    groups: dict[tuple[str, str | None], dict[Hashable, Any]] = {}
    for label, row in cqm.constraints.items():
        if row.lhs.is_soft() or not reduced:
            kind = row.sense.value, row.lhs.penalty() if row.lhs.is_soft() else None
            groups.setdefault(kind, {})[label] = row
    for (sense, penalty), rows in groups.items():
        body = _stacked([row.lhs for row in rows.values()], x, places) - [row.rhs for row in rows.values()]
        if penalty == "quadratic":
            body, sense = (body if sense == "==" else _excess(body, sense)) ** 2, "<="
        weights = None if penalty is None else [row.lhs.weight() for row in rows.values()]
        model.subject_to(Constraint(body, sense), name=[names[label] for label in rows], weight=weights)
    return model


def _excess(body: Expression, sense: str) -> Expression:
    return functions.maximum(0, body if sense == "<=" else -body)


def _variables(cqm: Any) -> list[Variable]:
    kinds = {label: cqm.vartype(label) for label in cqm.variables}
    spins = [label for label, kind in kinds.items() if kind is dimod.SPIN]
    others = [label for label, kind in kinds.items() if kind is not dimod.SPIN]
    lower, upper = np.ceil([*map(cqm.lower_bound, others)]), np.floor([*map(cqm.upper_bound, others)])
    x = Integer("x", others, lower, upper) if dimod.INTEGER in kinds.values() else Binary("x", others)
    return [_bare(variable) for variable in (x, Spin("s", spins)) if variable.size] or [x]


def _bare(variable: Variable) -> Variable:
    variable.bare = True
    return variable


def _stacked(polynomials: Sequence[Any], x: Expression, places: Mapping[Hashable, int]) -> Expression:
    """One entry for each of dimod's quadratic expressions."""
    linear = [(row, places[u], bias) for row, p in enumerate(polynomials) for u, bias in p.iter_linear()]
    pairs = [
        (row, places[u], places[v], bias)
        for row, p in enumerate(polynomials)
        for u, v, bias in p.iter_quadratic()
    ]
    table = np.array(linear, dtype=float).reshape(-1, 3)
    rows, columns = table[:, :2].T.astype(np.int64)
    total = sparse.csr_array((table[:, 2], (rows, columns)), shape=(len(polynomials), x.size)) @ x
    if pairs:
        table = np.array(pairs, dtype=float)
        rows, first, second = table[:, :3].T.astype(np.int64)
        weights = sparse.csr_array(
            (table[:, 3], (rows, range(len(rows)))), shape=(len(polynomials), len(rows))
        )
        total += weights @ (pick(x, first) * pick(x, second))
    return total + [float(polynomial.offset) for polynomial in polynomials]
