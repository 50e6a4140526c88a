"""discopt inside other programs, and within a machine's limits."""

import gc
import multiprocessing
import os
import signal
import threading
import weakref
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

from benchmarks import generators
from discopt import Conga, SettingsError
from discopt.backends.cpu.engine import CpuBackend, CpuEngine
from discopt.lowering.lower import lower
from discopt.runtime import machine
from discopt.search.conga import sizing

SHORT = {"method": Conga(generations=4), "seed": 0}


def test_solves_at_once_in_threads():
    models = [generators.mkp(80), generators.maxcut(200), generators.gap(30), generators.mkp(80)]
    alone = [model.solve(**SHORT).objective for model in models]
    with ThreadPoolExecutor(4) as pool:
        assert [result.objective for result in pool.map(lambda model: model.solve(**SHORT), models)] == alone


@pytest.mark.parametrize("way", ["fork", "spawn"])
def test_solves_in_child_processes(way):
    model = generators.mkp(80)
    here = model.solve(**SHORT)
    with ProcessPoolExecutor(1, multiprocessing.get_context(way)) as pool:
        there = pool.submit(model.solve, **SHORT).result(timeout=120)
    assert there[model.variables["x"]].tolist() == here["x"].tolist()


def test_a_solve_leaves_no_thread_handler_or_engine_behind(request):
    engines = weakref.WeakSet()

    class Watched(CpuBackend):
        def load(self, *arguments):
            engines.add(engine := super().load(*arguments))
            return engine

    threads, handlers = (
        set(threading.enumerate()),
        list(map(signal.getsignal, (signal.SIGINT, signal.SIGTERM))),
    )
    request.addfinalizer(gc.enable)
    gc.disable()  # A large model's arrays must not wait for the collector.
    result = generators.mkp(80).solve(Watched(), callback=lambda _: None, **SHORT)
    for thread in set(threading.enumerate()) - threads:
        thread.join(30)
        assert not thread.is_alive()
    assert (
        result.pool
        and not engines
        and handlers == list(map(signal.getsignal, (signal.SIGINT, signal.SIGTERM)))
    )


def test_ctrl_c_returns_the_best_so_far():
    seen = []

    def interrupt(result):
        seen.append(result.objective)
        if len(seen) == 2:
            threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = generators.maxcut(3000).solve(time_limit=100, callback=interrupt)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert result.stop_reason == "interrupted" and result.objective >= max(seen)


def test_running_out_of_memory_returns_the_best_so_far(monkeypatch):
    def sweep(engine, job):
        raise MemoryError

    model = generators.mkp(80)
    good = model.solve(**SHORT)
    monkeypatch.setattr(CpuEngine, "sweep", sweep)
    with pytest.warns(RuntimeWarning, match="out of memory"):
        result = model.solve(start=good, method=Conga(exact=False))
    assert result.stop_reason == "out_of_memory" and result.objective >= good.objective


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/pod/box",
            "pod/memory.max": "1000",
            "pod/memory.current": "700",
            "pod/box/memory.max": "max",
            "pod/memory.stat": "anon 5\ninactive_file 100\n",
            "pod/box/cpu.max": "50000 100000",
        },
        {
            "proc/self/cgroup": "3:memory:/\n2:cpu,cpuacct:/",
            "memory/memory.limit_in_bytes": "1000",
            "memory/memory.usage_in_bytes": "600",
            "cpu,cpuacct/cpu.cfs_quota_us": "100",
            "cpu,cpuacct/cpu.cfs_period_us": "100",
        },
    ],
    ids=["cgroups 2", "cgroups 1"],
)
def test_a_containers_limits_are_read(files, tmp_path, monkeypatch):
    for name, text in (files | {"proc/meminfo": "MemAvailable:   900 kB"}).items():
        path = tmp_path / ("" if name.startswith("proc") else "sys/fs/cgroup") / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    assert (machine.free_bytes(), machine.usable_cores()) == (400, 1)


def test_jobs_are_sized_to_memory(monkeypatch):
    program = lower(generators.knapsack(100_000)).program
    monkeypatch.setattr(sizing, "free_bytes", lambda: 5.5 * sizing.job_bytes(program, None))
    assert [sizing.jobs_that_fit(program, None, threads) for threads in (2, 64)] == [2, 3]
    with pytest.raises(SettingsError, match=r"agents=10000 needs about [\d,]+ MiB"):
        sizing.jobs_that_fit(program, 10_000, 2)
