"""All talk with Dask. It runs on a thread of its own, as any call may hang once the scheduler is gone."""

from __future__ import annotations

import logging
import queue
import secrets
import threading
import time
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from discopt.errors import BackendError, SettingsError
from discopt.runtime.optional import require
from discopt.search.islands.messages import Charter, News, Visit

_log = logging.getLogger("discopt.cluster")

_CONNECT_SECONDS = 4.0
_CENSUS_SECONDS = 0.5
_SILENT_SECONDS = 15.0  # A scheduler that answers nothing for this long is lost.
_PARTING_SECONDS = 0.1


class Census(NamedTuple):
    workers: frozenset[str]


class Reply(NamedTuple):
    worker: str
    outcome: News | BaseException | None
    """`None` if the visit was lost on the way."""


def connected(cluster: Any) -> tuple[Any, bool]:
    """A client, and whether it is a new one, which the caller must close."""
    dask = require("distributed", "solving on a cluster", "dask[distributed]")
    if isinstance(cluster, dask.Client):
        if cluster.status != "running" or cluster.asynchronous:
            raise BackendError("the Dask client given as `cluster` must be open, and not asynchronous")
        return cluster, False
    if not isinstance(cluster, str) and not hasattr(cluster, "scheduler_address"):
        raise SettingsError(f"cluster must be a Dask client, cluster or address, not {cluster!r:.60}")
    try:
        return dask.Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False), True
    except (OSError, ValueError, RuntimeError) as error:
        raise BackendError(
            f"cannot reach a Dask scheduler at {cluster} ({error}). "
            "Start one with `dask scheduler`, and give the address that it prints"
        ) from error


class Courier:
    """Connects at once. Then `send` posts visits, and `events` fills with censuses and replies."""

    def __init__(self, cluster: Any) -> None:
        self._client, self._owned = connected(cluster)
        self.run = secrets.token_hex(8)
        self.events: queue.SimpleQueue[Census | Reply] = queue.SimpleQueue()
        self._orders: queue.SimpleQueue[tuple[str, Visit, Charter | None] | None] = queue.SimpleQueue()
        self._pending: dict[str, Any] = {}
        self._charter: Any = None
        self._heard, self._failed = time.monotonic(), False
        self._thread = threading.Thread(target=self._serve, name="discopt-courier", daemon=True)
        self._thread.start()

    @property
    def lost(self) -> bool:
        silent = time.monotonic() - self._heard > _SILENT_SECONDS
        return self._failed or silent or self._client.status != "running"

    def send(self, worker: str, plan: Visit, charter: Charter | None) -> None:
        self._orders.put((worker, plan, charter))

    def close(self) -> None:
        self._orders.put(None)
        self._thread.join(_PARTING_SECONDS)

    def _serve(self) -> None:
        from discopt.search.islands.island import abandon

        try:
            self._carry()
        except Exception:
            _log.debug("the scheduler failed", exc_info=True)
            self._failed = True
        self._pending.clear()
        self._charter = None
        if not self.lost:
            with suppress(Exception):  # An island that is not reached ends when its lease does.
                self._client.run(abandon, self.run, on_error="ignore")
        if self._owned:
            with suppress(Exception):
                self._client.close()

    def _carry(self) -> None:
        counted = -_CENSUS_SECONDS
        while True:
            if time.monotonic() - counted > _CENSUS_SECONDS:
                workers = frozenset(self._client.nthreads())
                counted = self._heard = time.monotonic()
                for worker in self._pending.keys() - workers:
                    del self._pending[worker]
                self.events.put(Census(workers))
            try:
                order = self._orders.get(timeout=_CENSUS_SECONDS)
            except queue.Empty:
                continue
            if order is None:
                return
            self._post(*order)

    def _post(self, worker: str, plan: Visit, charter: Charter | None) -> None:
        from discopt.search.islands.island import visit

        if charter is not None and (self._charter is None or self._charter.status != "finished"):
            # Workers copy it from one another; it is sent again only if all that held it have left.
            self._heard = float("inf")  # A large program on a slow link takes what it takes.
            try:
                self._charter = self._client.scatter(charter, hash=False, timeout=_CONNECT_SECONDS)
            except (TimeoutError, OSError):
                self.events.put(Reply(worker, None))
                return
            except Exception as error:  # Such as a callable that cannot be pickled.
                self.events.put(Reply(worker, error))
                return
            finally:
                self._heard = time.monotonic()
        key, given = f"discopt-{secrets.token_hex(8)}", None if charter is None else self._charter
        future = self._pending[worker] = self._client.submit(visit, given, plan, workers=[worker], key=key)
        future.add_done_callback(partial(self._collect, worker))

    def _collect(self, worker: str, future: Any) -> None:
        if id(self._pending.get(worker)) != id(future):
            return
        outcome = None
        with suppress(Exception):
            outcome = future.exception(_SILENT_SECONDS) if future.status == "error" else None
            outcome = outcome or future.result(_CONNECT_SECONDS)
        lost = isinstance(outcome, KeyError | require("distributed", "solving on a cluster").KilledWorker)
        self.events.put(Reply(worker, None if lost else outcome))
