"""The `cpu` backend."""

from __future__ import annotations

from discopt.backends.contract import Backend, Engine
from discopt.backends.cpu.polynomial import CpuEngine, in_turns
from discopt.program.program import Program
from discopt.program.structure import Structure

__all__ = ["CpuBackend", "CpuEngine", "host_engine", "in_turns"]


def host_engine(program: Program, structure: Structure, threads: int) -> Engine:
    if program.network is None:
        return CpuEngine(program, structure, threads)
    from discopt.backends.cpu.curved_momentum import CurvedEngine

    return CurvedEngine(program, structure, threads)


class CpuBackend(Backend):
    name = "cpu"
    capabilities = frozenset({"paper", "formulas"})

    def load(self, program: Program, structure: Structure, threads: int) -> Engine:
        return host_engine(program, structure, threads)
