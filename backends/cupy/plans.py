"""Each kind of job as the struct that its kernel takes, still on the host."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from discopt.backends.cupy.formulas import print_formulas
from discopt.backends.cupy.landscape import terrain_fields
from discopt.backends.cupy.program_arrays import Tables, formulas_of, group_fields
from discopt.backends.cupy.structs import Fields, for_agents
from discopt.backends.jobs import AVERAGED_SHARE, SLOPE_FLOOR, DescentJob, MomentumJob, PaperJob
from discopt.backends.pacing import REPORT_SECONDS
from discopt.backends.precision import paper_units
from discopt.backends.scaled import Scaled, scale
from discopt.backends.stream import agent_keys
from discopt.program.program import Floats, Program
from discopt.program.structure import Structure

Download = Callable[[str], NDArray[Any]]


class Plan(NamedTuple):
    kernel: str
    model: Mapping[str, Fields | None]
    """The kernel's first structs, which are the same for every job."""
    point: Fields
    fields: Fields
    agents: int
    epochs: int
    extras: Callable[[Download, int], dict[str, Any]]
    """The optional fields of the final `Samples`, from the struct's arrays and the epochs taken."""
    seconds: float | None = None
    report_seconds: float = 0.0

    def for_agents(self, first: int, count: int) -> Plan:
        fields = for_agents(self.kernel.title(), self.fields, slice(first, first + count))
        return self._replace(
            fields=fields, agents=count, seconds=self.seconds and self.seconds * count / self.agents
        )


class Planner:
    def __init__(self, program: Program, structure: Structure) -> None:
        self.program, self.structure = program, structure

    @cached_property
    def formulas(self) -> str:
        return print_formulas(formulas_of(self.program))

    @cached_property
    def tables(self) -> Tables:
        return Tables(self.program)

    def momentum(self, job: MomentumJob) -> Plan:
        (agents, size), scaled, terrain = job.starts.shape, self._scaled, self._terrain
        tables = None if self.program.network is None else self.tables
        settings = np.stack(
            job.stages._replace(drive=job.stages.drive * scaled.unit), axis=1, dtype=np.float32
        )
        fields = {
            **_randomness(job.seed, agents, job.logistic),
            **dict.fromkeys(("logits", "previous"), size),
            **dict.fromkeys(("excess", "weights"), terrain["sides"]),
            "stages": len(settings),
            "settings": settings.reshape(-1, agents).T,
            "shift": job.shift / scaled.unit,
            "scale": job.scale,
            "row_weights": scaled.weights(job.row_weights),
            "starts": job.starts,
            "packed": terrain["products"]["quads"],
            "adjoints": tables.sums if tables else 0,
            "chain": _chain(tables),
        }

        def extras(get: Download, epochs: int) -> dict[str, Any]:
            return {"logits": None if job.logistic is None else get("logits"), "sweeps": epochs}

        model = {"Program": tables.fields if tables else None, "Terrain": terrain}
        point = self._point(tables, tables.slots if tables else terrain["by_side"]["split_slots"][-1])
        seconds = job.seconds if job.logistic is None else None  # Given noise ends with its epochs.
        return Plan("momentum", model, point, fields, agents, job.epochs, extras, seconds, REPORT_SECONDS)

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
            "chain": _chain(self.tables),
        }
        model, point = {"Program": self.tables.fields}, self._point(self.tables, self.tables.slots)
        return Plan(
            "paper", model, point, fields, agents, len(job.tau), lambda get, _: {"logits": get("logits")}
        )

    def descent(self, job: DescentJob) -> Plan:
        agents, epochs, size = len(job.rho), len(job.beta), self.program.size
        averaged = max(1, int(AVERAGED_SHARE * epochs))
        fields = {
            **{name: getattr(job, name)[:, None] for name in ("rho", "mu", "s")},
            **dict.fromkeys(("logits", "p", "d", "motion"), size),
            **dict.fromkeys(("gamma", "multipliers"), self.program.row_count),
            **_randomness(job.seed, agents, job.noise),
            "beta": job.beta,
            "averaged_from": epochs - averaged,
            **group_fields(self.structure),
            "paths": self._paths,
            "least_curvature": self._least_curvature,
            "damped": 2 * size,
            "adjoints": self.tables.sums,
            "tangents": 2 * self.tables.sums if self.tables.network.layers else 0,
            "chain": _chain(self.tables),
        }

        def extras(get: Download, _: int) -> dict[str, Any]:
            return {"logits": get("logits"), "multipliers": get("multipliers") / averaged}

        point = self._point(self.tables, 2 * self.tables.slots)  # It gathers two sums in one pass.
        return Plan("descent", {"Program": self.tables.fields}, point, fields, agents, epochs, extras)

    def _point(self, tables: Tables | None, partials: int) -> Fields:
        size, (sums, terms) = self.program.size, (tables.sums, tables.terms) if tables else (0, 0)
        return {"x": size, "best": size, "sums": sums, "terms": terms, "partials": partials, "record": 2}

    @cached_property
    def _scaled(self) -> Scaled:
        return scale(self.program, self.structure)

    @cached_property
    def _terrain(self) -> Fields:
        return terrain_fields(self.program, self.structure, self._scaled)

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


def _chain(tables: Tables | None) -> Fields:
    return {"slopes": tables.arguments if tables else 0, "term_adjoints": tables.terms if tables else 0}


def _randomness(seed: int, agents: int, noise: NDArray[np.float32] | None) -> Fields:
    injected = 0 if noise is None else noise.swapaxes(0, 1).reshape(agents, -1)
    return {"key": agent_keys(seed, agents)[:, None], "noise": injected}
