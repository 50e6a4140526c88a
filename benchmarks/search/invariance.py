"""Does the answer depend on how a model is written?"""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from benchmarks.generators import GENERATORS
from benchmarks.publish import publish, table
from discopt import Binary, Conga, Model
from discopt.lowering.lower import lower
from discopt.program.program import Program

SIZES = {"mkp": 100, "qkp": 200, "maxcut": 800, "setcover": 2000, "gap": 100, "clique": 200, "qap": 15}
FORMS: dict[str, dict[str, float]] = {
    "Plain rows": {},
    "Shuffled": {"shuffle": True},
    "Objective x 1e-6": {"objective_scale": 1e-6},
    "Objective x 1e6": {"objective_scale": 1e6},
    "Rows x 1e-6, 1e6": {"row_scale": 1e6},
}


def rewritten(
    program: Program, shuffle: float = False, objective_scale: float = 1, row_scale: float = 1
) -> tuple[Model, Callable[[np.ndarray], float]]:
    """The program from one `Binary` and sparse matrices, and the original's value of such a point.

    Rows are multiplied and divided by `row_scale` in turn.
    """
    arrange = np.random.default_rng(0).permutation if shuffle else np.arange
    columns, rows = arrange(program.size), arrange(program.row_count)
    x = Binary("x", program.size)
    objective = program.linear[columns] @ x + x @ (sparse.triu(program.quadratic[columns][:, columns]) @ x)
    model = Model().minimize(objective_scale * objective)
    scales = np.where(np.arange(len(rows)) % 2, row_scale, 1 / row_scale)
    matrix = sparse.diags_array(scales, shape=(len(rows),) * 2, format="csr") @ program.rows[rows][:, columns]
    low, high = scales * program.lower[rows], scales * program.upper[rows]
    equal, below, above = low == high, (low < high) & np.isfinite(high), (low < high) & np.isfinite(low)
    model.subject_to(matrix[equal] @ x == low[equal], matrix[below] @ x <= high[below])
    model.subject_to(matrix[above] @ x >= low[above])

    def original_value(point: np.ndarray) -> float:
        values, violations = program.evaluate(point[None, np.argsort(columns)])
        return math.inf if violations[0] else values[0]

    return model, original_value


def compare(family: str, seconds: float) -> list[float]:
    """The minimised value that each form reaches; the first two are the bundled model with two seeds."""
    model = GENERATORS[family](SIZES[family])
    model.solve(method=Conga(generations=1), progress=False)  # Loads the kernels.
    lowered = lower(model)
    reached = [model.solve(time_limit=seconds, seed=seed, progress=False).objective for seed in (0, 1)]
    values = [math.inf if objective is None else lowered.sign * objective for objective in reached]
    for form in FORMS.values():
        other, original_value = rewritten(lowered.program, **form)
        result = other.solve(time_limit=seconds, seed=0, progress=False)
        values.append(math.inf if result.objective is None else original_value(result["x"]))
    return values


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=0.8)
    parser.add_argument("--write", action="store_true")
    options = parser.parse_args()
    rows = []
    for family, size in SIZES.items():
        values = compare(family, options.seconds)
        gaps = [100 * (value - min(values)) / abs(min(values)) for value in values]
        rows.append([family, size, *(f"{gap:.2g}" if math.isfinite(gap) else "unsolved" for gap in gaps)])
    caption = (
        f"Percent short of the best value in the row, after {options.seconds:g} s on a generated instance. "
        "The second seed shows how much is chance. The other forms are one `Binary` with sparse matrices, "
        "where the bundled gap and qap models use `OneHot` and `Permutation`."
    )
    header = ["Family", "Size", "Bundled model", "Another seed", *FORMS]
    publish("invariance", f"{table(header, rows)}\n\n{caption}", options.write)


if __name__ == "__main__":
    main()
