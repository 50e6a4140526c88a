"""The settings of the momentum descent, as genes."""

from __future__ import annotations

import numpy as np

from discopt.backends.jobs import Stages
from discopt.numerics.csr import per_row
from discopt.program.program import Floats, Program
from discopt.program.structure import Structure
from discopt.search.conga.genes import Gene, Genomes
from discopt.search.conga.guide import typical

_UNDER_ROWS = {
    # In the guide's unit: while it is hot, a variable with less to gain than this does not stay at its wall.
    "temperature": Gene((0.4, 3.0), (1e-7, 1e3), 0.35),
    # The square of the time step. Long rows want slow logits, so that few cross over at once.
    "rate": Gene((0.01, 0.35), (1e-3, 1.8), 0.4),
    "friction": Gene((0.12, 0.7), (0.01, 1.0), 0.35),
    "noise": Gene((0.04, 0.25), (0.005, 1.0), 0.3),
    # What is left of the spring at the cold end.
    "remainder": Gene((0.15, 0.6), (0.01, 1.0), 0.35),
    "stiffness": Gene((0.3, 1.3), (0.01, 100.0), 0.3),
    # These four mean what they do in a sweep.
    "charge": Gene((0.3, 0.8), (0.05, 1.0), 0.18),
    "softness": Gene((1.2, 4.5), (1.0, 100.0), 0.25),
    "rise": Gene((0.01, 0.08), (1e-4, 1.0), 0.4),
    "broken": Gene((1.0, 8.0), (0.02, 1e4), 0.4),
}
# The hold is in temperatures. It is wanted only where a gradient stands in for exact differences.
_CURVED = _UNDER_ROWS | {"hold": Gene((0.03, 1.0), (1e-3, 30.0), 0.5)}
# Cold agents are the first to find a permutation, and selection would stay with them. They end far worse.
_PERMUTED = _UNDER_ROWS | {
    "temperature": Gene((3.0, 10.0), (1.0, 1e3), 0.3),
    "rate": Gene((0.025, 0.12), (1e-3, 1.8), 0.3),
    "friction": Gene((0.35, 0.8), (0.01, 1.0), 0.3),
    "noise": Gene((0.04, 0.12), (0.005, 1.0), 0.3),
    "rise": Gene((0.03, 0.12), (1e-4, 1.0), 0.3),
    "broken": Gene((5.0, 25.0), (0.02, 1e4), 0.3),
}
# With no row to overshoot, the logits can swing freely.
WITHOUT_ROWS = {
    "temperature": Gene((1.0, 2.0), (1e-7, 1e3), 0.15),
    "rate": Gene((0.35, 1.1), (1e-3, 1.8), 0.2),
    "friction": Gene((0.05, 0.13), (0.01, 1.0), 0.2),
    "noise": Gene((0.06, 0.14), (0.005, 1.0), 0.2),
    "remainder": Gene((0.12, 0.3), (0.01, 1.0), 0.2),
    # Takes back what a variable feels of itself, through neighbours that follow it: Onsager's reaction.
    "reaction": Gene((0.08, 0.25), (1e-4, 0.8), 0.2),
}
AMONG_CONFLICTS = {
    "temperature": Gene((0.7, 3.0), (1e-7, 1e3), 0.3),
    "rate": Gene((0.08, 0.5), (1e-3, 1.8), 0.3),
    "friction": Gene((0.05, 0.25), (0.01, 1.0), 0.3),
    "noise": Gene((0.06, 0.25), (0.005, 1.0), 0.3),
    "remainder": Gene((0.08, 0.6), (0.01, 1.0), 0.35),
    "stiffness": Gene((0.9, 1.5), (0.01, 100.0), 0.12),
    "softness": Gene((1.0, 2.5), (1.0, 100.0), 0.2),
}
"""Weights of their own gain pair conflicts nothing, and cost far more than one product: all share one."""
_STAGES = 48
_CLOSING_STAGES = 2  # At the end the weights only rise and the noise is low, to land on a feasible point.
_CLOSING_STIFFNESS = 4.0
_COLD_NOISE, _COLD_REACTION = 0.3, 0.4  # What is left of each at the cold end.
_HUB_POWER = 0.8  # Many neighbours hold a variable far more firmly than one as strong as all of them.
_LEAST_GROWTH = 5.0  # However few the epochs, the log of a weight can grow by about this much in all.


def genes_for(program: Program, structure: Structure) -> dict[str, Gene]:
    if program.row_count and program.is_linear and structure.conflicts.all() and not structure.group_count:
        return AMONG_CONFLICTS
    if program.network is not None:
        return _CURVED
    if structure.permutations and program.quadratic.nnz:
        return _PERMUTED
    return _UNDER_ROWS if program.row_count else WITHOUT_ROWS


def variable_scales(program: Program) -> tuple[Floats, float]:
    """`MomentumJob.scale` without rows, so that hubs do not freeze first; and the unit of temperature."""
    weights, starts = np.abs(program.quadratic.data), program.quadratic.indptr
    lengths = np.sqrt(per_row(np.add, weights**2, starts))
    scale, tied, length = np.ones(program.size), lengths > 0, typical(lengths)
    breadths = per_row(np.add, weights, starts)[tied] / lengths[tied]
    scale[tied] = length / lengths[tied] * (typical(breadths) / breadths) ** _HUB_POWER
    return scale, length / np.sqrt(2)


def stages_of(genomes: Genomes, program: Program, epochs: int, skipped: Floats) -> Stages:
    """Each agent skips the given share of the cooling."""

    def gene(name: str, absent: float = 0.0) -> Floats:
        return np.full_like(heat, genomes[name] if name in genomes.genes else absent)

    heat = (1 - skipped) * np.linspace(1, 0, max(min(_STAGES, epochs // 4), 2))[:, None]
    adapts, rate, softness = "rise" in genomes.genes, gene("rate"), gene("softness", 1.0) ** heat
    rise = np.maximum(gene("rise"), min(_LEAST_GROWTH / epochs, 1.0)) * adapts
    reaction = gene("reaction") * (heat + (1 - heat) * _COLD_REACTION)
    reaction[-1] = 0
    stages = Stages(
        noise=gene("noise") * (heat + (1 - heat) * _COLD_NOISE),
        keep=1 - gene("friction"),
        spring=rate * (heat + (1 - heat) * gene("remainder")),
        hold=rate * (gene("hold") - reaction),
        drive=rate / gene("temperature"),
        pull=1 - gene("charge") / softness,
        stiffness=gene("stiffness") / (1.0 if adapts else softness),
        rise=rise,
        decay=rise / (1 + rise) * np.minimum(softness * gene("broken") / max(program.row_count, 1), 0.9),
    )
    closing = slice(-min(_CLOSING_STAGES, len(heat) // 2), None)
    stages.noise[closing] *= _COLD_NOISE
    stages.decay[closing] = stages.spring[-1] = 0
    stages.stiffness[-1] *= 1.0 if adapts else _CLOSING_STIFFNESS
    return stages
