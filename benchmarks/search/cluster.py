"""Islands on worker processes of one thread each."""

from __future__ import annotations

import logging
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

from distributed import Client, LocalCluster

from benchmarks import generators
from benchmarks.publish import run_sections, table
from discopt import Conga
from discopt.search.islands.coordinator import VISIT_SECONDS, VISITS_PER_SECOND, Coordinator
from discopt.search.islands.courier import Courier

_SECONDS = 6.0
_NODES = 10_000


@contextmanager
def counted_steps() -> Iterator[list[float]]:
    """Collects the steps per second of each solve, from the line that it logs at its end."""
    rates: list[float] = []

    def note(record: Any) -> bool:
        if record.msg.startswith("stopped by"):
            rates.append(record.args[2] / record.args[1])
        return False

    logger = logging.getLogger("discopt")
    logger.setLevel(logging.INFO)
    logger.addFilter(note)
    yield rates
    logger.removeFilter(note)


def cluster() -> str:
    model, rows = generators.maxcut(_NODES), []
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    sent = mock.patch.object(Courier, "send", autospec=True, side_effect=Courier.send)
    heard = mock.patch.object(Coordinator, "_hear", autospec=True, side_effect=Coordinator._hear)
    with counted_steps() as rates, LocalCluster(n_workers=1, **options) as workers, Client(workers) as client:
        for count in (1, 2):
            workers.scale(count)
            client.wait_for_workers(count)
            model.solve(cluster=client, method=Conga(generations=4), progress=False)  # Loads the kernels.
            with sent as visits, heard as replies:
                result = model.solve(cluster=client, time_limit=_SECONDS, seed=0, progress=False)
            rows.append([count, f"{rates[-1] / 1e6:.0f}", f"{rates[-1] / rates[1]:.2f}", result.objective])
    out, back = (
        sum(len(pickle.dumps(call.args[at])) for call in calls) / len(calls)
        for calls, at in ((visits.call_args_list, 2), (replies.call_args_list, 1))
    )
    charter = len(pickle.dumps(visits.call_args_list[0].args[3]))
    traffic = [
        [
            f"{count:,}",
            f"{count / rate:.2g}",
            f"{rate * (out + back) / 1e3:.0f}",
            f"{count * charter / 1e6:,.0f}",
        ]
        for count in (100, 1000)
        for rate in [min(count / VISIT_SECONDS, VISITS_PER_SECOND)]
    ]
    return (
        f"{table(['Workers', 'Million steps a second', 'Ratio', 'Cut'], rows)}\n\nMax-cut on "
        f"{_NODES:,} nodes for "
        f"{_SECONDS:g} s; the scheduler and the client share the workers' cores. The program is "
        f"{charter / 1e6:.1f} MB. A visit carries {out / 1e3:.1f} kB out and {back / 1e3:.1f} kB back "
        "on average, "
        "without Dask's own headers. From those sizes, as estimates:\n\n"
        + table(
            ["Workers", "Seconds between visits", "kB a second at the client", "MB among workers, once"],
            traffic,
        )
    )


if __name__ == "__main__":
    run_sections(__doc__, {"cluster": cluster})
