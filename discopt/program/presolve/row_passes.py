"""Passes over the rows. Each keeps the variables and the set of feasible points."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from discopt.numerics.csr import activity_range, per_row, with_data
from discopt.program.program import Mask, Program


def keep_rows(program: Program, kept: Mask) -> Program:
    """The program with only some of its rows, which must all be linear."""
    if kept.all():
        return program
    return replace(
        program,
        rows=program.rows[np.flatnonzero(kept)],
        lower=program.lower[kept],
        upper=program.upper[kept],
        tolerance=program.tolerance[kept],
    )


def binding_sides(program: Program) -> tuple[Mask, Mask]:
    """Whether some point could break each row's lower side, and its upper side."""
    least, most = activity_range(program.rows)
    # An emptied row holds only what fixed variables summed to, and that is forgiven its rounding.
    forgiven = np.where(least == most, program.tolerance, 0.0)
    return least < program.lower - forgiven, most > program.upper + forgiven


def drop_redundant_rows(program: Program) -> Program:
    below, above = binding_sides(program)
    return keep_rows(program, below | above)


def tighten_coefficients(program: Program) -> Program:
    """Cut a coefficient down to the most by which its one-sided integer row can be broken."""
    rows = program.rows
    if np.abs(rows.data).max(initial=0) <= 1:
        return program
    least, most = activity_range(rows)
    under, over = program.lower - least, most - program.upper
    one_sided = ((under > 0) != (over > 0)) & (program.tolerance == 0)
    if program.digits is not None:  # An integer's bits must keep their proportions.
        one_sided &= ~per_row(np.logical_or, program.digits.shared[rows.indices], rows.indptr)
    cap = np.repeat(np.where(one_sided, np.maximum(under, over), np.inf), np.diff(rows.indptr))
    if not (np.abs(rows.data) > cap).any():
        return program
    rows = with_data(rows, np.clip(rows.data, -cap, cap))
    least, most = activity_range(rows)
    return replace(
        program,
        rows=rows,
        lower=np.where(one_sided, np.where(under > 0, least + under, -np.inf), program.lower),
        upper=np.where(one_sided, np.where(over > 0, most - over, np.inf), program.upper),
    )


def merge_duplicate_rows(program: Program) -> Program:
    """Merge integer rows that are equal up to sign, so that two inequalities may become an equality."""
    rows, lengths = program.rows, np.diff(program.rows.indptr)
    candidates = np.flatnonzero((lengths > 0) & (program.tolerance == 0))
    if len(candidates) < 2:
        return program
    sign = np.ones(program.row_count)
    sign[candidates] = np.sign(rows.data[rows.indptr[candidates]])
    fingerprint = (sign * (rows @ np.random.default_rng(0).random(program.size)))[candidates]
    if np.diff(np.sort(fingerprint)).all():
        return program
    _, first, group = np.unique(fingerprint, return_index=True, return_inverse=True)
    originals = candidates[first[group]]
    copies, originals = candidates[candidates != originals], originals[candidates != originals]
    signed = with_data(rows, rows.data * np.repeat(sign, lengths))
    difference = signed[copies] - signed[originals]
    equal = per_row(np.add, np.abs(difference.data), difference.indptr) == 0
    copies, originals = copies[equal], originals[equal]
    same = sign[copies] == sign[originals]
    lower, upper = program.lower.copy(), program.upper.copy()
    np.maximum.at(lower, originals, np.where(same, program.lower[copies], -program.upper[copies]))
    np.minimum.at(upper, originals, np.where(same, program.upper[copies], -program.lower[copies]))
    kept = np.ones(program.row_count, dtype=bool)
    kept[copies] = False
    return keep_rows(replace(program, lower=lower, upper=upper), kept)
