import numpy as np

from discopt.lowering.lower import lower
from discopt.program.presolve import Presolved, presolve
from discopt.search.budget import Budget
from discopt.search.situation import Situation


def alone(kind, model, seconds=0.05, presolved=True):
    """The objective, on the model as written, of the best point that one operator finds in counted time."""
    lowered = lower(model)
    reduced = presolve(lowered.program, lambda: False) if presolved else Presolved.untouched(lowered.program)
    situation = Situation(reduced.program)
    operator = kind(situation)
    assert operator.is_plausible()
    assert operator.suits()
    list(operator.run(Budget(seconds, lambda: False, reproducible=True)))
    assert situation.ledger.point is not None
    return lowered.sign * lowered.judge(reduced.restore(situation.ledger.point[None])[0])


def plane(count, seed=0):
    points = 100 * np.random.default_rng(seed).random((count, 2))
    return np.rint(np.linalg.norm(points[:, None] - points, axis=2)).astype(int)
