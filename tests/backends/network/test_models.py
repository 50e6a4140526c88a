import itertools
import runpy

import numpy as np
import pandas as pd
import pytest

from benchmarks.publish import ROOT
from discopt import Conga, ModelError, models


def subsets(size):
    return np.array(list(itertools.product([0, 1], repeat=size)))


@pytest.mark.parametrize(("length", "least"), [(20, 26), (25, 36), (30, 59)])
def test_sequences_reach_the_published_energies(length, least):
    method = Conga(exact=False, generations=300)
    result = models.low_autocorrelation(length).solve(target=least, method=method, seed=0)
    signs = result["s"]
    assert result.objective == (np.correlate(signs, signs, "full")[length:] ** 2).sum() == least


@pytest.mark.parametrize("length", [1, 2.5, "20"])
def test_a_bad_length_is_refused(length):
    with pytest.raises(ModelError, match="length must be"):
        models.low_autocorrelation(length)


def test_sharpe_portfolio_aligns_labels_and_is_optimal():
    rng, names = np.random.default_rng(0), list("abcdefghij")
    returns, covariance = rng.uniform(0, 1, 10), np.cov(rng.normal(size=(10, 30)))
    shuffled = pd.DataFrame(covariance, names, names).iloc[::-1, rng.permutation(10)]
    result = models.sharpe_portfolio(pd.Series(returns, names), shuffled, 4).solve()
    points = subsets(10)[1:]
    ratios = points @ returns / np.sqrt(((points @ covariance) * points).sum(axis=1))
    assert result["x"][names].tolist() == points[np.argmax(ratios * (points.sum(axis=1) <= 4))].tolist()


def test_sensor_placement_is_optimal():
    rng = np.random.default_rng(0)
    signal, costs, points = rng.uniform(0, 2, (15, 10)) ** 4, rng.integers(1, 5, 10), subsets(10)
    best = np.log1p(points[points @ costs <= 9] @ signal.T).sum(axis=1).max()
    assert models.sensor_placement(signal, costs, 9).solve().objective == pytest.approx(best)


def test_best_subset_regression_is_optimal():
    rng, levels = np.random.default_rng(0), [-1, 0.5, 2]
    data, target = rng.normal(size=(12, 5)), rng.normal(0, 3, 12)
    fits = np.array(list(itertools.product([0, *levels], repeat=5)))
    best = ((fits[np.count_nonzero(fits, axis=1) <= 2] @ data.T - target) ** 2).sum(axis=1).min()
    assert models.best_subset_regression(data, target, 2, levels).solve().objective == pytest.approx(best)


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_the_sequence_example():
    assert example("low_autocorrelation")["result"].objective == 36


def test_the_portfolio_example_beats_the_highest_returns():
    names = example("sharpe_portfolio")
    held = names["richest"]
    assert (
        names["result"].objective
        > names["returns"][held].sum() / names["covariance"][held][:, held].sum() ** 0.5
    )


def test_the_sensor_example():
    names = example("sensor_placement")
    assert names["result"].objective == pytest.approx(np.log1p(names["signal"] @ names["result"]["x"]).sum())


def test_the_regression_example_finds_the_planted_columns():
    assert example("best_subset_regression")["columns"].tolist() == [3, 11, 17, 26]
