"""The stored runs of one comparison, and the figures derived from them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from statistics import mean, median

from benchmarks.scoreboard.instances import Instance
from benchmarks.scoreboard.runs import Ending, Job, Run, Store
from benchmarks.scoreboard.solvers import FAMILIES, OURS, PEERS, peers_of


@dataclass(frozen=True)
class Board:
    store: Store
    instances: list[Instance]
    seconds: float
    seeds: int = 1
    """discopt runs once per seed; each peer runs once."""
    ending: Ending = "match"

    def jobs(self, solver: str, instance: Instance) -> list[Job]:
        if solver in PEERS and not PEERS[solver].takes(instance):
            return []
        seeds = range(1 if solver in PEERS else self.seeds)
        return [Job(solver, instance, self.seconds, seed, self.ending) for seed in seeds]

    def runs(self, solver: str) -> list[tuple[Instance, Run]]:
        stored = ((job, self.store.get(job)) for one in self.instances for job in self.jobs(solver, one))
        return [(job.instance, run) for job, run in stored if run is not None]

    def only(self, *instances: Instance) -> Board:
        return replace(self, instances=list(instances))

    def families(self) -> dict[str, Board]:
        groups = {family: [one for one in self.instances if one.family == family] for family in FAMILIES}
        return {family: self.only(*group) for family, group in groups.items() if group}

    def gaps(self, solver: str) -> list[float]:
        """The gap of each stored run; infinite if it found nothing feasible."""
        return [math.inf if run.value is None else one.gap(run.value) for one, run in self.runs(solver)]

    def speed_up(self, instance: Instance) -> float | None:
        """How many times sooner discopt had the best peer's final value, or `None` if no peer has one."""
        alone = self.only(instance)
        peers = [run for peer in peers_of(instance.family) for _, run in alone.runs(peer) if run.trace]
        ours = [run for _, run in alone.runs(OURS)]
        if not peers or not ours:
            return None
        best = instance.sign * min(instance.sign * run.trace[-1][1] for run in peers)
        theirs = min(run.seconds_to(instance, best) for run in peers)
        return median(theirs / run.seconds_to(instance, best) for run in ours)

    def hardest(self) -> Instance:
        """The instance with discopt's largest gap; ties go by the best peer's, then by discopt's time."""

        def difficulty(instance: Instance) -> tuple[float, float, float]:
            alone = self.only(instance)
            if not (ours := alone.runs(OURS)):
                raise SystemExit(
                    f"{instance.name} has no {self.seconds:g} s run yet. Run the scoreboard first."
                )
            peers = [gap for peer in peers_of(instance.family) for gap in alone.gaps(peer)]
            waited = mean(run.seconds_to(instance, instance.best) for _, run in ours)
            return mean(alone.gaps(OURS)), min(peers, default=0), waited

        return max(self.instances, key=difficulty)


def faults(job: Job, run: Run) -> list[str]:
    """What in a run cannot be right."""
    instance, found = job.instance, []
    if run.failure:
        found.append(f"failed: {run.failure.strip().splitlines()[-1]}")
    if run.value is not None and instance.proven and instance.gap(run.value) < 0:
        found.append(f"{run.value} beats the proven optimum {instance.best}")
    if job.solver not in PEERS:
        if run.rejected:
            found.append(f"the checker rejected {run.rejected} of its answers")
        if run.bound is not None and instance.gap(run.bound) > 0:
            found.append(f"the bound {run.bound} cuts off the best known value {instance.best}")
        if run.proven and (run.value is None or instance.gap(run.value) > 0):
            found.append(f"it claims a proof at {run.value}, but {instance.best} is known")
    return [f"{job.solver} on {instance.family}/{instance.name}, seed {job.seed}: {fault}" for fault in found]
