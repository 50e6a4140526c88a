"""Searching one neighbourhood: by CP-SAT, or by HiGHS, which is far better where the relaxation is strong."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from discopt.numerics.csr import per_row
from discopt.runtime.remote import Library
from discopt.search.budget import Budget
from discopt.search.clauses.cp_sat import WORK_SECONDS, load_seconds, task_of
from discopt.search.clauses.cp_sat_job import run_cp_sat
from discopt.search.clauses.lattice import Lattice, Whole
from discopt.search.exact.highs import LIGHT, POLL_SECONDS, least_seconds
from discopt.search.exact.highs_job import run_highs

_PATIENCE, _PATIENCE_SECONDS = 10, 1.0  # A library has hung after this many times its effort, plus this.
_UNTIMED_PATIENCE = 20  # Times as long where a run must repeat, however busy the machine is.
_OVERRUN = 2.0  # On the clock, a search may take this many times its effort.
_WIDE = 20  # HiGHS takes an integer with so many values as real. It is far quicker, and most come out whole.
_NO_SUBSEARCH = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_pscost_minreliable": 0,
}
_ROUNDING_REACH = 2  # Where they do not, CP-SAT looks this far around them.
_LARGEST_BITS = 20  # Larger numbers are scaled down for HiGHS.


class Outcome(NamedTuple):
    point: Whole | None
    """Checked against the rows."""
    solved: bool
    seconds: float
    """An estimate, where the budget is reproducible."""


def search_part(
    model: Lattice,
    style: str,
    library: Library,
    budget: Budget,
    random: np.random.Generator,
    effort: float,
    hint: Whole | None,
    limit: int,
) -> Outcome:
    """Look for the best point that costs at most `limit`."""
    seconds = None if budget.reproducible else _OVERRUN * effort
    if style == "highs":
        job, task = run_highs, _highs_task(model, random, effort, seconds, hint, limit)
        estimate = least_seconds(model)
    else:
        job, task = (
            run_cp_sat,
            task_of(model, style, random, hint=hint, limit=limit, work=effort, seconds=seconds),
        )
        estimate = load_seconds(model)
        if hint is None:
            task["parameters"] += " permute_variable_randomly:true"
    point, solved = None, False
    patience = (_PATIENCE * effort + _PATIENCE_SECONDS) * (_UNTIMED_PATIENCE if budget.reproducible else 1)
    with library.guarded():
        for reply in library.call(job, task).replies(budget.stop, patience):
            if "status" in reply:
                estimate += WORK_SECONDS * reply.get("work", 0.0) + POLL_SECONDS * reply.get("polls", 0)
                solved = reply["status"] in ("OPTIMAL", "kOptimal")
                point, estimate = reply.get("point"), estimate if budget.reproducible else reply["seconds"]
    budget.charge(estimate)
    solved = solved and estimate < _OVERRUN * effort
    if point is None:
        return Outcome(None, solved, estimate)
    whole = np.clip(np.rint(point), model.low, model.high).astype(np.int64)
    if not model.excess(whole).any() and model.cost @ whole <= limit:
        return Outcome(whole, solved, estimate)
    if style != "highs":
        return Outcome(None, solved, estimate)
    reach = np.where(task["integral"], 0, _ROUNDING_REACH)
    near = replace(
        model, low=np.maximum(model.low, whole - reach), high=np.minimum(model.high, whole + reach)
    )
    rounded = search_part(near, "relaxed", library, budget, random, effort / 2, None, limit)
    return Outcome(rounded.point, solved and rounded.point is not None, estimate + rounded.seconds)


def _highs_task(
    model: Lattice,
    random: np.random.Generator,
    effort: float,
    seconds: float | None,
    hint: Whole | None,
    limit: int,
) -> dict[str, Any]:
    rows = model.rows
    row_scale = _shrinking(per_row(np.maximum, np.abs(rows.data), rows.indptr))
    scale = float(_shrinking(np.abs(model.cost).max()))
    options = LIGHT | _NO_SUBSEARCH | {"mip_rel_gap": 0.0, "random_seed": int(random.integers(2**31))}
    options |= {"objective_bound": (limit + 0.5) * scale, "time_limit": seconds or math.inf}
    least, most = model.extremes
    return {
        "options": options,
        "cost": model.cost * scale,
        "low": model.low.astype(np.float64),
        "high": model.high.astype(np.float64),
        "lower": np.where(model.lower > least, model.lower * row_scale, -np.inf),
        "upper": np.where(model.upper < most, model.upper * row_scale, np.inf),
        "starts": rows.indptr,
        "indices": rows.indices,
        "data": rows.data * np.repeat(row_scale, np.diff(rows.indptr)),
        "integral": model.high - model.low < _WIDE,
        "start": hint,
        "polls": math.inf if seconds else effort / POLL_SECONDS,
        "quiet": True,
    }


def _shrinking(largest: Any) -> Any:
    return np.exp2(np.minimum(_LARGEST_BITS - np.frexp(largest)[1], 0))
