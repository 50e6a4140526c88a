"""Writing CNF and WCNF: constraints must be clauses, and a whole polynomial objective becomes soft ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from discopt.formats.problem import OBJECTIVE, Problem, Terms, constants, merge, numbered, short_terms
from discopt.formats.text import CannotHold
from discopt.formats.writing import (
    Strings,
    by_row,
    legend,
    numerals,
    place,
    require_binary,
    require_whole,
    strings,
    without_constants,
)
from discopt.program.program import Floats

_MOST_REPEATS = 100  # CNF has no weights, so a clause is repeated; past this, WCNF is the format to use.
_MOST_BALANCED = 20_000  # Pairs for which the search for clauses without an offset still takes moments.


class _Formula(NamedTuple):
    comments: list[str]
    variables: int
    hard: Strings
    soft: Strings
    weights: Floats


def write(problem: Problem) -> str:
    comments, _, hard, soft, weights = _formula(problem)
    # With no header, only this comment, which the MaxSAT Evaluation's files have too, shows a cut.
    comments.append(f'c "ncls": {len(hard) + len(soft)}')
    return "\n".join([*comments, *("h " + hard), *(numerals(weights) + " " + soft), ""])


def write_old(problem: Problem) -> str:
    comments, variables, hard, soft, weights = _formula(problem)
    top = 2 * sum(map(int, weights)) + 1  # Twice what is needed, to stand clear of any weight as a double.
    header = f"p wcnf {variables} {len(hard) + len(soft)} {top}"
    return "\n".join([*comments, header, *(f"{top} " + hard), *(numerals(weights) + " " + soft), ""])


def write_cnf(problem: Problem) -> str:
    comments, variables, hard, soft, weights = _formula(problem)
    if problem.sense is not None and len(hard):
        raise CannotHold("both constraints and an objective (WCNF can)")
    if weights.max(initial=0) > _MOST_REPEATS:
        raise CannotHold(f"the weight {weights.max():.0f} (WCNF can)")
    clauses = [*hard, *np.repeat(soft, weights.astype(np.intp))]
    return "\n".join([*comments, f"p cnf {variables} {len(clauses)}", *clauses, ""])


def _formula(problem: Problem) -> _Formula:
    require_binary(problem)
    names = problem.columns.names
    plain = [f"{number} " for number in range(1, len(names) + 1)]
    literal = strings([*plain, *(f"-{text}" for text in reversed(plain))])  # Index ~c counts from the end.
    hard = _hard_clauses(problem, literal)
    sign = -1 if problem.sense == "maximize" else 1
    objective = [terms.select(terms.rows == OBJECTIVE) for terms in problem.terms]
    for terms in objective:
        require_whole(problem, terms.rows, terms.weights)
    offset, costs = _posiform(
        [terms._replace(weights=sign * terms.weights) for terms in objective], len(names)
    )
    if offset > 0 and sign > 0:
        # The empty clause is never true.
        offset, costs = 0, [*costs, constants(np.array([OBJECTIVE]), np.array([offset]))]
    soft = strings(["".join(texts) + "0" for terms in costs for texts in literal[~terms.factors].tolist()])
    weights = np.concatenate([terms.weights for terms in costs])
    require_whole(problem, np.full(len(weights) + 1, OBJECTIVE), np.append(weights, offset))
    note = f"c discopt: {problem.sense or 'satisfy'}, offset {sign * int(offset)}, {len(names)} variables"
    return _Formula([note, *legend("c", numbered("x", len(names)), names)], len(names), hard, soft, weights)


def _hard_clauses(problem: Problem, literal: Strings) -> Strings:
    in_rows = [terms.select(terms.rows != OBJECTIVE) for terms in problem.terms]
    for terms in in_rows:
        if terms.degree > 1 and len(terms.rows):
            raise CannotHold(f"{place(problem, terms.rows[0])}, which is not a clause")
    fixed, (rows, weights, factors), _ = map(merge, short_terms(in_rows))
    _, (names, lower, upper) = without_constants(problem.rows, fixed)
    clauses = []
    for signed, side in ((weights, lower), (-weights, -upper)):
        # Over literals, the row asks for `need`; it is a clause if any one of them is enough.
        need = side - np.bincount(rows, np.minimum(signed, 0), len(names))
        if (short := np.abs(signed) < need[rows]).any():
            raise CannotHold(f"{place(problem, rows[short][0])}, which is not a clause")
        _, *texts = by_row(len(names), rows, literal[np.where(signed > 0, factors[:, 0], ~factors[:, 0])])
        clauses.append(np.where(need > 0, strings(["".join(row) + "0" for row in texts]), ""))
    return strings([clause for clause in np.column_stack(clauses).flat if clause])


def _posiform(objective: list[Terms], size: int) -> tuple[float, list[Terms]]:
    """The objective as a constant plus products of literals with positive weights."""
    long: list[Terms] = []
    short: list[Terms] = []
    for terms in objective:
        # -w a b c = w a b (1 - c) - w a b
        while terms.degree > 2:
            negative = terms.select(terms.weights < 0)
            flipped = np.column_stack([negative.factors[:, :-1], ~negative.factors[:, -1]])
            long += [terms.select(terms.weights > 0), Terms(negative.rows, -negative.weights, flipped)]
            terms = negative._replace(factors=negative.factors[:, :-1])
        short.append(terms)
    fixed, linear, pairs = map(merge, short_terms(short))
    first, second = pairs.factors.T
    each, positive = np.arange(len(first)), pairs.weights > 0
    # Each unit of a pair's weight goes to one of two clauses, which leave different linear parts:
    # x y = (1-x)(1-y) + x + y - 1, and -x y = x (1-y) - x = (1-x) y - y.
    costs = np.zeros(size)
    np.add.at(costs, linear.factors[:, 0], linear.weights)
    np.add.at(costs, first, np.minimum(pairs.weights, 0))
    entries = (
        np.append(np.ones(len(each)), np.where(positive, 1, -1)),
        (pairs.factors.T.ravel(), np.tile(each, 2)),
    )
    change = sparse.csr_array(entries, shape=(size, len(each)))
    moved = _balance(fixed.weights.sum(), costs, change, pairs.weights)
    costs = costs + change @ moved
    usual = np.column_stack([first, np.where(positive, second, ~second)])
    columns = np.arange(size)
    clauses = [
        Terms(np.full(size, OBJECTIVE), np.abs(costs), np.where(costs > 0, columns, ~columns)[:, None]),
        Terms(pairs.rows, np.abs(pairs.weights) - moved, usual),
        Terms(pairs.rows, moved, ~usual),
        *long,
    ]
    offset = fixed.weights.sum() - moved[positive].sum() + np.minimum(costs, 0).sum()
    return offset, [terms.select(terms.weights > 0) for terms in clauses]


def _balance(constant: float, costs: Floats, change: sparse.csr_array, weights: Floats) -> Floats:
    """How much of each pair's weight to move to its other clause so that no negative constant is left.

    Clauses that were multiplied out always allow this, and other solvers then report the model's own cost.
    """
    size, count = change.shape
    if constant + np.minimum(costs, 0).sum() >= 0 or not 0 < count <= _MOST_BALANCED:
        return np.zeros(count)
    from scipy.optimize import Bounds, LinearConstraint, milp

    # The unknowns are the amounts moved, and each variable's negative part of its linear cost.
    loss = np.append(weights > 0, np.ones(size))
    found = milp(
        loss,
        constraints=[
            LinearConstraint(sparse.hstack([change, sparse.eye_array(size)]), lb=-costs),
            LinearConstraint(loss, constant, constant),
        ],
        integrality=np.arange(count + size) < count,
        bounds=Bounds(0, np.append(np.abs(weights), np.full(size, np.inf))),
        options={"node_limit": 100, "time_limit": 5},
    )
    return np.zeros(count) if found.x is None else np.rint(found.x[:count]).clip(0, np.abs(weights))
