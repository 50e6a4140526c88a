"""The engine that a plug-in derives from, as `discopt.backends.Engine`."""

from __future__ import annotations

from functools import cached_property

from discopt.backends.contract import Engine, Run
from discopt.backends.jobs import SweepJob


class HostedEngine(Engine):
    """One `Program`, loaded on a device. Only `descend` has to be written: the host does the sweeps."""

    def sweep(self, job: SweepJob) -> Run:
        return self._host.sweep(job)

    def team_for(self, style: str) -> int:
        return self._host.team_for(style)

    def on_device(self, kind: str) -> bool:
        return kind in ("descent", "momentum") or type(self).sweep is not HostedEngine.sweep

    @cached_property
    def _host(self) -> Engine:
        from discopt.backends.cpu.engine import host_engine

        return host_engine(self.program, self.structure, self.threads)
