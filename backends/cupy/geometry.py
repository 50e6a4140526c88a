"""How many threads work for each agent, and how they are grouped. crew.cuh is the device's side of it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

WARP = 32
_FEWEST_LANES = 8  # Eight floats fill a 32-byte memory sector.


class Capacity(NamedTuple):
    """What a device is sure to run at once."""

    blocks: int
    block_threads: int
    cooperative: bool
    watchdog: bool
    """Whether a launch that takes seconds is cut off."""

    @property
    def threads(self) -> int:
        return self.blocks * self.block_threads


class Geometry(NamedTuple):
    """A tile is `lanes` agents. It has `blocks` blocks, and each block `depth` workers for every agent."""

    agents: int
    lanes: int
    depth: int
    blocks: int

    @property
    def tiles(self) -> int:
        return -(-self.agents // self.lanes)

    @property
    def workers(self) -> int:
        return self.depth * self.blocks

    def to_tiles(self, by_agent: NDArray[Any]) -> NDArray[Any]:
        """[agents, items] -> [tiles, items, lanes]. Spare lanes repeat agents, so no thread idles."""
        padded = by_agent[np.arange(self.tiles * self.lanes) % self.agents]
        return padded.reshape(self.tiles, self.lanes, by_agent.shape[1]).transpose(0, 2, 1)

    def from_tiles(self, tiled: NDArray[Any]) -> NDArray[Any]:
        return tiled.transpose(0, 2, 1).reshape(self.tiles * self.lanes, tiled.shape[1])[: self.agents]


def arrange(capacity: Capacity, agents: int, useful_workers: int) -> Geometry:
    """Give each agent as many workers as the device has room for, up to what it can keep busy."""
    workers = max(1, min(useful_workers, capacity.threads // agents))
    lanes = min(WARP, 1 << (agents - 1).bit_length())
    # Narrower tiles waste reads, but may keep a crew in one block, whose barrier is far cheaper.
    stays_in_block = _FEWEST_LANES * workers <= capacity.block_threads or not capacity.cooperative
    while stays_in_block and lanes > _FEWEST_LANES and lanes * workers > capacity.block_threads:
        lanes //= 2
    depth = min(workers, capacity.block_threads // lanes)
    room = capacity.blocks // -(-agents // lanes) if capacity.cooperative else 1
    return Geometry(agents, lanes, depth, max(1, min(workers // depth, room)))
