"""What a library's process may cost a solve, and when one is started at all."""

import time

import numpy as np
import pytest

from discopt import Binary, Conga, Integer, Model, OneHot
from discopt.runtime import remote
from discopt.search import roster
from discopt.search.clauses import common, learning, parts
from discopt.search.clauses.learning import Learning
from discopt.search.clauses.neighbourhoods import Neighbourhoods
from tests.search.clauses import engines


@pytest.fixture
def processes(monkeypatch):
    """Those that are started. Only this folder's operators help the population, and they begin at once."""
    started, start = [], remote.Remote.__init__

    def spy(self):
        start(self)
        started.append(self._process)

    monkeypatch.setattr(remote.Remote, "__init__", spy)
    monkeypatch.setattr(remote, "_MOST_FAILURES", 1)
    monkeypatch.setattr(roster, "others", lambda: [Learning, Neighbourhoods])
    monkeypatch.setattr(common, "_ENTRY_SECONDS", 0.0)
    monkeypatch.setattr(common, "_LEAST_HORIZON", 0.0)
    yield started
    assert all(process.poll() is not None for process in started)


def replace_engine(monkeypatch, job, loader=engines.idle):
    monkeypatch.setattr(common, "load_cp_sat", loader)
    for module, name in ((learning, "run_cp_sat"), (parts, "run_cp_sat"), (parts, "run_highs")):
        monkeypatch.setattr(module, name, job)


def mine(size=120, capacities=2):
    """Blocks with gains, each of which needs others, under some capacities."""
    random = np.random.default_rng(0)
    x, (first, second) = Binary("x", size), np.sort(random.integers(size, size=(2, size)), axis=0)
    gains, weights = random.integers(-20, 60, size), random.integers(1, 50, (capacities, size))
    model = Model().maximize(gains @ x).subject_to(x[second] <= x[first], weights @ x <= 6 * size)

    def check(result):
        point = result[x]
        assert (point[second] <= point[first]).all() and (weights @ point <= 6 * size).all()
        assert result.objective == gains @ point > 0

    return model, check


@pytest.mark.parametrize("name", ["raises", "dies", "hangs", "swells", "lies"])
def test_a_bad_engine_costs_only_its_operator(name, processes, monkeypatch):
    replace_engine(monkeypatch, getattr(engines, name))
    if name == "swells":
        monkeypatch.setattr(remote, "free_bytes", lambda: 250e6)
    if name == "hangs":
        monkeypatch.setattr(parts, "_UNTIMED_PATIENCE", 0.1)
        monkeypatch.setattr(learning, "_PATIENCE", 0)
        monkeypatch.setattr(learning, "_PATIENCE_SECONDS", 0.1)
    model, check = mine()
    result = model.solve(seed=0, progress=False)
    check(result)
    assert processes and result.status.value == "feasible"


@pytest.mark.parametrize("loader", [engines.idle, engines.hangs])
def test_a_hung_engine_does_not_hold_up_a_time_limit(loader, processes, monkeypatch):
    replace_engine(monkeypatch, engines.hangs, loader)
    model, check = mine()
    check(model.solve(seed=0, progress=False, time_limit=0.3, threads=1))  # This one may have to compile.
    began = time.perf_counter()
    check(model.solve(seed=0, progress=False, time_limit=1, threads=1))
    assert processes and time.perf_counter() - began < 10  # The engine would take an hour.


def test_a_missing_library_is_warned_of(processes, monkeypatch):
    replace_engine(monkeypatch, engines.is_missing, engines.is_missing)
    model, check = mine()
    with pytest.warns(RuntimeWarning, match="pip install ortools"):
        check(model.solve(seed=0, progress=False))


def test_an_untimed_run_repeats_on_any_number_of_threads(processes, monkeypatch):
    monkeypatch.setattr(learning, "_FIRST_SECONDS", 1e-3)  # Or its first attempt would prove the optimum.
    (model, check), method = mine(200, capacities=12), Conga(generations=6)
    first, second = (model.solve(seed=3, progress=False, method=method, threads=count) for count in (1, 2))
    check(first)
    turns = [{effort.name: (effort.turns, effort.gains) for effort in one.effort} for one in (first, second)]
    assert len(processes) >= 2 and turns[0]["neighbourhoods"][0] > 1
    assert turns[0] == turns[1] and (first.objective, first.bound) == (second.objective, second.bound)


def plain_model(kind):
    random = np.random.default_rng(1)
    x, (a, b) = Binary("x", 60), np.nonzero(np.triu(random.random((60, 60)) < 0.2, 1))
    weights, pairs = random.integers(1, 99, (5, 60)), random.integers(-9, 9, (60, 60))
    jobs, many = OneHot("jobs", (60, 5)), Integer("many", 60, lower=0, upper=9)
    return {
        "cut": lambda: Model().maximize((x[a] + x[b] - 2 * x[a] * x[b]).sum()),
        "clique": lambda: Model().maximize(x.sum()).subject_to(x[a] + x[b] <= 1),
        "cover": lambda: Model().minimize(weights[0] @ x).subject_to(x[a] + x[b] >= 1),
        "knapsacks": lambda: Model().maximize(weights[0] @ x).subject_to(weights[1:] @ x <= 900),
        "bounded": lambda: Model().maximize(weights[0] @ many).subject_to(weights[1] @ many <= 900),
        "quadratic": lambda: Model().maximize(x @ pairs @ x).subject_to(weights[:2] @ x <= 900),
        "assignment": lambda: (
            Model()
            .minimize((weights.T * jobs).sum())
            .subject_to(((100 - weights.T) * jobs).sum(axis=0) <= 800)
        ),
    }[kind]()


@pytest.mark.parametrize(
    "kind", ["cut", "clique", "cover", "knapsacks", "bounded", "quadratic", "assignment"]
)
def test_no_process_is_started_where_single_moves_do_well(kind, processes, monkeypatch):
    monkeypatch.setattr(common, "_ENTRY_SECONDS", 0.01)
    assert plain_model(kind).solve(seed=0, progress=False).objective is not None
    assert not processes
