"""The cores and memory that this process may use, with a container's limits."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_ROOT = Path("/")


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(min(cores, _cores_allowed(_ROOT)))


@cache
def _cores_allowed(root: Path) -> float:
    """Reading this takes as long as solving a small model."""
    cores = math.inf
    for group in _control_groups("cpu"):
        share = _numbers(group / "cpu.max") or _numbers(
            group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"
        )
        if len(share) == 2 and min(share) > 0:
            cores = min(cores, math.ceil(share[0] / share[1]))
    return cores


def free_bytes() -> float:
    found = re.search(r"MemAvailable: *(\d+)", _text(_ROOT / "proc/meminfo"))
    if found:
        free = 1024 * int(found[1])
    else:
        import psutil

        free = psutil.virtual_memory().available
    for group in _control_groups("memory"):
        for names in (("memory.max", "memory.current"), ("memory.limit_in_bytes", "memory.usage_in_bytes")):
            if len(sizes := _numbers(*(group / name for name in names))) == 2:
                # Cached files count as used, but give way.
                cached = re.findall(r"^(?:in)?active_file (\d+)", _text(group / "memory.stat"), re.MULTILINE)
                free = min(free, sizes[0] - sizes[1] + sum(map(int, cached)))
    return max(free, 0)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folder of each group that holds this process, in either version of Linux's cgroups."""
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (_ROOT / "sys/fs/cgroup" / controllers / each for each in (own, *own.parents))


def _numbers(*files: Path) -> list[int]:
    """Nothing if any is missing or unlimited."""
    words = " ".join(map(_text, files)).split()
    return [int(word) for word in words] if all(word.isdigit() for word in words) else []


def _text(file: Path) -> str:
    try:
        return file.read_text()
    except OSError:
        return ""
