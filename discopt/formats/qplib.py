"""The format of QPLIB (Furini et al., 2019). A quadratic entry ``i j v`` adds v/2 * x_i * x_j, once."""

from __future__ import annotations

import re

import numpy as np

from discopt.formats.domains import integral
from discopt.formats.names import single_words
from discopt.formats.problem import OBJECTIVE, Columns, Problem, Rows, Terms, constants, numbered
from discopt.formats.text import Source
from discopt.formats.tokens import Tokens, without_comment_lines
from discopt.formats.writing import Strings, numerals, quadratic, strings
from discopt.program.program import Floats, Indices

_TYPE = re.compile("[LDCQ][CBMIG][NBLDCQ]")
_INFINITY = "1.79769313486232E+308"  # As in the library's own files.
_CONTINUOUS, _INTEGER, _BINARY = range(3)


class _Lines:
    """The lines of a file, taken in order. Whatever follows a line's values is a comment."""

    def __init__(self, source: Source) -> None:
        text = re.sub(r"[ \t]#.*", "", without_comment_lines(source.text, "[#!%]"))
        self.tokens = Tokens.scan(source, text)
        self.firsts, self.counts = self.tokens.by_line()
        self.taken = 0

    def take(self, what: str, count: int = 1, width: int = 1) -> list[Tokens]:
        """The first `width` words of the next `count` lines, as columns."""
        chosen = slice(self.taken, self.taken + count)
        firsts = self.firsts[chosen]
        short = f"expected {width} values as one of {count} {what}; the list may be shorter than its count"
        self.tokens[firsts].refuse(self.counts[chosen] < width, short)
        if len(firsts) < count:
            raise self.tokens.source.error_at_end(f"the file ends before its {what}; it may be cut off")
        self.taken += count
        return [self.tokens[firsts + column] for column in range(width)]

    def number(self, what: str, infinite: bool = False) -> float:
        return float(self._single(what).numbers(f"the {what}", infinite)[0])

    def size(self, what: str, limit: str) -> int:
        return self._single(f"number of {what}").size(what, limit)

    def entries(self, what: str, *ranges: int) -> tuple[list[Indices], Tokens]:
        """A count, and that many lines of indices within `ranges` followed by a value."""
        *indices, values = self.take(what, self.size(what, "nonzeros"), len(ranges) + 1)
        return [
            index.integers("an index", 1, top) - 1 for index, top in zip(indices, ranges, strict=True)
        ], values

    def vector(self, what: str, size: int, infinite: bool = False) -> Floats:
        """A default value and a list of exceptions."""
        default = self.number(f"default for {what}", infinite)
        (index,), values = self.entries(what, size)
        vector = np.full(size, default)
        vector[index] = values.numbers(f"one of the {what}", infinite)
        return vector

    def names(self, what: str, prefix: str, size: int) -> list[str]:
        (index,), given = self.entries(what, size)
        names = np.array(numbered(prefix, size), dtype=object)
        names[index] = given.strings()
        if len(given) and len(set(names)) < size:
            raise given.error(0, f"two of the {what} are the same")
        return names.tolist()

    def _single(self, what: str) -> Tokens:
        (value,) = self.take(what)
        # A second number means that the list before is longer than its count, and all after it misread.
        second = self.firsts[self.taken - 1] + 1
        if self.counts[self.taken - 1] > 1 and re.match(r"[-+.]?[0-9]", self.tokens.word(second)):
            raise value.error(0, f"expected only the {what} on this line; a count before it may be wrong")
        return value


def read(source: Source) -> Problem:
    lines = _Lines(source)
    lines.take("name")
    (code,), (direction,) = lines.take("type"), lines.take("sense")
    kind, sense = code.word(0).upper(), direction.word(0).lower().replace("ise", "ize")
    if not _TYPE.fullmatch(kind):
        raise code.error(0, "expected a type of three letters, such as QBL, found {}")
    if sense not in ("minimize", "maximize"):
        raise direction.error(0, "expected minimize or maximize, found {}")
    constrained = kind[2] not in "NB"
    n = lines.size("variables", "variables")
    m = lines.size("constraints", "variables") if constrained else 0

    terms = _terms(lines, kind, n, m)
    infinity = abs(lines.number("value for infinity", infinite=True))

    def sides(what: str, size: int) -> tuple[Floats, Floats]:
        low, high = (lines.vector(f"{side} {what}", size, infinite=True) for side in ("lower", "upper"))
        if (low == np.inf).any() or (high == -np.inf).any():
            raise source.error(f"one of the {what} is an infinity that nothing can meet")
        return np.where(low <= -infinity, -np.inf, low), np.where(high >= infinity, np.inf, high)

    row_sides = sides("constraint sides", m) if constrained else (np.zeros(0), np.zeros(0))
    lower, upper = (np.zeros(n), np.ones(n)) if kind[1] == "B" else sides("variable bounds", n)
    uniform = {"C": _CONTINUOUS, "I": _INTEGER, "B": _BINARY}.get(kind[1])
    types = lines.vector("variable types", n) if uniform is None else np.full(n, uniform)
    lower, upper = (np.where(types == _BINARY, side.clip(0, 1), side) for side in (lower, upper))

    lines.vector("starting values", n)
    if constrained:
        lines.vector("starting constraint duals", m)
    lines.vector("starting bound duals", n)
    columns = Columns(lines.names("variable names", "x", n), lower, upper)
    ended = not constrained and lines.taken == len(lines.firsts)
    rows = Rows([] if ended else lines.names("constraint names", "R", m), *row_sides)
    if lines.taken < len(lines.firsts):
        raise lines.tokens.error(lines.firsts[lines.taken], "{} follows the end of the model")
    return integral(Problem(sense, columns, rows, terms), np.isin(types, (_INTEGER, _BINARY)), source)


