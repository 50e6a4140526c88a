"""The record of a run."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Snapshot:
    """The state of a run at a new best value, a new bound or the end of a generation."""

    seconds: float
    generation: int
    objective: float | None
    """The best feasible value so far."""
    bound: float | None
    violation: float | None = None
    """At the end of a generation: its agents' median violation, in each row's own unit."""
    settings: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    """At the end of a generation: the lowest, median and highest value of each setting among its agents.
    The temperatures are "hot" and "cold", or "tau" and "s" (over the epochs) for the paper's method."""


@dataclass(frozen=True)
class Effort:
    """What one operator of the portfolio did in a run."""

    name: str
    place: str
    """Where it ran: "cpu", or a backend and its device."""
    seconds: float
    """Summed over threads."""
    turns: int
    gains: int
    """How often it found a better point or, while none was feasible, a closer one."""
