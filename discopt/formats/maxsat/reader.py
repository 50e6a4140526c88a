"""Reading CNF and WCNF."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from discopt import limits
from discopt.formats.problem import OBJECTIVE, Columns, Problem, Rows, Terms, by_degree, constants, numbered
from discopt.formats.text import Source, extension
from discopt.formats.tokens import EXACT, Tokens, changes, shifted, without_comment_lines
from discopt.program.program import Floats, Mask

# What the format cannot say of a model, discopt's writer keeps in a first comment.
_NOTE = re.compile(
    r"\s*c discopt: (minimize|maximize|satisfy), offset (-?[0-9]{1,30}), ([0-9]{1,30}) variables\b"
)
_CLAUSE_COUNT = re.compile(r'c "ncls": ([0-9]{1,30})')


class _Header(NamedTuple):
    weighted: bool = True
    variables: int | None = None
    clauses: int | None = None
    top: Tokens | None = None
    """Clauses of this weight or more are hard."""


def read(source: Source) -> Problem:
    # SATLIB's files end with the two lines "%" and "0".
    text, _, rest = without_comment_lines(source.text, "[cC]").partition("\n%")
    if rest.split() not in ([], ["0"]):
        raise source.error("clauses follow the closing %", text.count("\n") + 2)
    header, tokens = _header(Tokens.scan(source, text))
    note = _NOTE.match(source.text)
    goal, offset, declared = (note[1], float(note[2]), int(note[3])) if note else ("minimize", 0.0, 0)
    if declared > limits.variables:
        raise source.error(f"{declared} variables are more than discopt.limits.variables", 1)
    source.check_claim(declared, "variables", 1)
    starts, ends = _clauses(tokens, header)
    is_literal = ~(ends | starts) if header.weighted else ~ends
    most = limits.variables if header.variables is None else header.variables
    literals = tokens[is_literal].integers("a literal", -most, most)
    tokens[is_literal].refuse(literals == 0, "{} is no literal; a clause ends with a plain 0")
    if len(literals):
        last = np.abs(literals).argmax()
        source.check_claim(abs(literals[last]), "variables", int(tokens.lines[is_literal][last]))
    clause_of = (np.cumsum(starts) - 1)[is_literal]
    count = int(starts.sum())
    weights, hard = (
        _weights(tokens[starts], header.top)
        if header.weighted
        else (np.ones(count), np.full(count, goal == "satisfy"))
    )

    # A soft clause costs its weight times the product of its literals' negations.
    columns, soft = np.abs(literals) - 1, ~hard[clause_of]
    lengths = np.bincount(clause_of, minlength=count)
    negations = np.where(literals > 0, ~columns, columns)
    sign = -1 if goal == "maximize" else 1
    costs = by_degree(
        np.full((~hard).sum(), OBJECTIVE), sign * weights[~hard], lengths[~hard], negations[soft]
    )
    row_of = (np.cumsum(hard) - 1)[clause_of[~soft]]
    holds = Terms(row_of, np.ones(len(row_of)), ~negations[~soft, None])
    names = [f"clause{number}" for number in (np.flatnonzero(hard) + 1).tolist()]
    size = max(int(columns.max(initial=-1)) + 1, declared) if header.variables is None else header.variables
    rows = Rows(names, np.ones(len(names)), np.full(len(names), np.inf))
    terms = [holds, *costs, constants(np.array([OBJECTIVE]), np.array([offset]))]
    sense = None if goal == "satisfy" and hard.all() else "maximize" if sign < 0 else "minimize"
    return Problem(sense, Columns.binary(numbered("x", size)), rows, terms)


def _header(tokens: Tokens) -> tuple[_Header, Tokens]:
    if not len(tokens):
        if _NOTE.match(tokens.source.text):
            return _Header(), tokens
        raise tokens.source.error_at_end("the file holds only comments; it may be cut off")
    if tokens.word(0).lower() != "p":
        if extension(tokens.source.name) == ".cnf":
            raise tokens.error(0, "expected the header 'p cnf VARIABLES CLAUSES', found {}")
        return _Header(), tokens
    line = tokens[tokens.lines == tokens.lines[0]]
    kind = line.word(1).lower() if len(line) > 1 else ""
    if (kind, len(line)) not in (("cnf", 4), ("wcnf", 4), ("wcnf", 5)):
        raise line.error(0, "expected 'p cnf VARIABLES CLAUSES' or 'p wcnf VARIABLES CLAUSES [TOP]'")
    sizes = line[2:].size("variables", "variables"), line[3:].size("clauses", "nonzeros")
    return _Header(kind == "wcnf", *sizes, line[4:] if len(line) == 5 else None), tokens[len(line) :]


def _clauses(tokens: Tokens, header: _Header) -> tuple[Mask, Mask]:
    """Each clause's first token and its closing 0."""
    ends = tokens.codes({"0": 1, "-0": 1}) > 0
    if header.weighted:
        # In a run of zeros that opens the file or follows a closing one, every other zero is a weight.
        position = np.arange(len(ends))
        run_start = np.maximum.accumulate(np.where(ends, -1, position)) + 1
        ends &= (position - run_start) % 2 == (run_start == 0)
    starts = shifted(ends, -1, True)
    if len(tokens) and not ends[-1]:
        raise tokens.error(-1, "the last clause does not end with 0; the file may be cut off")
    count, claimed = int(ends.sum()), header.clauses
    if claimed is None:
        # With no header, the line ends show that a 0 is missing.
        tokens.refuse(shifted(changes(tokens.lines), 1) & ~ends, "expected 0 after {} to end the clause")
        noted = _CLAUSE_COUNT.search(tokens.source.text)
        claimed = max(count, int(noted[1]) if noted else 0)
    if count != claimed:
        hint = "it may be cut off" if count < claimed else "correct the p line"
        raise tokens.source.error_at_end(
            f"the header promises {claimed} clauses, but the file has {count}; {hint}"
        )
    return starts, ends


def _weights(tokens: Tokens, top: Tokens | None) -> tuple[Floats, Mask]:
    hard = tokens.codes({"h": 1}) > 0
    weights = np.zeros(len(tokens))
    weights[~hard] = tokens[~hard].numbers("a clause's weight")
    tokens.refuse(weights < 0, "the weight {} is negative")
    if top is not None:
        threshold = top.numbers("the weight of hard clauses")[0]
        # Past 2**53, a weight just under the top may round to the same double.
        doubtful = (weights == threshold) & (weights >= EXACT) & (tokens.ids != top.ids[0])
        hard |= (weights >= threshold) & ~doubtful
        tokens.refuse(doubtful, "the weight {} is too close to that of hard clauses to tell them apart")
    tokens[~hard].refuse_rounded(weights[~hard])
    return weights, hard
