"""Five everyday models, written as a new user would, beside two peers: ``python -m benchmarks.everyday``."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

import discopt
from benchmarks.apart import peer_value
from benchmarks.large_models import PEERS, Packing
from benchmarks.publish import run_sections, table
from discopt import Binary, Model, OneHot
from discopt.lowering.lower import lower
from discopt.program.linearise import linearise

SECONDS = 5.0
PUZZLE = "800000000003600000070090200050007000000045700000100030001000068008500010090000400"


def roster(staff: int = 30, days: int = 28, seed: int = 0) -> Model:
    """Early, late, night or off; cover each shift, rest after nights, and grant wishes."""
    rng = np.random.default_rng(seed)
    shift = OneHot("shift", (staff, days, ["early", "late", "night", "off"]))
    works, night = 1 - shift[:, :, "off"], shift[:, :, "night"]
    needed = np.round(staff * np.array([0.27, 0.23, 0.15]))
    model = Model().minimize((rng.integers(0, 10, shift.shape) * shift).sum())
    model.subject_to(shift[:, :, :3].sum(axis=0) >= needed, name="cover")
    model.subject_to(night[:, :-1] + shift[:, 1:, "early"] + shift[:, 1:, "late"] <= 1, name="rest")
    model.subject_to(works[:, day : day + 6].sum(axis=1) <= 5 for day in range(days - 5))
    model.subject_to(works[:, 1:-1] <= works[:, :-2] + works[:, 2:], name="no lone day")
    return model.subject_to(works.sum(axis=1) <= 0.7 * days, night.sum(axis=1) <= 0.2 * days)


def facility_location(customers: int = 200, sites: int = 50, seed: int = 0) -> Model:
    rng = np.random.default_rng(seed)
    distance = np.linalg.norm(rng.random((customers, 1, 2)) - rng.random((sites, 2)), axis=2)
    demand = rng.integers(5, 36, customers)
    capacity = (rng.uniform(0.4, 1.6, sites) * 3 * demand.sum() / sites).round()
    opened, serves = Binary("open", sites), OneHot("serves", (customers, sites))
    travel = ((10 * demand[:, None] * distance).round() * serves).sum()
    model = Model().minimize((rng.uniform(30, 40, sites) * capacity**0.5).round() @ opened + travel)
    return model.subject_to(demand @ serves <= capacity * opened, name="capacity")


def bin_packing(items: int = 120, seed: int = 0) -> Model:
    sizes = np.random.default_rng(seed).integers(20, 101, items)
    bins = int(1.2 * sizes.sum() / 150) + 1
    place, used = OneHot("place", (items, bins)), Binary("used", bins)
    return Model().minimize(used.sum()).subject_to(sizes @ place <= 150 * used)


def sudoku(puzzle: str = PUZZLE) -> Model:
    given, cell = np.array(list(map(int, puzzle))).reshape(9, 9), OneHot("cell", (9, 9, 9))
    rows, columns = given.nonzero()
    model = Model().subject_to(cell.sum(axis=0) == 1, cell.sum(axis=1) == 1)
    model.subject_to(cell.reshape(3, 3, 3, 3, 9).sum(axis=(1, 3)) == 1)
    return model.subject_to(cell[rows, columns, given[rows, columns] - 1] == 1)


def partition(nodes: int = 600, parts: int = 4, seed: int = 0) -> Model:
    """Equal parts of a random geometric graph, with the fewest edges between them."""
    points = np.random.default_rng(seed).random((nodes, 2))
    near = np.linalg.norm(points[:, None] - points, axis=2) < (2.6 / nodes) ** 0.5
    tails, heads = sparse.triu(near, 1).coords
    part = OneHot("part", (nodes, parts))
    cut = len(tails) - discopt.sum(part[tails] * part[heads])
    return Model().minimize(cut).subject_to(part.sum(axis=0) == nodes // parts)


MODELS: dict[str, Callable[[], Model]] = {
    "Staff roster, 30 people for 28 days": roster,
    "Facility location, 200 customers and 50 sites": facility_location,
    "Bin packing, 120 items": bin_packing,
    "Sudoku": sudoku,
    "Graph of 600 nodes in 4 equal parts": partition,
}


def _as_packing(build: Callable[[], Model]) -> Packing:
    """The same rows, with each product linearised; the objective is negated and lacks its constant."""
    linear = linearise(lower(build()).program, most_products=10**6)
    assert linear is not None
    form = linear[0]
    rows, sides = sparse.vstack([form.rows, -form.rows], "csr"), np.append(form.upper, -form.lower)
    kept = np.isfinite(sides)
    return Packing(-form.cost.astype(int), rows[kept].astype(int), sides[kept].astype(int))


def everyday() -> str:
    rows = []
    for name, build in MODELS.items():
        model = build()
        model.solve(time_limit=0.5, progress=False)  # Loads the kernels.
        result = model.solve(time_limit=SECONDS, seed=0, progress=False)
        ours = f"{result.objective}" + f", proven in {result.seconds:.2f} s" * (result.status == "optimal")
        found = (peer_value(peer, partial(_as_packing, build), SECONDS) for peer in PEERS)
        offset = round(lower(model).program.offset)
        rows.append([name, ours, *("none" if value is None else offset - value for value in found)])
    return table([f"Minimised value after {SECONDS:g} s", "discopt", *PEERS], rows)


if __name__ == "__main__":
    run_sections(__doc__, {"everyday": everyday})
