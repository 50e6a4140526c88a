"""Long-lived solver processes: imports stay off the clock, libraries stay apart, overruns can be ended."""

from __future__ import annotations

import os
import signal
import sys
import time
import traceback
from contextlib import closing, suppress
from functools import lru_cache
from multiprocessing.connection import Connection, wait
from multiprocessing.synchronize import Event

from benchmarks.apart import CONTEXT, Apart
from benchmarks.scoreboard import readers, tables
from benchmarks.scoreboard.problems import Problem
from benchmarks.scoreboard.referee import Referee
from benchmarks.scoreboard.runs import Job, Run, Store, improvements
from benchmarks.scoreboard.solvers import OURS, PEERS

_PEER_OVERRUN = 1.0  # Seconds past the limit at which a peer is killed; nothing later would count anyway.
_OUR_OVERRUN = 120.0  # discopt may be compiling a kernel, in which case the run is repeated.


def _serve(solver: str, copy: int, matched: Event, connection: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The harness ends its workers itself.
    if solver == OURS:
        from benchmarks.scoreboard.ours import solve
    else:
        solve = PEERS[solver].solve
    with suppress(EOFError):
        while True:
            job, problem = connection.recv()
            try:
                solve(problem, Referee(job, problem, copy, connection.send, matched))
                connection.send(("done", ""))
            except Exception:
                connection.send(("done", traceback.format_exc()))


class _Team:
    """The processes of one solver."""

    def __init__(self, solver: str) -> None:
        self.matched = CONTEXT.Event()
        per_core = solver in PEERS and PEERS[solver].copy_per_core
        copies = range((os.cpu_count() or 1) if per_core else 1)
        self.processes = [Apart(_serve, solver, copy, self.matched) for copy in copies]
        self.connections = [process.pipe for process in self.processes]

    def kill(self) -> None:
        for process in self.processes:
            process.close()


class Workers:
    def __init__(self) -> None:
        self._teams: dict[str, _Team] = {}

    def run(self, job: Job, problem: Problem) -> Run:
        solver = job.solver if job.solver in PEERS else OURS
        if solver not in self._teams:
            self._teams[solver] = _Team(solver)
        team = self._teams[solver]
        team.matched.clear()
        for connection in team.connections:
            connection.send((job, problem))
        run, in_order = _collect(job, team.connections, _OUR_OVERRUN if solver == OURS else _PEER_OVERRUN)
        if not in_order:
            self._teams.pop(solver).kill()
        return run

    def close(self) -> None:
        while self._teams:
            self._teams.popitem()[1].kill()


def run_all(jobs: list[Job], store: Store) -> None:
    read = lru_cache(maxsize=1)(readers.read)
    with closing(Workers()) as workers:
        for count, job in enumerate(jobs, 1):
            instance = job.instance
            run = workers.run(job, read(instance.layout, instance.path, instance.index))
            outcome = "no answer" if run.value is None else f"gap {tables.figure(instance.gap(run.value))}%"
            label = f"[{count}/{len(jobs)}] {instance.family}/{instance.name} {job.solver} seed {job.seed}"
            print(f"{label}: {outcome}, {run.seconds:.2f} s", run.failure, file=sys.stderr)
            store.put(job, run)


def _collect(job: Job, connections: list[Connection], overrun: float) -> tuple[Run, bool]:
    """Listen until every copy is done; the flag is false if one overran or died instead."""
    run, busy, deadline = Run(seconds=job.seconds), list(connections), None
    while busy:
        ready = wait(busy, None if deadline is None else max(deadline - time.monotonic(), 0))
        if not ready:
            break
        connection = next(connection for connection in busy if connection in ready)
        try:
            message = connection.recv()
        except (EOFError, ConnectionError):
            run.failure = "the process died"
            break
        match message:
            case ("started",):
                deadline = time.monotonic() + job.seconds + overrun
            case ("answer", when, value):
                run.trace.append((when, value))
            case ("rejected",):
                run.rejected += 1
            case ("finished", seconds, proven, bound):
                run.seconds, run.proven, run.bound = seconds, proven, bound
            case ("done", failure):
                run.failure = run.failure or failure
                busy.remove(connection)
    run.trace = improvements(job, run.trace)
    return run, not busy
