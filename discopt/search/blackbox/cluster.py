"""Calls on a Dask cluster."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from discopt.program.program import Floats
from discopt.runtime.calls import Calls, Costly
from discopt.runtime.stopping import Stop
from discopt.search.islands.courier import connected

_POLL_SECONDS = 0.05


def _value(function: Costly, point: Floats) -> float:
    return function.value(point)


@contextmanager
def on_cluster(calls: Calls, cluster: Any) -> Iterator[int]:
    """Gives the number of calls that can run at once."""
    client, owned = connected(cluster)
    sent: dict[Costly, Any] = {}

    def spread(function: Costly, points: list[Floats], stop: Stop) -> Iterator[float]:
        if function not in sent:  # As a task, it travels once, and again only if a worker is lost.
            sent[function] = client.submit(lambda: function, pure=False)
        futures = [client.submit(_value, sent[function], point, pure=False) for point in points]
        try:
            for future in futures:
                while not future.done():
                    if stop():
                        return
                    try:
                        future.exception(timeout=_POLL_SECONDS)
                    except TimeoutError:
                        continue
                yield future.result()
        finally:
            client.cancel([future for future in futures if not future.done()])

    before, calls.spread = calls.spread, spread
    try:
        yield max(sum(client.nthreads().values()), 1)
    finally:
        calls.spread = before
        if owned:
            client.close()
