"""The lowered program stays within its margins of the model as written, at every point."""

import itertools

import numpy as np
import pytest

from benchmarks.search.proofs.drawing import DATA, draw
from discopt.lowering.lower import lower
from discopt.lowering.written import AsWritten


def points_of(lowered, domains):
    """Every pattern of a few bits; of more, one for each value that the variables can take."""
    if (size := lowered.program.size) <= 7:
        return np.array(list(itertools.product([0, 1], repeat=size)), dtype=np.uint8)
    variables = lowered.checker.circuit.variables
    values = itertools.product(*(domains[variable] for variable in variables))
    return np.array(
        [lowered.encoding.encode(np.concatenate(one, axis=None) * 1.0) for one in values], np.uint8
    )


def margin_faults(seed):
    model, domains, _ = draw(seed)
    lowered = lower(model)
    program, written = lowered.program, AsWritten(lowered)
    points = points_of(lowered, domains)
    with np.errstate(all="ignore"):
        values, violations = program.evaluate(points)
    trusted, floor = program.faithful and program.doubtful is None, written.floor()
    for point, value, violation, screened in zip(
        points, values, violations, written.screen(points), strict=True
    ):
        if (exact := lowered.judge(point)) is not None:
            yield from ["screened out"] * (not max(float(screened), floor) <= exact)
            yield from ["rejected"] * bool(trusted and violation)
            yield from ["value"] * bool(value < np.inf and abs(value - exact) > program.error)


@pytest.mark.parametrize("first", range(len(DATA)), ids=DATA)
def test_margins_and_enclosures_hold_at_every_point(first):
    assert not {
        (seed, fault) for seed in range(1000 + first, 1080, len(DATA)) for fault in margin_faults(seed)
    }
