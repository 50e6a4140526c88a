"""The checker's own readers. They trust the published files, and share no code with discopt's."""

from __future__ import annotations

import gzip
import lzma
import re
import tempfile
from collections.abc import Callable, Iterator
from itertools import combinations, islice
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.scoreboard.problems import Assignment, Builder, Polynomial, Problem

OBJECTIVE = -1


def text_of(path: Path) -> str:
    return {".gz": gzip.decompress, ".xz": lzma.decompress}.get(path.suffix, bytes)(
        path.read_bytes()
    ).decode()


def read(family: str, path: Path, index: int | None = None) -> Problem:
    text = text_of(path)
    if family in ("mps", "lp"):
        return _through_highs(text, family)
    return _mkp(text, index or 0) if family == "mkp" else _READERS[family](text)


def _take(words: Iterator[str], count: int) -> np.ndarray:
    return np.array(list(islice(words, count)), dtype=np.int64)


def _lines(text: str, comment: str) -> list[list[str]]:
    return [words for line in text.splitlines() if (words := line.split()) and words[0][0] != comment]


def _knapsack(text: str) -> Problem:
    (size, capacity), *lines = _lines(text, "#")
    values, weights = np.array(lines[: int(size)], dtype=float).T
    return Polynomial(values, weights[None], upper=float(capacity))


def _knapsack_hard(text: str) -> Problem:
    numbers = np.array(text.split(), dtype=np.int64)
    _, values, weights = numbers[1:-1].reshape(-1, 3).T
    return Polynomial(values, weights[None], upper=numbers[-1])


def _mkp(text: str, index: int) -> Problem:
    words = iter(text.split()[1:])
    for _ in range(index + 1):
        size, rows, _optimum = _take(words, 3)
        values, weights, capacities = _take(words, size), _take(words, rows * size), _take(words, rows)
    return Polynomial(values, weights.reshape(rows, size), upper=capacities)


def _qkp(text: str) -> Problem:
    words = iter(text.split()[1:])
    terms = Builder(size := int(next(words)))
    for item in range(size):
        terms.add(OBJECTIVE, int(next(words)), item)
    for pair in combinations(range(size), 2):
        if value := int(next(words)):
            terms.add(OBJECTIVE, value, *pair)
    _, capacity = _take(words, 2)
    for item in range(size):
        terms.add(0, int(next(words)), item)
    return terms.build([-np.inf], [capacity])


def _entries(text: str) -> tuple[Builder, list[list[int]]]:
    numbers = np.array(text.split(), dtype=np.int64)
    return Builder(int(numbers[0])), (numbers[2:].reshape(-1, 3) - [1, 1, 0]).tolist()


def _maxcut(text: str) -> Problem:
    terms, edges = _entries(text)
    for i, j, weight in edges:
        terms.add(OBJECTIVE, weight, i)
        terms.add(OBJECTIVE, weight, j)
        terms.add(OBJECTIVE, -2 * weight, i, j)
    return terms.build()


def _qubo(text: str) -> Problem:
    terms, entries = _entries(text)
    for i, j, value in entries:
        terms.add(OBJECTIVE, value if i == j else 2 * value, i, j)
    return terms.build()


def _setcover(text: str) -> Problem:
    words = iter(text.split())
    rows, size = _take(words, 2)
    costs = _take(words, size)
    members = [np.unique(_take(words, int(next(words)))) - 1 for _ in range(rows)]
    starts = np.cumsum([0, *map(len, members)])
    matrix = sparse.csr_array((np.ones(starts[-1]), np.concatenate(members), starts), shape=(rows, size))
    return Polynomial(costs, matrix, lower=1)


def _gap(text: str) -> Problem:
    words = iter(text.split())
    agents, jobs = _take(words, 2)
    costs, uses = _take(words, 2 * agents * jobs).reshape(2, agents, jobs)
    terms = Builder(agents * jobs)
    for agent, job in np.ndindex(agents, jobs):
        for row, coefficient in ((OBJECTIVE, costs[agent, job]), (job, 1), (jobs + agent, uses[agent, job])):
            terms.add(row, coefficient, job * agents + agent)
    return terms.build([1] * jobs + [-np.inf] * agents, [1] * jobs + _take(words, agents).tolist())


def _clique(text: str) -> Problem:
    header, *edges = _lines(text, "c")
    size = int(header[2])
    adjacent, ends = np.zeros((size, size), bool), np.array([(int(i) - 1, int(j) - 1) for _, i, j in edges])
    adjacent[ends.min(axis=1), ends.max(axis=1)] = True
    apart = np.argwhere(np.triu(~adjacent, 1))
    identity = sparse.eye_array(size, format="csr")
    return Polynomial(np.ones(size), identity[apart[:, 0]] + identity[apart[:, 1]], upper=1)


def _qap(text: str) -> Problem:
    size, *numbers = map(int, text.split())
    return Assignment(*np.reshape(numbers, (2, size, size)))


