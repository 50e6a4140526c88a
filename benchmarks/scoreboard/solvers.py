"""Who runs on which family."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from benchmarks.scoreboard import exact_peers, heuristic_peers
from benchmarks.scoreboard.instances import Instance
from benchmarks.scoreboard.referee import Referee

OURS = "discopt"
ABLATIONS = {f"{OURS}-no-{step}": step for step in ("descent", "sweeps", "exact", "evolution")}

APPLICATIONS = ("miplib-binary", "miplib-integer", "miplib-mixed", "maxsat", "opb", "qoblib")
"""The hard families that come from real applications. The peers run only on these of the hard ones."""
_LINEAR = ("knapsack", "knapsack-hard", "mkp", "setcover", "gap", "clique", "mps", "lp")
FAMILIES = (
    *("knapsack", "knapsack-hard", "mkp", "qkp", "maxcut", "qubo", "setcover", "gap", "clique", "qap"),
    *("mps", "lp", "opb", "qplib", "maxsat"),
    *("miplib-binary", "miplib-integer", "miplib-mixed", "qoblib", "tsp"),
)


class Peer(NamedTuple):
    title: str
    solve: Callable[[Any, Referee], None]
    families: tuple[str, ...]
    copy_per_core: bool = False
    hard_families: tuple[str, ...] = ()

    def takes(self, instance: Instance) -> bool:
        return instance.family in (self.hard_families if instance.hard else self.families)


PEERS = {
    "highs": Peer("HiGHS", exact_peers.highs, _LINEAR, hard_families=APPLICATIONS[:-1]),
    "cp-sat": Peer(
        "CP-SAT",
        exact_peers.cp_sat,
        (*_LINEAR, "qkp", "opb", "qplib", "maxsat"),
        hard_families=tuple(set(APPLICATIONS) - {"miplib-mixed"}),
    ),
    "scip": Peer("SCIP", exact_peers.scip, ("qplib",)),
    "annealing": Peer("Annealing", heuristic_peers.annealing, ("maxcut", "qubo"), copy_per_core=True),
    "tabu": Peer("Tabu", heuristic_peers.tabu, ("maxcut", "qubo"), copy_per_core=True),
    "scipy": Peer("SciPy", heuristic_peers.scipy_assignment, ("qap",), copy_per_core=True),
}


def peers_of(family: str) -> list[str]:
    return [name for name, peer in PEERS.items() if family in peer.families]


def title(solver: str) -> str:
    return PEERS[solver].title if solver in PEERS else solver
