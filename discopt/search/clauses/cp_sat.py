"""One thread of CP-SAT, in a few styles. Its own portfolio, local search and neighbourhoods never run."""

from __future__ import annotations

from typing import Any

import numpy as np

from discopt.search.clauses.lattice import Lattice, Whole

_COMMON = (
    "num_workers:1 catch_sigint_signal:false absolute_gap_limit:0 symmetry_level:0 cp_model_probing_level:0 "
    "auto_detect_greater_than_at_least_one_of:false"
)
# In a search of some milliseconds, preparing the model costs more than it saves.
_BARE = "cp_model_presolve:false use_sat_inprocessing:false"
_PRESOLVED = (
    "max_presolve_iterations:1 find_big_linear_overlap:false presolve_inclusion_work_limit:0 "
    "merge_at_most_one_work_limit:1e6 presolve_use_bva:false"
)
_RELAXED = "linearization_level:2 add_lp_constraints_lazily:false root_lp_iterations:100000"
STYLES = {
    "plain": f"{_BARE} linearization_level:0",
    "cores": f"{_BARE} linearization_level:0 optimize_with_core:true",
    "relaxed": f"{_BARE} {_RELAXED} cut_level:0",
    "diving": f"{_BARE} {_RELAXED} cut_level:0 search_branching:LP_SEARCH",
    "presolved": f"{_PRESOLVED} linearization_level:0",
    "presolved cores": f"{_PRESOLVED} linearization_level:0 optimize_with_core:true",
    "presolved cuts": f"{_PRESOLVED} {_RELAXED}",
}

_CALL_SECONDS, _NONZERO_SECONDS = 1.5e-3, 2e-6  # What CP-SAT's own count of its work leaves out.
WORK_SECONDS = 2.0
"""About what a unit of that count takes on the clock."""


def load_seconds(model: Lattice) -> float:
    return _CALL_SECONDS + _NONZERO_SECONDS * model.nonzeros


def task_of(
    model: Lattice,
    style: str,
    random: np.random.Generator,
    *,
    hint: Whole | None = None,
    limit: int | None = None,
    work: float | None = None,
    seconds: float | None = None,
    stall: float | None = None,
    talkative: bool = False,
) -> dict[str, Any]:
    """`limit` is the most that a point may cost. `work` is in CP-SAT's deterministic seconds."""
    parameters = f"{_COMMON} {STYLES[style]} random_seed:{random.integers(2**31)}"
    parameters += "" if work is None else f" max_deterministic_time:{work}"
    parameters += "" if seconds is None else f" max_time_in_seconds:{seconds}"
    return {
        "parameters": parameters,
        "starts": model.rows.indptr,
        "indices": model.rows.indices,
        "data": model.rows.data,
        "hint": hint,
        "limit": limit,
        "stall": stall,
        "talkative": talkative,
    } | {part: getattr(model, part) for part in ("cost", "lower", "upper", "low", "high")}
