"""Islands on real Dask workers, which listen on 127.0.0.1 only."""

import socket
import time

import pytest
from distributed import Client, LocalCluster, get_worker

from benchmarks import generators
from discopt import BackendError, Binary, Conga, Model, SettingsError, blackbox
from discopt.search.conga.population import Population
from discopt.search.islands import coordinator, island

# One process runs these, one after another, so that they can share a cluster.
pytestmark = pytest.mark.xdist_group("islands")
ENDLESS = {"time_limit": 60, "method": Conga(exact=False), "seed": 0}


def local_cluster(workers, processes=False):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=processes,
        host="127.0.0.1",
        protocol="tcp://",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
    )


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_islands_exchange_points_and_settings_and_then_leave(client, monkeypatch, tmp_path):
    arrivals, recall = set(), Population.recall

    def watched(population, memory):
        if len(memory.points) and memory.records:
            arrivals.add(id(population))
        recall(population, memory)

    monkeypatch.setattr(Population, "recall", watched)
    model, path = generators.maxcut(8000), tmp_path / "run.discopt"
    result = model.solve(cluster=client, callback=lambda _: len(arrivals) == 2, checkpoint=path, **ENDLESS)
    assert (result.stop_reason, result.backend) == ("callback", "cpu")
    assert model.evaluate(result).objective == result.objective
    assert model.solve(checkpoint=path, time_limit=0).objective == result.objective
    wait_for(lambda: not island._islands and not client.who_has())


def test_an_address_a_proof_and_a_work_limit(client):
    model = generators.mkp(40, rows=3)
    proven = model.solve(cluster=client.scheduler.address, seed=0, gap=0)
    assert (proven.status, proven.objective) == ("optimal", model.solve(seed=0, gap=0).objective)
    limited = model.solve("torch", cluster=client, method=Conga(generations=2, exact=False))
    assert (limited.stop_reason, limited.backend, limited.status) == ("generations", "torch", "feasible")


def test_a_backend_that_the_workers_lack_is_an_error(client):
    with pytest.raises(BackendError, match="no backend 'quantum'"):
        generators.maxcut(100).solve("quantum", cluster=client)


def test_workers_join_and_are_killed(caplog):
    seen = []
    with local_cluster(1, processes=True) as cluster, caplog.at_level("INFO", "discopt.cluster"):
        (first,) = cluster.workers.values()

        def meddle(result):
            seen.append(result.objective)
            if result.objective and len(cluster.worker_spec) == 1:
                cluster.scale(2)
                first.process.process._process.kill()
            return caplog.text.count("starting an island") > 1 and "has left" in caplog.text

        model = generators.maxcut(20_000)
        result = model.solve(cluster=cluster, callback=meddle, **ENDLESS)
    assert (
        result.stop_reason == "callback" and result.objective == max(seen) == model.evaluate(result).objective
    )


def test_a_lost_scheduler_gives_the_best_so_far():
    seen = []
    with local_cluster(1) as cluster:

        def meddle(result):
            seen.append(result.objective)
            if result.objective:
                cluster.close()

        with pytest.warns(RuntimeWarning, match="scheduler was lost"):
            result = generators.maxcut(2000).solve(
                cluster=cluster.scheduler_address, callback=meddle, **ENDLESS
            )
    assert result.stop_reason == "cluster_lost" and result.objective == max(seen) > 0


def test_a_cluster_that_cannot_be_used(monkeypatch):
    model = generators.maxcut(100)
    monkeypatch.setattr(coordinator, "_EMPTY_SECONDS", 0.2)
    with local_cluster(0) as empty, pytest.raises(BackendError, match="no workers"):
        model.solve(cluster=empty)
    with socket.socket() as closed, pytest.raises(BackendError, match="cannot reach"):
        closed.bind(("127.0.0.1", 0))  # Ours, and not listening.
        model.solve(cluster=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    with pytest.raises(SettingsError, match="cluster must be"):
        model.solve(cluster=4)
    with pytest.raises(SettingsError, match="one machine"):
        model.solve(cluster="tcp://127.0.0.1:1", method=Conga.paper())


def test_a_black_box_is_called_on_the_workers(client):
    def score(point):
        get_worker()  # Raises anywhere else.
        return [3, 1, 4, 1] @ point % 7

    result = Model().maximize(blackbox(score, Binary("x", 4))).solve(cluster=client)
    assert (result.status, result.objective) == ("optimal", 6)


def test_what_a_black_box_raises_on_a_worker_comes_out(client):
    with pytest.raises(ZeroDivisionError) as caught:
        Model().maximize(blackbox(lambda x: 1 / int(x.sum() - 2), Binary("x", 4))).solve(cluster=client)
    assert caught.value.result.stop_reason == "error"
