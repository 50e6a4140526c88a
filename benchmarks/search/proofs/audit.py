"""The claims made about one drawn model: by `solve`, and by each prover that large models depend on."""

from __future__ import annotations

import inspect
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from functools import cache
from typing import NamedTuple
from unittest import mock

import numpy as np

from benchmarks.search.proofs.drawing import DATA, draw
from benchmarks.search.proofs.verdicts import Verdicts, beats, evaluate_all, false_claims, false_places
from discopt import Conga, ModelError
from discopt.lowering.lower import Lowered, lower
from discopt.lowering.written import AsWritten
from discopt.runtime.remote import Nearby
from discopt.runtime.stopping import never
from discopt.search import roster
from discopt.search.budget import Budget
from discopt.search.exact.cheap_bounds import Bounds
from discopt.search.finding import Finding, Hints
from discopt.search.operator import Operator
from discopt.search.referee import Referee
from discopt.search.search import Search
from discopt.search.situation import Situation
from discopt.search.tracker import Goal, Tracker

SOLVE, POOL, UNAIDED, OPENING = (
    "solve",
    "solve with a pool",
    "solve without enumeration",
    "presolve and openings",
)
WAYS = (SOLVE, OPENING, POOL, UNAIDED)
"""`OPENING` goes on to each prover on its own."""
_ODDS = (0.667, 0.3, 0.03, 0.003)  # The last two take several searches, most of which claim nothing.
_TURNS, _TURN_SECONDS = 2, 0.05  # A first turn may only look for a point.


class Outcome(NamedTuple):
    method: str
    proven: bool
    faults: list[str]


def audit(seed: int, ways: Sequence[str] | None = None) -> list[Outcome]:
    """Of the model ``draw(seed)``: in these `WAYS`, or in one that the seed picks."""
    model, domains, features = draw(seed)
    ways = ways or [WAYS[np.random.default_rng([seed, 1]).choice(len(WAYS), p=_ODDS)]]
    if DATA[seed % len(DATA)] == "wide":  # Too many bits to enumerate.
        ways = [way for way in ways if way == UNAIDED] + [OPENING]
    factored = seed % 3 == 0 and bool(features & {"bilinear", "product"})
    truth, outcomes = evaluate_all(model, domains), []
    with in_this_process(), _always_factored() if factored else nullcontext():
        try:
            outcomes += [_solved(SOLVE, truth, seed)] if SOLVE in ways else []
            outcomes += [_pooled(truth, seed)] if POOL in ways else []
            with mock.patch("discopt.search.exact.point_table._MOST_VARIABLES", 0):
                outcomes += _each_prover(lower(model), truth, seed) if OPENING in ways else []
                outcomes += [_solved(UNAIDED, truth, seed)] if UNAIDED in ways else []
        except ModelError as error:
            outcomes.append(Outcome(SOLVE, False, [] if "1e308" in str(error) else [f"refused: {error}"]))
    return outcomes


def in_this_process() -> AbstractContextManager:
    """Starting a process for a library takes far longer than solving a small model."""
    return mock.patch("discopt.runtime.remote.Remote", Nearby)


def _always_factored() -> AbstractContextManager:
    """Lower products as those of large models are."""
    return mock.patch.multiple("discopt.lowering.factoring", WIDE_BUDGET=0, _SAVING=0)


def _solved(method: str, truth: Verdicts, seed: int) -> Outcome:
    result = truth.model.solve(seed=seed, threads=1, method=Conga(generations=1))
    return Outcome(method, result.status in ("optimal", "infeasible"), false_claims(result, truth))


def without_listing() -> AbstractContextManager:
    """So that each place of a pool takes a search, as in a large model."""
    return mock.patch("discopt.search.pool.in_order._MOST_BITS", -1)


def _pooled(truth: Verdicts, seed: int) -> Outcome:
    size, distance, listed = np.random.default_rng(seed).integers([2, 1, 0], [6, 4, 2]).tolist()
    with nullcontext() if listed else without_listing():
        result = truth.model.solve(
            pool=size, distance=distance, seed=seed, threads=1, method=Conga(generations=1)
        )
    return Outcome(
        POOL, result.status in ("optimal", "infeasible"), false_places(result, truth, size, distance)
    )


@cache
def provers() -> list[type[Operator]]:
    """Found by their source, so that a new operator that hands the ledger a bound is audited too."""
    claim = re.compile(r"\.(prove|price|conclude)\(")
    return [
        Bounds,
        *(kind for kind in roster.others() if claim.search(inspect.getsource(inspect.getmodule(kind)))),
    ]


def _each_prover(lowered: Lowered, truth: Verdicts, seed: int) -> Iterator[Outcome]:
    """None is shielded by another that finds the optimum first, though some inherit what one has learnt."""
    random, tracker = np.random.default_rng(seed), Tracker(lowered.judge, lowered.sign, Goal())
    tracker.referee = referee = Referee(AsWritten(lowered), lowered.program)
    search = Search(lowered.program, Conga(presolve=bool(random.integers(2))), tracker, seed, 1)
    search.open()
    yield Outcome(OPENING, tracker.proven, _refuted(tracker.bound, truth))
    program = search.reduced.program
    if search.reduced.infeasible or not program.size:
        return
    known = Situation(program, seed, referee.through(search.reduced))
    multipliers = random.standard_normal(program.row_count) / program.row_scale
    known.hints = Hints(known.hints.elite, None, random.normal(size=program.size), multipliers)
    if (start := _start(truth, random)) is not None:
        list(known.ledger.offer(search.reduced.project(lowered.encode(start))))
    _ = known.milp, known.face, known.relaxations  # Once, for all the copies.
    with known.cleanup:
        for kind in provers():
            situation = copy(known)
            situation.ledger, tracker.pool, tracker.bound = copy(known.ledger), [], -math.inf
            operator, bound = kind(situation), -math.inf
            if not operator.suits() or operator.bid() is None:
                continue
            for finding in _turns(operator):
                search.take(finding)
                bound = max(bound, finding.bound, tracker.bound)
            yield Outcome(kind.name, tracker.proven, _refuted(bound, truth))
            if not situation.ledger.closed and random.integers(2):
                known = situation


def _turns(operator: Operator) -> Iterator[Finding]:
    for turn in range(_TURNS):
        if not turn or (operator.bid() is not None and not operator.situation.ledger.closed):
            yield from operator.run(Budget(_TURN_SECONDS, never, True))


def _start(truth: Verdicts, random: np.random.Generator) -> dict | None:
    """Mostly the runner-up, which a proof that overlooks a single point would call optimal."""
    worse = [at for at, value in enumerate(truth.values) if value is not None and value > truth.optimum]
    if not worse or random.random() < 0.3:
        return None
    return truth.assignment(min(worse, key=lambda at: truth.values[at]))


def _refuted(bound: float, truth: Verdicts) -> list[str]:
    return ["false infeasible" if bound == math.inf else "false bound"] * beats(truth.optimum, bound)
