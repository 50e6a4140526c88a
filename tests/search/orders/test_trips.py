"""Round trips by position and routes by arc, against enumeration."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from discopt import Binary, Integer, Model, Permutation, implies, models
from discopt.lowering.lower import lower
from discopt.search.orders.routes import Routes
from discopt.search.orders.tours import Tours, tour_of
from tests.search.orders.helpers import alone, plane

CITIES = 9
TRIPS = np.array([(0, *rest) for rest in itertools.permutations(range(1, CITIES))])
ROADS = {"symmetric": plane(CITIES), "one-way": np.random.default_rng(0).integers(1, 99, (CITIES, CITIES))}


def shortest(lengths):
    return lengths[TRIPS, np.roll(TRIPS, -1, axis=1)].sum(axis=1).min()


@pytest.mark.parametrize("roads", ROADS)
@pytest.mark.parametrize("spelling", ["bundled", "stops first", "fixed start", "sparse"])
def test_tours_find_the_shortest_trip(spelling, roads):
    lengths, p = ROADS[roads], Permutation("p", CITIES)
    model = Model().minimize(((p @ lengths) * p[np.roll(np.arange(CITIES), -1)]).sum())
    if spelling == "bundled":
        model = models.traveling_salesman(lengths)
    elif spelling == "fixed start":
        model.subject_to(p[0, 0] == 1)
    elif spelling == "sparse":
        listed = np.random.default_rng(1).random(lengths.shape) < 0.7
        model = models.traveling_salesman(sparse.csr_array(lengths * listed))
        lengths = np.where(listed, lengths, 10**6)
    assert alone(Tours, model, 0.01) == shortest(lengths)


def test_tours_find_the_shortest_open_path():
    lengths, p = ROADS["one-way"][1:, 1:], Permutation("p", CITIES - 1)
    model = Model().minimize(((p[:-1] @ lengths) * p[1:]).sum())
    assert alone(Tours, model, 0.01) == shortest(np.pad(lengths, (1, 0)))


def test_tours_go_round_a_circle():
    angles = np.random.default_rng(0).random(60) * 2 * np.pi
    lengths = np.abs(np.exp(1j * angles)[:, None] - np.exp(1j * angles))
    around = angles.argsort()
    best = lengths[around, np.roll(around, 1)].sum()
    assert alone(Tours, models.traveling_salesman(lengths), 0.01) == pytest.approx(best)


def test_legs_of_unequal_weight_are_no_tour():
    p, weights = Permutation("p", CITIES), np.arange(1, CITIES)[:, None]
    model = Model().minimize((weights * (p[:-1] @ plane(CITIES)) * p[1:]).sum())
    assert tour_of(lower(model).program) is None


@pytest.mark.parametrize("presolved", [False, True])
@pytest.mark.parametrize("spelling", ["big M", "lifted", "implied", "equal"])
def test_routes_find_the_shortest_trip_by_arcs(spelling, presolved):
    n, lengths = CITIES, ROADS["one-way"]
    x, rank = Binary("x", (n, n)), Integer("rank", n - 1, lower=1, upper=n - 1)
    inner, step = x[1:, 1:], rank[None, :] - rank[:, None]
    rules = {
        "big M": lambda: step >= 1 - n * (1 - inner),
        "lifted": lambda: (n - 1) * inner + (n - 3) * inner.T - step <= n - 2,
        "implied": lambda: implies(inner, step >= 1),
        "equal": lambda: implies(inner, step == 1),
    }
    model = Model().minimize((lengths * x).sum()).subject_to(rules[spelling]())
    model.subject_to(x.diagonal() == 0, x.sum(axis=0) == 1, x.sum(axis=1) == 1)
    assert alone(Routes, model, presolved=presolved) == shortest(lengths)


def plans(stops):
    """Every way to share the stops 1, 2, ... among ordered routes."""
    if not stops:
        yield []
        return
    for plan in plans(stops - 1):
        yield [*plan, [stops]]
        for k, route in enumerate(plan):
            for at in range(len(route) + 1):
                yield [*plan[:k], [*route[:at], stops, *route[at:]], *plan[k + 1 :]]


@pytest.mark.parametrize("rule", ["capacity", "four vans", "windows", "tolls"])
@pytest.mark.parametrize("seed", range(2))
def test_routes_keep_to_loads_windows_and_side_rows(rule, seed):
    random, lengths = np.random.default_rng(seed), plane(7, seed)
    demand, tolls = random.integers(5, 15, 6), random.integers(0, 9, (7, 7))
    opens = lengths[0, 1:] + random.integers(0, 90, 6)
    x, load = Binary("x", (7, 7)), Integer("load", 6, lower=demand, upper=33)
    model = Model().minimize((lengths * x).sum())
    model.subject_to(x.diagonal() == 0, x.sum(axis=0)[1:] == 1, x.sum(axis=1)[1:] == 1)
    model.subject_to(implies(x[1:, 1:], load[None, :] >= load[:, None] + demand))
    if rule == "windows":
        time = Integer("time", 6, lower=opens, upper=opens + 100)
        model.subject_to(implies(x[1:, 1:], time[None, :] >= time[:, None] + lengths[1:, 1:] + 5))
    elif rule != "capacity":
        model.subject_to(x[0].sum() == 4 if rule == "four vans" else (tolls * x).sum() <= 24)

    def is_punctual(route):
        now = -np.inf
        for a, b in itertools.pairwise([0, *route]):
            if (now := max(now + lengths[a, b] + 5, opens[b - 1])) > opens[b - 1] + 100:
                return False
        return True

    def total(table, plan):
        return sum(table[a, b] for route in plan for a, b in itertools.pairwise([0, *route, 0]))

    allowed = {
        "capacity": lambda plan: True,
        "four vans": lambda plan: len(plan) == 4,
        "windows": lambda plan: all(map(is_punctual, plan)),
        "tolls": lambda plan: total(tolls, plan) <= 24,
    }[rule]
    light = (plan for plan in plans(6) if all(sum(demand[s - 1] for s in route) <= 33 for route in plan))
    assert alone(Routes, model) == min(total(lengths, plan) for plan in light if allowed(plan))
