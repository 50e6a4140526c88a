"""`Conga` and `Conga.paper()`: every setting of the search."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Self

from discopt.errors import SettingsError


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse anything but `None` or a whole number of at least `least`."""
    if value is not None and (isinstance(value, bool) or not isinstance(value, Integral) or value < least):
        raise SettingsError(f"{name} must be a whole number of at least {least}, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class Conga:
    """The default method. Whatever is left at `None` is sized from the model and the time limit.

    >>> Conga(generations=20, exact=False).generations
    20
    """

    agents: int | None = None
    """Agents that search side by side in one team."""
    generations: int | None = None
    """A work limit. Without a time limit, the answer then depends on the seed alone."""
    epochs: int | None = None
    """Steps of one descent."""
    descent: bool = True
    """CONGA's gradient descent, which finds multipliers, starting points and the undecided variables."""
    sweeps: bool = True
    """Annealed moves on exact gains, with self-adjusting row weights."""
    exact: bool = True
    """Enumeration, dynamic programming and HiGHS on the undecided core; needed for most proofs."""
    evolution: bool = True
    """Selection of the agents' settings, and crossing of the elite."""
    presolve: bool = True
    """Remove variables and rows that provably do not matter."""

    def __new__(cls, *positional: object, **settings: object) -> Self:
        known = [field.name for field in fields(cls)]
        unknown = [repr(name) for name in (*positional, *settings) if name not in known]
        if unknown or positional:
            raise SettingsError(
                f"unknown setting {', '.join(unknown)}; give these by name: {', '.join(known)}"
            )
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name in ("agents", "generations", "epochs"):
            check_count(name, getattr(self, name))
        for name in ("descent", "sweeps", "exact", "evolution", "presolve"):
            if not isinstance(getattr(self, name), bool):
                raise SettingsError(f"{name} must be True or False, not {getattr(self, name)!r}")
        if not (self.descent or self.sweeps):
            raise SettingsError("descent and sweeps are both off, which leaves the agents nothing to do")

    @staticmethod
    def paper(**settings: Any) -> PaperConga:
        """The published algorithm and nothing else, for models with one inequality."""
        return PaperConga(**settings)


# What each real setting must be: in words, as a test, and for which settings.
_RANGES: tuple[tuple[str, Callable[[float], bool], str], ...] = (
    ("above 0", lambda value: value > 0, "lr nu eps tau1 tau_hot tau2"),
    ("at least 0", lambda value: value >= 0, "mu1 mu2 s1 s_hot s2"),
    ("at least 0 and below 1", lambda value: 0 <= value < 1, "beta_v beta_w"),
    ("above 0 and at most 1", lambda value: 0 < value <= 1, "selected"),
    ("at least 1", lambda value: value >= 1, "frac"),
)
_PARTS = {"descent": True, "sweeps": False, "exact": False, "evolution": True, "presolve": False}


@dataclass(frozen=True, kw_only=True)
class PaperConga(Conga):
    """The method of Beinarovich, Stepanov and Zaslavsky (2023). The defaults are those of their table.

    >>> settings = Conga.paper(mu2=8, s1=0.1, s_warmup_epochs=500)
    >>> settings.agents, settings.mu2
    (50, 8)
    """

    agents: int = 50
    generations: int = 2
    epochs: int = 2000
    lr: float = 0.1
    nu: float = 1.0
    """The power of the violation in the penalty."""
    mu1: float = 0.2
    mu2: float = 0.8
    """The first generation's range of mu, the share of the violation that a step should remove."""
    beta_v: float = 0.5
    beta_w: float = 0.5
    """Moving averages of the objective's and the constraint's gradient; 0 is no smoothing."""
    eps: float = 1e-6
    """Added to gamma's denominator."""
    tau1: float = 30.0
    tau_hot: float = 30.0
    tau2: float = 0.01
    tau_warmup_epochs: int = 1
    tau_max_epochs: int | None = None
    """The sigmoid's temperature goes from `tau1` to `tau_hot` during the warm-up, and reaches `tau2` at
    this epoch; by default at the end."""
    s1: float = 1.0
    s_hot: float = 1.0
    s2: float = 1.0
    s_warmup_epochs: int = 1
    s_max_epochs: int | None = None
    """The same schedule for the scale of the logistic noise."""
    selected: float = 0.2
    """The share of the agents, best first, whose range of mu passes to the next generation."""
    frac: float = 2.0
    """That range is widened by this factor at both ends."""
    sweeps: bool = False
    exact: bool = False
    presolve: bool = False

    def __post_init__(self) -> None:
        for name, fixed in _PARTS.items():
            if getattr(self, name) is not fixed:
                raise SettingsError(
                    f"Conga.paper() is the published algorithm and nothing else, so {name} stays {fixed}; "
                    f"{name} is a setting of the default method, Conga()"
                )
        for name in ("agents", "generations", "epochs", "tau_warmup_epochs", "s_warmup_epochs"):
            if getattr(self, name) is None:
                raise SettingsError(f"{name} must be a whole number, not None; leave it out for the default")
            check_count(name, getattr(self, name), 0 if "warmup" in name else 1)
        for name in ("tau", "s"):
            warmup, end = getattr(self, f"{name}_warmup_epochs"), getattr(self, f"{name}_max_epochs")
            check_count(f"{name}_max_epochs", end)
            if warmup > (end or self.epochs):
                limit = f"{name}_max_epochs" if end else "epochs"
                raise SettingsError(f"{name}_warmup_epochs ({warmup}) is past {limit} ({end or self.epochs})")
        for wanted, holds, names in _RANGES:
            for name in names.split():
                value = getattr(self, name)
                is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
                if not (is_number and holds(value)):
                    raise SettingsError(f"{name} must be a number {wanted}, not {value!r}")
        if self.mu1 > self.mu2:
            raise SettingsError(f"mu1 ({self.mu1}) must not be above mu2 ({self.mu2})")
