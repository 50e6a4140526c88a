"""Best-subset regression with coefficients from a given list."""

from discopt.expressions.variables import Binary
from discopt.model import Model
from discopt.models._inputs import Axis, Data, numbers


def best_subset_regression(data: Data, target: Data, size: int, levels: Data) -> Model:
    """Fit `target` in least squares with at most `size` columns of `data`.

    Each chosen column gets one of `levels` as its coefficient: ``x[j, k]`` is 1 if column j gets
    ``levels[k]``, so ``result["x"] @ levels`` are the coefficients. For unrestricted ones, give a fine
    grid and refit on the chosen columns.

    >>> model = best_subset_regression([[1, 0, 2], [0, 1, 1], [1, 1, 0]], [4, 1, -1], size=2, levels=[-1, 2])
    >>> (model.solve()["x"] @ [-1, 2]).tolist()
    [0, -1, 2]
    """
    samples, columns, choices = Axis("samples"), Axis("columns"), Axis("levels")
    data, target = numbers("data", data, samples, columns), numbers("target", target, samples)
    size, levels = numbers("size", size), numbers("levels", levels, choices)

    x = Binary("x", (columns.index, choices.index))
    model = Model().minimize(((target - data @ (x @ levels)) ** 2).sum())
    return model.subject_to(x.sum(axis=1) <= 1, name="one_level").subject_to(x.sum() <= size, name="size")
