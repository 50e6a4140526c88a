"""Low-autocorrelation binary sequences."""

from numbers import Integral

from discopt.errors import ModelError
from discopt.expressions.variables import Spin
from discopt.model import Model


def low_autocorrelation(length: int) -> Model:
    """The sequence ``s`` of -1 and +1 that least resembles its own shifts.

    The objective is its energy: the sum of the squared correlations at every lag.

    >>> low_autocorrelation(13).solve().objective
    6
    """
    if not isinstance(length, Integral) or length < 2:
        raise ModelError(f"length must be a whole number of at least 2, not {length!r}.")

    s = Spin("s", length)
    return Model().minimize(sum((s[:-lag] @ s[lag:]) ** 2 for lag in range(1, length)))
