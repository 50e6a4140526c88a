"""The call of HiGHS itself: a `Job`, so it imports nothing of this package."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np


def run_highs(task: dict[str, Any], report: Callable[[Any], None], cancelled: Callable[[], bool]) -> None:
    """A search reports each better point and bound, unless `quiet`. The last report has the `status`."""
    solver, searching = _load(task), task["integral"] is not None
    polls, bound, talkative, began = 0, -math.inf, searching and not task.get("quiet"), time.perf_counter()

    def poll(event: Any) -> None:
        nonlocal polls, bound
        polls += 1
        if cancelled() or polls >= task.get("polls", math.inf):
            event.interrupt()
        elif talkative and event.data_out.mip_dual_bound > bound:
            report({"bound": (bound := event.data_out.mip_dual_bound)})

    (solver.cbMipInterrupt if searching else solver.cbSimplexInterrupt).subscribe(poll)
    if talkative:
        solver.cbMipImprovingSolution.subscribe(
            lambda e: report({"point": np.array(e.data_out.mip_solution)})
        )
    try:
        solver.run()
    finally:
        solver.clearCallbacks()  # highspy's own cycles would keep all that they refer to.
    status, info, solution = solver.getModelStatus().name, solver.getInfo(), solver.getSolution()
    if searching:
        point = {"point": np.array(solution.col_value)} if solution.value_valid else {}
        work = {"polls": polls, "seconds": time.perf_counter() - began}
        report({"status": status, "bound": info.mip_dual_bound} | work | point)
    else:
        ray = status == "kInfeasible" and solver.getDualRayExist()[1]
        duals = np.array(solver.getDualRay()[2] if ray else solution.row_dual)
        found = {"duals": duals, "ray": ray, "levels": np.array(solution.col_value)}
        report({"status": status, "pivots": info.simplex_iteration_count} | found)
    solver.clear()


def _load(task: dict[str, Any]) -> Any:
    import highspy

    solver: Any = highspy.Highs()
    size = len(task["cost"])
    for name, value in ({"output_flag": False, "threads": 1} | task["options"]).items():
        solver.setOptionValue(name, value)
    status = solver.passModel(
        *(size, len(task["lower"]), len(task["data"])),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
        *(task[part] for part in ("cost", "low", "high", "lower", "upper", "starts", "indices", "data")),
        (np.zeros(size) if task["integral"] is None else task["integral"]).astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise ValueError("HiGHS refused the model")
    if task.get("start") is not None:
        solver.setSolution(size, np.arange(size), task["start"].astype(np.float64))
    return solver
