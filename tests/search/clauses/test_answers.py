"""Clause learning and large neighbourhoods, against brute force."""

import itertools
import math
from contextlib import closing

import numpy as np
import pytest

from discopt.program.face import find_face
from discopt.program.program import Digits, Program
from discopt.runtime.remote import Library
from discopt.search.budget import Budget
from discopt.search.clauses import common, explorer, learning
from discopt.search.clauses.carving import carve
from discopt.search.clauses.cp_sat import task_of
from discopt.search.clauses.cp_sat_job import run_cp_sat
from discopt.search.clauses.learning import Learning
from discopt.search.clauses.neighbourhoods import Neighbourhoods
from discopt.search.clauses.scaling import Scaled
from discopt.search.clauses.shapes import Shapes
from discopt.search.situation import Situation
from tests.search.clauses import engines

SIZE = 12
POINTS = np.array(list(itertools.product((0, 1), repeat=SIZE)), dtype=np.uint8)


@pytest.fixture(scope="module")
def library():
    """One process for all the tests here."""
    with closing(Library("CP-SAT")) as shared:
        yield shared


def random_program(seed, kind="whole", feasible=True):
    """Clauses, counts and sums over six bits and two integers of three bits."""
    random = np.random.default_rng(seed)
    owner, weight = np.append(np.arange(6), [6, 6, 6, 7, 7, 7]), np.array([1] * 6 + [1, 2, 4] * 2)
    rows = random.choice([-1, 0, 0, 1], (7, 8)) * 1.0
    rows[:4, 6:] = 0
    rows[5:] *= random.integers(1, 30, (2, 8))
    cost = random.integers(-9, 10, 8) * 1.0
    if kind == "cents":
        rows, cost = rows * 0.01, cost * 0.05
    elif kind == "real":
        rows[5:], cost = rows[5:] * random.random((2, 8)), cost * random.random(8)
    rows, unit = rows[:, owner] * weight, 0.01 if kind == "cents" else 1
    activity = rows @ POINTS[random.integers(len(POINTS))]
    activity += 0 if feasible else unit * random.integers(-1, 2, 7)
    lower, upper = (activity + sign * unit * random.choice([0, 1, np.inf, np.inf], 7) for sign in (-1, 1))
    products = np.pad(random.integers(-5, 6, (6, 6)), (0, 6)) if kind == "products" else None
    program = Program.build(cost[owner] * weight, rows, lower, upper, offset=3, products=products)
    return Program(**vars(program) | {"digits": Digits(owner, weight)})


def optimum(program):
    values, violations = program.evaluate(POINTS)
    return values[violations == 0].min(initial=math.inf)


def work(kind, program, library, seconds, seed=0):
    situation = Situation(program, seed)
    operator = kind(situation)
    assert operator.suits()
    operator._library = library
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(library, "release", lambda: None)
        list(operator.run(Budget(seconds, lambda: False, reproducible=True)))
        if kind is Learning and not situation.ledger.closed:
            list(operator.run(Budget(seconds, lambda: False, reproducible=True)))
    assert not library.failures
    return situation.ledger


@pytest.mark.parametrize("kind", ["whole", "cents", "products"])
def test_learning_proves_what_brute_force_finds(kind, library):
    truths = []
    for seed in range(12):
        program = random_program(seed, kind, feasible=seed % 2)
        ledger = work(Learning, program, library, 1.0)
        truths.append(optimum(program))
        assert ledger.closed and ledger.best == pytest.approx(truths[-1])
    assert math.inf in truths and min(truths) < math.inf


def test_rounded_rows_lose_no_point_and_prove_nothing(library):
    for seed in range(10):
        program = random_program(seed, "real")
        scaled = Scaled(find_face(program))
        feasible = POINTS[program.evaluate(POINTS).violations == 0]
        assert len(feasible) and not any(scaled.lattice.excess(scaled.lift(x)).any() for x in feasible)
        ledger = work(Learning, program, library, 1.0)
        assert ledger.best == pytest.approx(optimum(program))
        assert not scaled.is_exact and ledger.bound == -math.inf


def test_a_neighbourhood_holds_only_feasible_points_and_keeps_its_best():
    for seed in range(12):
        program, random = random_program(seed), np.random.default_rng(seed)
        scaled = Scaled(find_face(program))
        model, shapes = scaled.lattice, Shapes(scaled.lattice, random)
        feasible = np.array([scaled.lift(x) for x in POINTS[program.evaluate(POINTS).violations == 0]])
        centre = feasible[random.integers(len(feasible))]
        for name in shapes.orders:
            order = shapes.order(name, centre)
            assert sorted(order) == list(range(model.size))
            part = carve(model, centre, order, np.ones(model.size, dtype=bool), 4, model.size)
            ranges = [range(a, b + 1) for a, b in zip(part.model.low, part.model.high, strict=True)]
            costs = []
            for values in itertools.product(*ranges):
                point = part.point.copy()
                point[part.columns] = values
                assert part.model.excess(point[part.columns]).any() == model.excess(point).any()
                costs += [] if model.excess(point).any() else [model.cost @ point]
            rivals = feasible[(feasible[:, order[4:]] == centre[order[4:]]).all(axis=1)]
            assert part.model.size <= 4 and min(costs) <= (rivals @ model.cost).min()


@pytest.mark.parametrize("kind", ["whole", "real"])
def test_neighbourhoods_repair_and_then_reach_the_optimum(kind, library):
    for seed in range(3):
        program = random_program(seed, kind)
        assert work(Neighbourhoods, program, library, 0.15).best == pytest.approx(optimum(program))


def test_a_large_model_is_searched_a_region_at_a_time(library, monkeypatch):
    monkeypatch.setattr(explorer, "_MOST_NONZEROS", 100)
    monkeypatch.setattr(explorer, "_REGION_NONZEROS", 150)
    needs = np.eye(100)[::2] - np.eye(100)[1::2]
    program = Program.build(np.tile([-3, 1, -1, 3], 25), needs, upper=0)
    assert work(Neighbourhoods, program, library, 0.6).best == -50


@pytest.mark.parametrize(("kind", "believed"), [("whole", True), ("real", False)])
def test_infeasible_counts_only_for_exact_rows(kind, believed, library, monkeypatch):
    monkeypatch.setattr(learning, "run_cp_sat", engines.denies)
    assert work(Learning, random_program(0, kind), library, 1.0).closed == believed


def test_under_a_dense_objective_only_a_first_point_is_sought(library, monkeypatch):
    monkeypatch.setattr(common, "_MOST_PRODUCTS", 0)
    for seed in range(6):
        ledger = work(Learning, random_program(seed, "products"), library, 1.0)
        assert ledger.point is not None and ledger.bound == -math.inf


def test_an_attempt_on_the_clock_ends_when_it_stalls(library):
    random = np.random.default_rng(0)
    rows = random.integers(100, size=(6, 50))
    program = Program.build(rows[0], rows, rows.sum(axis=1) // 2, rows.sum(axis=1) // 2)
    task = task_of(Scaled(find_face(program)).lattice, "plain", random, stall=0.05, talkative=True)
    assert list(library.call(run_cp_sat, task).replies(lambda: False, 60))[-1]["status"] == "UNKNOWN"
