"""Running a plan: its agents stay on the device, and each launch takes as many epochs as fit in a moment."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

import numpy as np

from discopt.backends.cupy.geometry import Geometry
from discopt.backends.cupy.plans import Plan
from discopt.backends.cupy.source import MOST_TOTALS
from discopt.backends.cupy.structs import Struct
from discopt.backends.cupy.workspace import Channel
from discopt.backends.jobs import Samples
from discopt.backends.pacing import epoch_stretches
from discopt.runtime.compiling import now


class Team:
    """Some agents of a plan, allocated on the device."""

    def __init__(self, channel: Channel, plan: Plan, geometry: Geometry) -> None:
        self.channel, self.plan, self.geometry, self.began = channel, plan, geometry, now()
        crew = {"arrivals": 1, "subtotals": MOST_TOTALS * geometry.blocks}
        with channel.active():
            self.crew = Struct(channel, "Crew", crew, geometry)
            self.point = Struct(channel, "Point", plan.point, geometry)
            self.job = Struct(channel, plan.kernel.title(), plan.fields, geometry)

    def run(self, source: str, model: list[Struct]) -> Generator[Samples | None, None, Samples]:
        """Yields between launches, and returns the final samples. Where launches end changes no result."""
        channel, geometry, plan = self.channel, self.geometry, self.plan
        kernel = channel.device.kernel(source, plan.kernel, cooperative=geometry.blocks > 1)
        shape = (geometry.blocks, geometry.tiles), (geometry.lanes, geometry.depth)
        structs = [struct.value for struct in (*model, self.crew, self.point, self.job)]
        reported, standing, taken = self.began, (np.inf, np.inf), 0
        for epochs in epoch_stretches(plan, self.began):
            news, taken = None, epochs.end
            with channel.active():
                kernel(*shape, (*structs, Struct(channel, "Epochs", epochs._asdict()).value))
                channel.wait()
                is_due = now() >= reported + plan.report_seconds
                if is_due and min(map(tuple, self.point.download("record").tolist())) < standing:
                    news = self._samples()
                    reported, standing = now(), news.standing
            yield news
        with channel.active():
            return self._samples(**plan.extras(self.job.download, taken))

    def _samples(self, **extras: Any) -> Samples:
        violations, values = self.point.download("record").T
        return Samples(self.point.download("best"), values, violations, **extras)
