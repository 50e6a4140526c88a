"""Each kind of job as the struct that its kernel takes, still on the host."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from discopt.backends.cupy.gather import lists
from discopt.backends.cupy.structs import Fields
from discopt.backends.cupy.tables import Tables
from discopt.backends.jobs import AVERAGED_SHARE, SLOPE_FLOOR, DescentJob, PaperJob, SweepJob
from discopt.backends.precision import paper_units
from discopt.backends.stream import agent_keys
from discopt.program.program import Floats, Indices
from discopt.program.structure import Structure

_VARIABLES_PER_WORKER = 4  # With fewer, a worker spends longer at barriers than at work.
# Workers for each move that can be made independently: most moves are refused, and so claim nothing.
_OVERBOOKING = 32
_FIELD_BITS = 61  # Leaves a sign bit and room to round in a 64-bit field.


class Plan(NamedTuple):
    kernel: str
    fields: Fields
    agents: int
    useful_workers: int
    steps: Callable[[int], int]
    """How many the kernel takes, given the workers of each agent."""
    extras: Callable[[Callable[[str], NDArray[Any]]], dict[str, Any]]
    """The optional fields of the final `Samples`, given a way to download the struct's arrays."""


class Planner:
    def __init__(self, tables: Tables, structure: Structure) -> None:
        self.tables, self.program, self.structure = tables, tables.program, structure
        self.epoch_workers = max(self.program.size, tables.sums, tables.terms) // _VARIABLES_PER_WORKER

    def paper(self, job: PaperJob) -> Plan:
        agents, size = job.logits.shape
        v_unit, w_unit = paper_units(self.program)
        fields = {
            **{
                name: getattr(job, name)
                for name in ("tau", "s", "lr", "nu", "beta_v", "beta_w", "eps", "logits")
            },
            **dict.fromkeys(("slope", "mean_v", "mean_w"), size),
            **dict.fromkeys(("adjoints_v", "adjoints_w"), self.tables.sums),
            **_randomness(job.seed, agents, job.noise),
            "v_unit": v_unit,
            "w_unit": w_unit,
            "mu": job.mu[:, None],
            "chain": self.tables.chain(),
        }
        epochs = len(job.tau)
        return Plan(
            "paper",
            fields,
            agents,
            self.epoch_workers,
            lambda _: epochs,
            lambda get: {"logits": get("logits")},
        )

    def descent(self, job: DescentJob) -> Plan:
        agents, epochs, size, structure = len(job.rho), len(job.beta), self.program.size, self.structure
        averaged = max(1, int(AVERAGED_SHARE * epochs))
        fields = {
            **{name: getattr(job, name)[:, None] for name in ("rho", "mu", "s")},
            **dict.fromkeys(("logits", "p", "d", "motion"), size),
            **dict.fromkeys(("gamma", "multipliers"), self.program.row_count),
            **_randomness(job.seed, agents, job.noise),
            "beta": job.beta,
            "averaged_from": epochs - averaged,
            "groups": structure.group_count,
            "members": {"starts": structure.group_starts, "items": structure.members},
            "group_of": structure.group_of,
            "paths": self._paths,
            "least_curvature": self._least_curvature,
            "damped": 2 * size,
            "adjoints": self.tables.sums,
            "tangents": 2 * self.tables.sums if self.tables.network.layers else 0,
            "chain": self.tables.chain(),
        }

        def extras(get: Callable[[str], NDArray[Any]]) -> dict[str, Any]:
            return {"logits": get("logits"), "multipliers": get("multipliers") / averaged}

        return Plan("descent", fields, agents, self.epoch_workers, lambda _: epochs, extras)

    def sweep(self, job: SweepJob) -> Plan:
        program, tables, agents = self.program, self.tables, len(job.starts)
        moves, conflicts = self._moves(job), self.structure.conflicts
        sums, terms = (tables.sums, tables.terms) if tables.nested else (0, 0)
        fields = {
            **_randomness(job.seed, agents, None),
            "moves": moves,
            "land": {
                "shift": job.shift,
                "field_unit": self._field_unit,
                "nested": tables.nested,
                "fields": program.size if program.quadratic.nnz else 0,
                "weights": 2 * program.row_count,
            },
            "trial": {
                "marks": sums + terms,
                "reached_sums": sums,
                "reached_terms": terms,
                "sums": sums,
                "terms": terms,
            },
            "sweeps": job.sweeps,
            "stages": len(job.schedule),
            "row_weights": job.row_weights,
            "conflicts": conflicts if job.style == "flip" and conflicts.any() else None,
            "schedule": job.schedule.reshape(-1, agents).T,
            "start": job.starts,
            "claims": 0 if tables.nested else program.size + tables.sums,
            # Past a sixteenth of the variables, copying them all costs no more than chasing the flips.
            "journal": 1 << (program.size // 16).bit_length(),
            "flips": 1,
            "paused": 5,
        }

        def steps(workers: int) -> int:
            return job.sweeps * math.ceil(moves["count"] / workers) + 2

        return Plan("sweep", fields, agents, self.sweep_workers(len(job.free)), steps, lambda _: {})

    def sweep_workers(self, free: int) -> int:
        """How many moves are worth trying at once, given how many of them can be independent."""
        if self.tables.nested:
            return 1
        independent = max(1, int(self.program.size / self._neighbours))
        return min(free // _VARIABLES_PER_WORKER, _OVERBOOKING * independent)

    def _moves(self, job: SweepJob) -> Fields:
        program, group_of, slot_of = self.program, self.structure.group_of, self.structure.slot_of
        members, singles = job.free[group_of[job.free] >= 0], job.free[group_of[job.free] < 0]
        members = members[np.argsort(slot_of[members], kind="stable")]
        slotted = members[slot_of[members] >= 0]
        in_permutation = np.zeros(program.size, dtype=bool)
        for square in self.structure.permutations:
            in_permutation[square] = True
        variable, row = self._shared_rows(singles if job.swaps else singles[:0])
        in_turn = job.style == "flip"
        swaps = job.swaps if in_turn and len(row) + len(slotted) else 0
        return {
            "count": round(len(job.free) * (1 + swaps)),
            "in_order": len(job.free) if in_turn else 0,
            "free_count": len(job.free),
            "compound": 1.0 if in_turn else job.swaps / (1 + job.swaps),
            "free": job.free,
            "group_of": group_of,
            "slot_of": slot_of,
            "in_permutation": in_permutation,
            "group_members": lists(self.structure.group_count, group_of[members], members),
            "slot_members": lists(program.row_count, slot_of[slotted], slotted),
            "row_singles": lists(program.row_count, row, variable),
            "single_rows": lists(program.size, variable, row),
            "holder": self.structure.group_count,
        }

    def _shared_rows(self, singles: Indices) -> tuple[Indices, Indices]:
        """The entries (variable, row) of these variables, in rows that have at least two of them."""
        entries = self.program.columns[singles].tocoo()
        shared = np.bincount(entries.col)[entries.col] > 1
        return singles[entries.row[shared]], entries.col[shared]

    @cached_property
    def _neighbours(self) -> float:
        """Roughly how many variables a flip cannot be made together with, itself included."""
        lengths = np.bincount(self.tables.fields["columns"]["index"], minlength=self.tables.sums).astype(
            float
        )
        lengths[self.program.row_count] = 0
        products = self.program.quadratic.nnz + 2 * len(self.tables.network.pairs.weight)
        return 1 + (lengths @ (lengths - 1) + products) / max(self.program.size, 1)

    @cached_property
    def _field_unit(self) -> float:
        largest = abs(self.program.quadratic).sum(axis=1).max(initial=0.0)
        return math.ldexp(1.0, math.frexp(largest)[1] - _FIELD_BITS)

    @cached_property
    def _paths(self) -> Floats:
        paths = np.zeros(self.tables.sums)
        paths[: self.program.row_count] = 1
        paths[self.structure.group_rows] = 0
        for _, arguments, feed in reversed(self.tables.network.layers):
            through = (feed != 0).T @ paths
            paths += np.bincount(arguments.ravel(), np.repeat(through, arguments.shape[1]), len(paths))
        return paths

    @cached_property
    def _least_curvature(self) -> Floats:
        columns, largest = self.tables.fields["columns"], np.zeros(self.tables.sums)
        np.maximum.at(largest, columns["index"], np.abs(columns["weight"]))
        return SLOPE_FLOOR * largest**2


def _randomness(seed: int, agents: int, noise: NDArray[np.float32] | None) -> Fields:
    injected = 0 if noise is None else noise.swapaxes(0, 1).reshape(agents, -1)
    return {"key": agent_keys(seed, agents)[:, None], "noise": injected}
