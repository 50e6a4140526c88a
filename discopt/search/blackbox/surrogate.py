"""A Gaussian process over the calls so far."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.special import log_ndtr, ndtr

from discopt.program.program import Floats

_LENGTHS = (0.5, 2.0, 8.0)  # In typical squared distances; the longest is nearly an additive model.
_NOISES = (1e-4, 3e-2)
_OUTLIER = 3.0  # A value is cut off this many times as far above the median as the best is below it.


def _distances(a: Floats, b: Floats) -> Floats:
    return np.maximum((a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T, 0)


def tamed(values: Floats) -> Floats:
    """Very bad and undefined values say only that they are bad."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return np.zeros_like(values)
    middle = np.median(finite)
    ceiling = middle + _OUTLIER * (middle - finite.min()) if middle > finite.min() else finite.max()
    return np.minimum(values, min(ceiling, finite.max() + np.ptp(finite) / 10 + (np.ptp(finite) == 0)))


class Process:
    """Of each column of `targets`. `settings` are the likeliest length and noise, unless they are given."""

    def __init__(self, points: Floats, targets: Floats, settings: tuple[float, float] | None = None) -> None:
        self._points, self._mean = points, targets.mean(axis=0)
        distances, centred = _distances(points, points), targets - self._mean
        self._typical, likeliest = max(distances.mean(), 1e-12), -np.inf
        for length, noise in [settings] if settings else [(a, b) for a in _LENGTHS for b in _NOISES]:
            covariance = np.exp(distances / -(length * self._typical))
            covariance.flat[:: len(points) + 1] += noise / length
            factor = cho_factor(covariance, lower=True, check_finite=False)
            weights = cho_solve(factor, centred, check_finite=False)
            variances = np.maximum((centred * weights).mean(axis=0), 1e-200)
            likelihood = -np.log(factor[0].diagonal()).mean() - 0.5 * np.log(variances).mean()
            if likelihood > likeliest:
                likeliest, self.settings = likelihood, (length, noise)
                self._factor, self._weights, self._variances = factor[0], weights, variances

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """[points, targets] means and deviations."""
        cross = np.exp(_distances(points, self._points) / -(self.settings[0] * self._typical))
        explained = solve_triangular(self._factor, cross.T, lower=True, check_finite=False)
        unexplained = np.maximum(1 - (explained * explained).sum(axis=0), 1e-12)
        return self._mean + cross @ self._weights, np.sqrt(unexplained[:, None] * self._variances)


def log_improvement(mean: Floats, deviation: Floats, best: float) -> Floats:
    """The logarithm of the expected improvement; far below, its asymptote."""
    z = np.clip((best - mean) / deviation, -1e50, 1e50)
    near, far = np.maximum(z, -5.0), np.minimum(z, -5.0)
    exact = np.log(near * ndtr(near) + np.exp(-near * near / 2) / np.sqrt(2 * np.pi))
    return np.log(deviation) + np.where(z > -5, exact, log_ndtr(far) - np.log(-far))
