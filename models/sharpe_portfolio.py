"""An equally weighted portfolio with a limit on the number of assets."""

from discopt.expressions.functions import sqrt
from discopt.expressions.variables import Binary
from discopt.model import Model
from discopt.models._inputs import Axis, Data, numbers


def sharpe_portfolio(returns: Data, covariance: Data, size: int) -> Model:
    """Hold at most `size` assets, in equal shares, for the greatest Sharpe ratio.

    `returns` are expected returns above the risk-free rate. ``x[i]`` is 1 if asset i is held. The empty
    portfolio has no ratio, so it is infeasible.

    >>> sharpe_portfolio([3, 3, 1], [[4, 4, 0], [4, 5, 0], [0, 0, 1]], size=2).solve()["x"].tolist()
    [1, 0, 1]
    """
    assets = Axis("assets")
    returns, covariance = (
        numbers("returns", returns, assets),
        numbers("covariance", covariance, assets, assets),
    )
    size = numbers("size", size)

    x = Binary("x", assets.index)
    ratio = returns @ x / sqrt(x @ (covariance @ x))
    return Model().maximize(ratio).subject_to(x.sum() <= size, name="size")
