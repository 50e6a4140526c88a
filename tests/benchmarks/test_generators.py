import numpy as np
import pytest

from benchmarks.generators import GENERATORS
from benchmarks.search.invariance import FORMS, rewritten
from discopt.lowering.lower import lower


@pytest.mark.parametrize("family", GENERATORS)
def test_the_seed_decides_the_instance(family):
    size = 6 if family == "qap" else 40
    programs = [lower(GENERATORS[family](size, seed)).program for seed in (1, 1, 2)]
    points = np.random.default_rng(0).integers(0, 2, (20, programs[0].size))
    first, again, other = (np.array(program.evaluate(points)) for program in programs)
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_rewritten_forms_are_the_same_problem(form):
    program = lower(GENERATORS["qkp"](8)).program
    model, original_value = rewritten(program, **form)
    for point in np.random.default_rng(0).integers(0, 2, (30, 8)):
        evaluation = model.evaluate({"x": point})
        value = evaluation.objective / form.get("objective_scale", 1) if evaluation.feasible else np.inf
        assert value == pytest.approx(original_value(point))
