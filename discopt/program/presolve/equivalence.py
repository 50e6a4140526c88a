"""Variables that are equal, or each other's complement, at every feasible point: one stands for them all."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from discopt.numerics.csr import magnitudes, per_row
from discopt.numerics.rounding import EPSILON, EXACT_INTEGERS
from discopt.program.program import Digits, Floats, Indices, Mask, Program, Squares

Literals = Indices
"""[variables] each is variable ``literal // 2``, or its complement if the literal is odd."""


def find_equivalents(program: Program, known: Literals) -> Literals | None:
    """Each variable as a literal of the leader of its class; `None` if one is its own complement.

    Classes are the cycles of implications: those in `known`, and those of rows with two variables.
    """
    size = program.size
    own = 2 * np.arange(size)
    tied = np.flatnonzero(known != own)
    first, second = (
        np.concatenate([given, found])
        for given, found in zip(_both_ways(own[tied], known[tied]), _pair_clauses(program), strict=True)
    )
    occurs = np.bincount(np.append(first, second), minlength=2 * size) > 0
    cyclic = occurs[first ^ 1] & occurs[second ^ 1]
    if not cyclic.any() or not _has_room(program) or _is_assignment(program):
        return own
    first, second = first[cyclic], second[cyclic]
    arcs = np.append(first ^ 1, second ^ 1), np.append(second, first)
    graph = sparse.csr_array((np.ones(len(arcs[0]), dtype=bool), arcs), shape=(2 * size, 2 * size))
    labels = connected_components(graph, connection="strong")[1].reshape(size, 2)
    if (labels[:, 0] == labels[:, 1]).any():
        return None
    # The bits of an integer must keep their proportions.
    members = np.arange(size) if program.digits is None else np.flatnonzero(~program.digits.shared)
    members = members[np.argsort(-_standing(program)[members], kind="stable")]
    _, firsts, group = np.unique(labels[members].min(axis=1), return_index=True, return_inverse=True)
    leaders = members[firsts[group]]
    own[members] = 2 * leaders + (labels[members, 0] != labels[leaders, 0])
    return own


def identify(program: Program, literals: Literals) -> Program:
    """The program in the leaders alone."""
    size, flipped = program.size, (literals & 1).astype(np.float64)
    leads = literals == 2 * np.arange(size)
    image = sparse.csr_array(
        (1 - 2 * flipped, (np.cumsum(leads) - 1)[literals // 2], np.arange(size + 1)),
        (size, int(leads.sum())),
    )
    pull, activity = program.quadratic @ flipped, program.rows @ flipped
    upper = sparse.triu(square := (image.T @ program.quadratic @ image).tocsr(), 1)
    rows, quadratic = program.rows @ image, (upper + upper.T).tocsr()
    for matrix in (rows, quadratic):
        matrix.eliminate_zeros()
        matrix.sort_indices()
    merged = np.bincount(literals // 2).max() * np.diff(program.quadratic.indptr).max(initial=1)
    return replace(
        program,
        linear=(program.linear + pull) @ image + square.diagonal() / 2,
        quadratic=quadratic,
        offset=program.offset + float(np.sum((program.linear + pull / 2) * flipped)),
        rows=rows,
        lower=program.lower - activity,
        upper=program.upper - activity,
        squares=program.squares and _squares_in(program.squares, image, flipped),
        digits=program.digits and Digits(*(part[leads] for part in program.digits)),
        error=program.error and program.error + EPSILON * merged * _objective_size(program),
    )


def _squares_in(squares: Squares, image: sparse.csr_array, flipped: Floats) -> Squares:
    forms, shift, weight = squares
    return Squares((forms @ image).sorted_indices(), shift + forms @ flipped, weight)


def _both_ways(one: Literals, other: Literals) -> tuple[Literals, Literals]:
    """The clauses that make literals equal."""
    return np.append(one, one ^ 1), np.append(other ^ 1, other)


def _pair_clauses(program: Program) -> tuple[Literals, Literals]:
    """One of the two literals holds, for each pair of values that a row of two variables forbids."""
    rows = program.rows
    pairs = np.flatnonzero(np.diff(rows.indptr) == 2)
    starts, slack = rows.indptr[pairs], 2 * program.tolerance[pairs]
    lower, upper, weights = program.lower[pairs] - slack, program.upper[pairs] + slack, rows.data[starts]
    others, firsts, seconds = rows.data[starts + 1], [], []
    for one, other in product((0, 1), repeat=2):
        activity = one * weights + other * others
        broken = starts[(activity < lower) | (activity > upper)]
        firsts.append(2 * rows.indices[broken] + one)
        seconds.append(2 * rows.indices[broken + 1] + other)
    return np.concatenate(firsts), np.concatenate(seconds)


def _standing(program: Program) -> Indices:
    """The leader keeps its sign, so it is the one in the most long equalities, such as one-hot rows."""
    rows, lengths = program.rows, np.diff(program.rows.indptr)
    long: Mask = (program.lower == program.upper) & (lengths > 2)
    return np.bincount(rows.indices[np.repeat(long, lengths)], minlength=program.size)


def _is_assignment(program: Program) -> bool:
    """The searches over orders need the lines of a permutation, even those with only two cells left."""
    if program.is_linear:
        return False
    rows = program.rows
    lines = (program.lower == 1) & (program.upper == 1) & per_row(np.logical_and, rows.data == 1, rows.indptr)
    cells = rows.indices[np.repeat(lines, np.diff(rows.indptr))]
    return bool((np.bincount(cells, minlength=program.size) == 2).all())


def _objective_size(program: Program) -> float:
    """A complement in a product brings three more terms."""
    return abs(program.offset) + 2 * float(np.abs(program.linear).sum() + magnitudes(program.quadratic).sum())


def _has_room(program: Program) -> bool:
    """Whether an objective that is exact stays so."""
    return program.error > 0 or _objective_size(program) < EXACT_INTEGERS