def _tsp(text: str) -> Problem:
    places = np.array(text.partition("NODE_COORD_SECTION")[2].replace("EOF", "").split(), dtype=float)
    places = places.reshape(-1, 3)[:, 1:]
    distances = np.floor(np.linalg.norm(places[:, None] - places, axis=2) + 0.5).astype(np.int64)
    return Assignment(distances, np.roll(np.eye(len(places), dtype=np.int64), 1, axis=1))


def _through_highs(text: str, extension: str) -> Problem:
    import highspy

    highs = highspy.Highs()
    highs.silent()
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, f"model.{extension}")).write_text(text)
        highs.readModel(str(path))
    model = highs.getModel()
    lp, hessian = model.lp_, model.hessian_
    low, high = np.array(lp.col_lower_), np.array(lp.col_upper_)
    if hessian.dim_ and ((low < 0).any() or (high > 1).any()):
        raise ValueError("the checker takes products only of variables from 0 to 1")
    terms = Builder(lp.num_col_)
    for column, cost in enumerate(lp.col_cost_):
        terms.add(OBJECTIVE, cost, column)
    for row, column, value in _stored(lp.a_matrix_):
        terms.add(row, value, column)
    for i, j, value in _stored(hessian):  # One triangle of the Q in x'Qx / 2.
        terms.add(OBJECTIVE, value / 2 if i == j else value, i, j)
    problem = terms.build(lp.row_lower_, lp.row_upper_, lp.offset_, lp.col_names_)
    problem.low, problem.high = low, high
    problem.integral = np.array([kind != highspy.HighsVarType.kContinuous for kind in lp.integrality_])
    return problem


def _stored(matrix: object) -> Iterator[tuple[int, int, float]]:
    starts, rows, values = (getattr(matrix, part) for part in ("start_", "index_", "value_"))
    return zip(rows, np.repeat(np.arange(len(starts) - 1), np.diff(starts)).tolist(), values, strict=True)


def _opb(text: str) -> Problem:
    body = " ".join(" ".join(words) for words in _lines(text, "*"))
    names = sorted(set(re.findall(r"x\d+", body)))
    position = {name: j for j, name in enumerate(names)} | {f"~{name}": ~j for j, name in enumerate(names)}
    terms, lower, upper = Builder(len(names)), list[float](), list[float]()
    for statement in body.split(";")[:-1]:
        left, *relation = re.split(r"(>?=)", statement)
        for coefficient, literals in re.findall(r"([+-]?\d+)((?: ~?x\d+)+)", left):
            row = len(lower) if relation else OBJECTIVE
            terms.add(row, int(coefficient), *(position[literal] for literal in literals.split()))
        if relation:
            lower.append(int(relation[1]))
            upper.append(lower[-1] if relation[0] == "=" else np.inf)
    return terms.build(lower, upper, names=names)


def _qplib(text: str) -> Problem:
    lines = iter(_lines(re.sub("#.*", "", text), "#"))

    def item() -> str:
        return next(lines)[0]

    def entries() -> list[tuple[list[int], float]]:
        return [([int(i) - 1 for i in line[:-1]], float(line[-1])) for line in islice(lines, int(item()))]

    def vector(size: int) -> list[float]:
        values = [float(item())] * size
        for (i,), value in entries():
            values[i] = value
        return values

    _name, kind, _sense = item(), item(), item()
    terms = Builder(int(item()))
    rows = 0 if kind[2] in "BN" else int(item())
    for pair, value in entries() if kind[0] != "L" else ():
        terms.add(OBJECTIVE, value / 2, *pair)
    for i, value in enumerate(vector(terms.size)):
        terms.add(OBJECTIVE, value, i)
    offset = float(item())
    if not rows:
        return terms.build(offset=offset)
    for (row, *pair), value in entries() if kind[2] == "Q" else ():
        terms.add(row, value / 2, *pair)
    for (row, i), value in entries():
        terms.add(row, value, i)
    _infinity = item()
    return terms.build(vector(rows), vector(rows), offset)


def _maxsat(text: str) -> Problem:
    lines = _lines(text, "c")
    header = lines.pop(0) if lines[0][0] == "p" else []
    top = int(header[4]) if len(header) > 4 else np.inf
    if "cnf" in header:
        lines = [["1", *line] for line in lines]
    terms = Builder(int(header[2]) if header else max(abs(int(word)) for line in lines for word in line[1:]))
    lower = []
    for weight, *words, _ in lines:
        clause = {int(word) for word in words}
        if weight == "h" or int(weight) >= top:
            for literal in clause:
                terms.add(len(lower), 1 if literal > 0 else -1, abs(literal) - 1)
            lower.append(1 - sum(literal < 0 for literal in clause))
        else:
            terms.add(OBJECTIVE, int(weight), *(~(k - 1) if k > 0 else -k - 1 for k in clause))
    return terms.build(lower, [np.inf] * len(lower))


_READERS: dict[str, Callable[[str], Problem]] = {
    "knapsack": _knapsack,
    "knapsack-hard": _knapsack_hard,
    "qkp": _qkp,
    "maxcut": _maxcut,
    "qubo": _qubo,
    "setcover": _setcover,
    "gap": _gap,
    "clique": _clique,
    "qap": _qap,
    "tsp": _tsp,
    "opb": _opb,
    "qplib": _qplib,
    "maxsat": _maxsat,
}
