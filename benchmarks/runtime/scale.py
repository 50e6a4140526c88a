"""Sparse packing, max-cut and knapsack up to a million variables. Each figure comes from a fresh process.

python -m benchmarks scale [growth] [million] [--write]
"""

from __future__ import annotations

from functools import partial
from multiprocessing.connection import Connection

from benchmarks.apart import apart
from benchmarks.publish import run_sections, table
from benchmarks.runtime.large_models import FAMILIES, PEERS, Large, peer_value

SIZES = (10**4, 10**5, 10**6)
SECONDS = 30.0


def _peak() -> float:
    """MiB. Unlike `getrusage`, this does not carry over from the parent."""
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


def _warm_up(family: str) -> None:
    from discopt import Conga

    for exact in (True, False):
        FAMILIES[family](2000).model().solve(method=Conga(generations=6, exact=exact), seed=0)


def _generations(family: str, size: int, pipe: Connection) -> None:
    from discopt import Conga

    _warm_up(family)
    before, method = _peak(), Conga(generations=1, epochs=40, exact=False)
    result = FAMILIES[family](size).model().solve(method=method, seed=0, progress=False)
    pipe.send((result.seconds - result.history[0].seconds, _peak(), _peak() - before))


def _ours(family: str, size: int, pipe: Connection) -> None:
    _warm_up(family)
    large = FAMILIES[family](size)
    result = large.model().solve(time_limit=SECONDS, seed=0, progress=False)
    peak, first = _peak(), next(each.seconds for each in result.history if each.objective)
    pipe.send((large.value(result["x"]), result.status, first, peak))


def growth() -> str:
    rows = []
    for family in FAMILIES:
        last = None
        for size in SIZES:
            ((seconds, peak, own),) = apart(_generations, family, size)
            ratios = (f"{seconds / last[0]:.1f}", f"{peak / last[1]:.1f}") if last else ("", "")
            rows.append(
                [family, f"{size:,}", f"{seconds:.3g}", ratios[0], f"{peak:.0f}", ratios[1], f"{own:.0f}"]
            )
            last = seconds, peak
    header = [
        "Model",
        "Variables",
        "Seconds a generation",
        "Ratio",
        "Peak MiB",
        "Ratio",
        "MiB beyond a tiny solve",
    ]
    return (
        f"{table(header, rows)}\n\n`Conga(generations=1, epochs=40, exact=False)`, timed from the "
        "end of presolve. The peak includes the data."
    )


def million() -> str:
    rows = []
    for family in FAMILIES:
        large: Large = FAMILIES[family](SIZES[-1])
        ((value, status, first, peak),) = apart(_ours, family, SIZES[-1])
        found = [peer_value(name, partial(FAMILIES[family], SIZES[-1]), SECONDS) for name in PEERS]
        peers = ["none" if value is None else f"{value:,}" for value in found]
        greedy = f"{large.value(large.greedy()):,}"
        rows.append([family, f"{first:.1f}", f"{peak:.0f}", f"{value:,} ({status})", greedy, *peers])
    header = ["Model", "First answer, s", "Peak MiB", "discopt", "Greedy", *PEERS]
    return (
        f"{table(header, rows)}\n\nMaximised value after {SECONDS:g} s on a million variables, "
        "checked on the "
        "data. The packing has four million coefficients, and the cut two million edges, which the peers get "
        "linearised. Building a peer's model is off the clock; discopt's lowering is on it. The first "
        "answer is the first with a value above zero."
    )


if __name__ == "__main__":
    run_sections(__doc__, {"growth": growth, "million": million})
