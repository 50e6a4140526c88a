"""Ranked goals: one solve for each, with the goals before it held at their best values."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from discopt.errors import FormatError
from discopt.expressions import functions
from discopt.expressions.circuit import Circuit
from discopt.expressions.constraint import Constraint
from discopt.expressions.evaluation import evaluate
from discopt.expressions.expression import Expression
from discopt.expressions.solution import Solution
from discopt.expressions.statement import Statement
from discopt.expressions.variables import Variable
from discopt.formats.checkpoint import CheckpointFile
from discopt.formats.text import PathLike
from discopt.lowering.lower import lower
from discopt.numerics.rows import Array
from discopt.result import Result, Status
from discopt.runtime.compiling import compile_seconds
from discopt.search.history import Effort
from discopt.search.tracker import POOL_SIZE, Goal

_SHARE = 0.6  # Of the time left, for a goal that has others after it: more than they get together.
_LEFTOVER = 0.05  # Of the time limit: too little to go back to an unproven goal.
_FIRST_SHARE = 0.25  # Of the time at least, for the best of a pool.
_SAVE_SECONDS = 1.0
# A goal's tolerance is a share of its terms, which a heavy weight makes larger than real differences. Values
# tie only if they are also within this share of their size, or this close where terms cancel to nothing.
_TIE_SHARE, _TIE_NEAR_ZERO = 1e-11, 1e-10
_MOST_BARRED = 8  # Each costs a solve; past so many, the later goals stay unproven.
_ENDS_ALL = ("callback", "interrupted", "out_of_memory", "cluster_lost", "infeasible")
_ENDS_ONE = ("optimal", "target", "gap", "generations")


class Task(NamedTuple):
    """What differs between the solves of one model."""

    goal: Goal
    started: float
    seed: int
    start: Any
    callback: Callable[[Result], object] | None
    checkpoint: PathLike | None


Solver = Callable[[Statement, Task], Result]


class _Ranked(NamedTuple):
    solution: Solution
    objectives: tuple[Any, ...]
    tolerances: list[float]


class Ranking:
    """`model` has no soft constraints, and `solve` pursues the first goal of the statement that it gets."""

    def __init__(self, model: Statement, task: Task, solve: Solver) -> None:
        self._model, self._task, self._solve = model, task, solve
        self._circuit = Circuit([aim.objective for aim in model.goals])
        self._signs = [1 if aim.sense == "minimize" else -1 for aim in model.goals]
        self._compiled_before = compile_seconds()
        self._pool: list[_Ranked] = []
        self._barred: list[Solution] = []
        """These pass the row that holds a goal, but only by its tolerance."""
        self._proven = 0
        """So many goals, from the first on, are known to be at their best."""
        self._so_far = Result(status=Status.UNKNOWN, sense=model.sense, seed=task.seed)
        self._found_at: float | None = None
        self._file: CheckpointFile | None = None
        self._saved_at = -math.inf

    def run(self) -> Result:
        if self._task.goal.pool is not None:
            return self._best_few(self._task.goal.pool)
        try:
            reason = self._take_turns()
        except KeyboardInterrupt:
            reason = "interrupted"
        return self._result(self._so_far, reason)

    def _best_few(self, count: int) -> Result:
        """Each place goes to the best by all goals among the points that keep their distance."""
        task, rest, places = self._task, self._model.copy(), list[Result]()
        efforts: list[Effort] = []
        reasons: list[str | None] = []
        waiting = count  # So many places share the time that is left.
        while waiting:
            left = self._seconds_left()
            share = None if left == math.inf else left * max(1 / waiting, 0 if places else _FIRST_SHARE)
            own = task._replace(goal=Goal(share, gap=task.goal.gap), started=time.perf_counter())
            own = own._replace(start=None, callback=None, checkpoint=None) if places else own
            latest = Ranking(rest, own, self._solve).run()
            efforts += latest.effort
            found, reason = latest.solution, latest.stop_reason
            if found is None and reason == "time_limit" and waiting > 1 and self._seconds_left() > 0:
                waiting = 1
                continue
            reasons.append(reason)
            if found is not None:
                places.append(latest)
            if found is None or reason in _ENDS_ALL:
                break
            waiting = count - len(places)
            if waiting and self._seconds_left() <= 0:
                reasons.append("time_limit")
                break
            rest._constraints.append(_apart(found, task.goal.distance))
        record = replace(places[0] if places else latest, effort=_summed(efforts))
        if not places:
            return self._result(record, reason)
        self._admit(tuple(place.pool[0] for place in places), count)
        unproven = [reason for reason in reasons if reason not in ("optimal", "infeasible")]
        self._proven, self._found_at = 0 if unproven else len(self._signs), record.seconds_to_best
        return self._result(record, unproven[-1] if unproven else "optimal")

    def _take_turns(self) -> str | None:
        """Goal after goal; time that the later ones leave goes back to the first that ran out of it."""
        limit, count = self._task.goal.time_limit, len(self._signs)
        level = turn = 0
        reasons: list[str | None] = []  # Why the solve of each goal before `level` ended.
        while True:
            reason = self._pursue(level, turn)
            turn += 1
            if reason in _ENDS_ALL:
                return reason
            if self._pool:
                reasons.append(reason)
                level += 1
                if level < count and self._seconds_left() > 0:
                    continue
            elif reason != "time_limit":
                return reason
            level = next((at for at, own in enumerate(reasons) if own not in _ENDS_ONE), level)
            if limit is None or level == count:
                return next((own for own in reasons if own != "optimal"), "optimal")
            if self._seconds_left() <= _LEFTOVER * limit:
                return "time_limit"
            del reasons[level:]

    def _seconds_left(self) -> float:
        limit = self._task.goal.time_limit
        spent = time.perf_counter() - self._task.started - (compile_seconds() - self._compiled_before)
        return math.inf if limit is None else max(limit - spent, 0.0)

    def _pursue(self, level: int, turn: int) -> str | None:
        task, now, left = self._task, time.perf_counter(), self._seconds_left()
        share = 1.0 if level == len(self._signs) - 1 else _SHARE
        goal = replace(
            task.goal,
            time_limit=None if left == math.inf else share * left,
            target=None if level else task.goal.target,
        )

        def on_best(partial: Result) -> object:
            if not self._admit(partial.pool[:1]):
                return False
            if level and time.perf_counter() - self._saved_at > _SAVE_SECONDS:
                self._save()
            so_far = self._joined(partial, level, now)
            return task.callback is not None and task.callback(self._result(so_far, None))

        start = self._pool[0].solution if self._pool else self._so_far.closest or task.start
        watched = task.callback is not None or task.checkpoint is not None
        own = Task(goal, now, task.seed + turn, start, on_best if watched else None, task.checkpoint)
        result = self._solve(self._statement(level), own._replace(checkpoint=None) if level else own)
        if unreported := self._admit(result.pool):
            self._found_at = now - task.started + (result.seconds_to_best or 0.0)
        self._so_far, reason = self._joined(result, level, now), result.stop_reason
        proven = result.status == Status.OPTIMAL  # A proof may land after another reason to stop.
        slipped = proven and self._beats(self._pool[0], self._ranked(result.pool[0]), level)
        self._proven += proven and level == self._proven and not slipped
        self._save()
        # A runner-up that ties on this goal may be the best by the later ones.
        tell = task.callback if unreported and reason not in _ENDS_ALL else None
        if tell and tell(self._result(self._so_far, None)):
            return "callback"
        if reason != "optimal":
            return reason
        if slipped and len(self._barred) < _MOST_BARRED:
            self._barred.append(result.pool[0])
            return self._pursue(level, turn)
        return "stagnation" if slipped else reason

    def _statement(self, level: int) -> Statement:
        statement, goals = self._model.copy(), self._model.goals
        statement._sense, statement._objective = goals[level]
        statement._later = goals[level + 1 :]
        for at, (sense, objective) in enumerate(goals[:level]):
            side = "<=" if sense == "minimize" else ">="
            statement._constraints.append(
                Constraint(objective - self._pool[0].objectives[at], side, f"goal {at + 1}")
            )
        statement._constraints += [_apart(barred, 1) for barred in self._barred if level]
        return statement._changed()

    def _admit(self, solutions: tuple[Solution, ...], room: int = POOL_SIZE) -> bool:
        """Rank these among the others; return whether there is a new best."""
        before = self._pool[:1]
        for solution in solutions:
            variables = solution.variables.arrays.values()
            if any(
                all(np.array_equal(kept.solution.entries(v), solution.entries(v)) for v in variables)
                for kept in self._pool
            ):
                continue
            new = self._ranked(solution)
            place = next((at for at, kept in enumerate(self._pool) if self._beats(new, kept)), room)
            self._pool.insert(place, new)
            del self._pool[room:]
        if not self._pool or (before and before[0] is self._pool[0]):
            return False
        self._found_at = time.perf_counter() - self._task.started
        return True

    def _ranked(self, solution: Solution) -> _Ranked:
        values = {variable: solution.entries(variable) for variable in solution.variables.arrays.values()}
        entries = np.concatenate([np.zeros(0), *map(solution.entries, self._circuit.variables)])
        found = evaluate(self._circuit, entries)
        objectives = tuple(map(found.number, range(len(self._signs))))
        return _Ranked(Solution(values, objectives[0]), objectives, found.tolerance.tolist())

    def _beats(self, new: _Ranked, old: _Ranked, goals: int | None = None) -> bool:
        """By so many of the first goals, or by all. Values that differ only by rounding are a tie."""
        for at, sign in enumerate(self._signs[:goals]):
            gain = sign * (old.objectives[at] - new.objectives[at])
            tie = 2 * max(new.tolerances[at], old.tolerances[at])
            if tie:
                tie = min(tie, max(_TIE_SHARE * abs(old.objectives[at]), _TIE_NEAR_ZERO))
            if abs(gain) > tie:
                return gain > 0
        return False

    def _joined(self, latest: Result, level: int, began: float) -> Result:
        """The record so far and that of one more solve. History and bound speak of the first goal."""
        so_far = replace(self._so_far, effort=_summed([*self._so_far.effort, *latest.effort]))
        if level:
            return so_far
        delay = began - self._task.started
        bounds = [bound for bound in (so_far.bound, latest.bound) if bound is not None]
        return replace(
            latest,
            bound=max(bounds, key=lambda bound: self._signs[0] * bound, default=None),
            history=so_far.history + tuple(replace(s, seconds=s.seconds + delay) for s in latest.history),
            effort=so_far.effort,
            seed=self._task.seed,
        )

    def _result(self, record: Result, reason: str | None) -> Result:
        record = replace(record, seconds=time.perf_counter() - self._task.started, stop_reason=reason)
        if not self._pool:
            return record
        best = self._pool[0].objectives
        return replace(
            record,
            status=Status.OPTIMAL if self._proven == len(best) else Status.FEASIBLE,
            objective=best[0],
            objectives=best,
            bound=best[0] if self._proven else record.bound,
            pool=tuple(ranked.solution for ranked in self._pool),
            closest=None,
            violations=(),
            seconds_to_best=self._found_at,
        )

    def _save(self) -> None:
        """The checkpoint is that of the first goal, with the point that is best by all of them in front."""
        path = self._task.checkpoint
        if path is None or not self._pool:
            return
        if self._file is None:
            self._lowered = lower(self._model)
            self._file = CheckpointFile(path, self._lowered)
        try:
            memory = self._file.read()
            best = self._lowered.encode(self._pool[0].solution).astype(np.uint8)
            others = memory.points[(memory.points != best).any(axis=1)][: 10 * POOL_SIZE]
            self._file.write(replace(memory, points=np.vstack([best, others])))
        except FormatError as error:
            warnings.warn(f"{error}. The solve goes on, and will try again", RuntimeWarning, stacklevel=2)
        self._saved_at = time.perf_counter()


def _apart(solution: Solution, distance: int) -> Constraint:
    changes = functions.sum(_changes(v, solution.entries(v)) for v in solution.variables.arrays.values())
    return Constraint(changes - distance, ">=", "distance")


def _changes(variable: Variable, values: Array) -> Expression:
    """How many decisions differ from these values."""
    counted = variable.decisions()
    flat, values = variable.unlabelled().ravel()[counted], values[counted]
    return ((1 - 2 * values) @ flat + values.sum()) if variable.boolean else (flat != values).sum()


def _summed(efforts: list[Effort]) -> tuple[Effort, ...]:
    totals: dict[tuple[str, str], Effort] = {}
    for effort in efforts:
        if (old := totals.get((effort.name, effort.place))) is not None:
            seconds, turns, gains = (
                getattr(old, f) + getattr(effort, f) for f in ("seconds", "turns", "gains")
            )
            effort = replace(effort, seconds=seconds, turns=turns, gains=gains)
        totals[effort.name, effort.place] = effort
    return tuple(totals.values())
