"""The `cpu` engine for programs with a network. Each kind of job compiles when it is first asked for."""

from __future__ import annotations

from functools import cached_property

from discopt.backends.contract import Run
from discopt.backends.cpu.lanes import LANES
from discopt.backends.cpu.network.descent import NetworkDescent
from discopt.backends.cpu.network.layout import Layout, lay_out
from discopt.backends.cpu.network.sweeps import NetworkSweeps
from discopt.backends.cpu.polynomial import CpuEngine, in_turns
from discopt.backends.jobs import DescentJob, SweepJob

_LARGEST_SCAN = 2500  # A style that scans every variable for each move loses to annealing beyond this.


class NetworkEngine(CpuEngine):
    @cached_property
    def _layout(self) -> Layout:
        return lay_out(self.program)

    @cached_property
    def _descent(self) -> NetworkDescent:
        return NetworkDescent(self.program, self.structure, self._layout)

    @cached_property
    def _sweeps(self) -> NetworkSweeps:
        return NetworkSweeps(self.program, self.structure, self._layout)

    def descend(self, job: DescentJob) -> Run:
        return in_turns(self._descent.run, job, len(job.rho), LANES)

    def sweep(self, job: SweepJob) -> Run:
        return in_turns(self._sweeps.run, job, len(job.starts), LANES)

    def team_for(self, style: str) -> int:
        network, grouped = self.program.network, self.structure.group_count > 0
        if network is not None and network.wraps_torch:
            return 0
        scans = self.program.size <= _LARGEST_SCAN and not grouped
        suits = {"flip": True, "exchange": grouped or (scans and self.program.row_count > 0), "focus": scans}
        return LANES if suits.get(style) else 0
