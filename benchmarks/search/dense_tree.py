"""What the dense branch and bound wins: whole solves with it, and with HiGHS doing its work."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from unittest import mock

import discopt
from benchmarks.publish import run_sections, table
from benchmarks.scoreboard import instances
from discopt import Result
from discopt.program.milp import Milp
from discopt.runtime.remote import Library
from discopt.search.budget import Budget
from discopt.search.exact import cores
from discopt.search.exact.highs import Highs
from discopt.search.exact.whole import WholeTree
from discopt.search.finding import Finding
from discopt.search.ledger import Ledger

_SECONDS = 3.0
_CORE_SECONDS = 0.05  # HiGHS needs longer than the tree to get past a core's root.
_NAMES = (
    *("p0033.mps", "lseu.mps", "enigma.mps", "mknapcb1.txt#0", "mknapcb1.txt#14"),
    *("mknapcb5.txt#0", "mknapcb5.txt#14", "mknapcb9.txt#0", "mknapcb9.txt#14"),
)


class _HighsAsTree:
    def __init__(self, milp: Milp, *_: object, **__: object) -> None:
        self._milp, self.finished = milp, False

    def search(self, ledger: Ledger, budget: Budget) -> Iterator[Finding]:
        own = Budget(_CORE_SECONDS, budget.stop, reproducible=False)
        with closing(Library("HiGHS")) as library:
            highs = Highs(self._milp, library)
            yield from highs.search(ledger, own, light=True)
        budget.charge(budget.seconds * own.spent / own.seconds)
        self.finished = highs.finished


@contextmanager
def _without_tree() -> Iterator[None]:
    with (
        mock.patch.object(cores, "Tree", _HighsAsTree),
        mock.patch.object(WholeTree, "suits", lambda _: False),
    ):
        yield


def _cell(instance: instances.Instance, result: Result) -> str:
    if result.status == "optimal":
        return f"proven in {result.seconds:.2f} s"
    return "no point" if result.objective is None else f"{instance.gap(result.objective):.3f}% short"


def compare() -> str:
    rows = []
    for one in (one for one in instances.load() if one.name in _NAMES):
        model, cells = discopt.read(one.path, one.layout, one.index or 0), []
        model.solve(time_limit=0.2, seed=0, progress=False)  # Loads the kernels.
        for way in (nullcontext, _without_tree):
            with way():
                cells.append(_cell(one, model.solve(time_limit=_SECONDS, seed=0, progress=False)))
        rows.append([one.name, *cells])
    return table([f"Within {_SECONDS:g} s", "With the dense tree", "With HiGHS in its place"], rows)


if __name__ == "__main__":
    run_sections(__doc__, {"dense-tree": compare})