def _terms(lines: _Lines, kind: str, n: int, m: int) -> list[Terms]:
    terms = []
    if kind[0] != "L":
        pair, values = lines.entries("quadratic terms in the objective", n, n)
        terms.append(
            Terms(np.full(len(values), OBJECTIVE), values.numbers("a coefficient") / 2, np.stack(pair, 1))
        )
    costs = lines.vector("linear coefficients in the objective", n)
    used = np.flatnonzero(costs)
    terms.append(Terms(np.full(len(used), OBJECTIVE), costs[used], used[:, None]))
    terms.append(constants(np.array([OBJECTIVE]), np.array([lines.number("objective constant")])))
    if kind[2] in "DCQ":
        (rows, *pair), values = lines.entries("quadratic terms in constraints", m, n, n)
        terms.append(Terms(rows, values.numbers("a coefficient") / 2, np.stack(pair, 1)))
    if kind[2] not in "NB":
        (rows, columns), values = lines.entries("linear terms in constraints", m, n)
        terms.append(Terms(rows, values.numbers("a coefficient"), columns[:, None]))
    return terms


def write(problem: Problem) -> str:
    offset, linear, products, rows = quadratic(problem)
    names, lower, upper = problem.columns
    binary, constrained = ((lower == 0) & (upper == 1)).all(), bool(rows.names)
    costs, entries = linear.select(linear.rows == OBJECTIVE), linear.select(linear.rows != OBJECTIVE)
    doubled = Terms(products.rows, 2 * products.weights, products.factors[:, ::-1])
    pairs, row_pairs = doubled.select(doubled.rows == OBJECTIVE), doubled.select(doubled.rows != OBJECTIVE)
    kind = "Q" if len(pairs.rows) else "L"
    kind += "B" if binary else "I"
    kind += "Q" if len(row_pairs.rows) else "L" if constrained else "N" if binary else "B"

    lines = ["discopt", kind, problem.sense or "minimize", f"{len(names)} # number of variables"]
    if constrained:
        lines.append(f"{len(rows.names)} # number of constraints")
    if kind[0] == "Q":
        lines += _listed("quadratic terms in objective", _spelled(pairs.weights), *pairs.factors.T)
    lines.append("0 # default value for linear coefficients in objective")
    lines += _listed(
        "non-default linear coefficients in objective", _spelled(costs.weights), *costs.factors.T
    )
    lines.append(f"{_spelled(np.array([offset]))[0]} # objective constant")
    for what, terms, present in (("quadratic", row_pairs, kind[2] == "Q"), ("linear", entries, constrained)):
        if present:
            lines += _listed(
                f"{what} terms in all constraints", _spelled(terms.weights), terms.rows, *terms.factors.T
            )
    lines.append(f"{_INFINITY} # value for infinity")
    if constrained:
        lines += _vector("left-hand-side", rows.lower) + _vector("right-hand-side", rows.upper)
    if not binary:
        lines += _vector("variable lower bound", lower) + _vector("variable upper bound", upper)
    for what in ("variable primal", *["constraint dual"] * constrained, "variable bound dual"):
        lines += _vector(f"starting {what}", np.zeros(1))
    for what, given in (("variable", names), ("constraint", rows.names)):
        lines += _listed(f"non-default {what} names", strings(single_words(given)), np.arange(len(given)))
    return "\n".join([*lines, ""])


def _spelled(values: Floats) -> Strings:
    return np.where(np.isinf(values), np.where(values < 0, f"-{_INFINITY}", _INFINITY), numerals(values))


def _listed(what: str, values: Strings, *indices: Indices) -> list[str]:
    for index in reversed(indices):
        values = numerals(index.astype(np.float64) + 1) + " " + values
    return [f"{len(values)} # number of {what}", *values]


def _vector(what: str, values: Floats) -> list[str]:
    others = np.flatnonzero(values != values[0])
    default = f"{_spelled(values[:1])[0]} # default {what} value"
    return [default, *_listed(f"non-default {what} values", _spelled(values[others]), others)]
