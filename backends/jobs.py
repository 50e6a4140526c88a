"""The jobs that the search hands to a backend, and what comes back. All arrays are on the host."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from discopt.program.program import Bits, Floats, Indices

Singles = NDArray[np.float32]

SLOPE_FLOOR = 0.05
"""Added to a row's curvature, times its largest squared coefficient: keeps gamma finite when all the
row's variables are decided. A floor on each variable's slope instead would bias gamma."""
AVERAGED_SHARE = 0.25
"""The multipliers that a descent returns are the mean over this last share of its epochs."""

WEIGHT_RANGE = 1e4
"""A row's weight stays within this factor of where it started."""
TEMPERATURE, PULL, RISE, DECAY = range(4)
"""The second axis of `SweepJob.schedule`."""
LEAST_FACTOR = 0.1
"""In a `MomentumJob`, a row's weight decays to no less than this share of where it started."""


@dataclass(frozen=True)
class Samples:
    """Each agent's best feasible point, or its least violating one. The search rechecks what it keeps."""

    points: Bits
    """[agents, variables]"""
    values: Floats
    """[agents] the program's objective, up to the backend's rounding."""
    violations: Floats
    """[agents] 0 where the point is feasible, else positive and larger for worse."""
    logits: Singles | None = None
    """[agents, variables] at the end of a descent or of the paper's rule."""
    multipliers: Floats | None = None
    """[agents, rows] at the end of a descent: positive on an upper bound, negative on a lower one."""
    sweeps: int | None = None
    """How many sweeps or epochs each agent took, if not the number that the job asked for."""

    @staticmethod
    def joined(parts: list[Samples]) -> Samples:
        """The agents of all parts, in order."""
        arrays = [
            name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray) and parts[1:]
        ]
        whole: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in arrays
        }
        return replace(parts[0], **whole)

    @property
    def standing(self) -> tuple[float, float]:
        """The best agent's violation and value."""
        return min(zip(self.violations.tolist(), self.values.tolist(), strict=True))


@dataclass(frozen=True)
class PaperJob:
    """One generation of Algorithm 1 on a program with at most one row, which has an upper bound only.

    With v the negated objective and w the row's activity minus its bound, each epoch samples
    ``x = logits + s * noise > 0`` and follows the straight-through gradients at temperature `tau`.
    """

    seed: int
    logits: Singles
    """[agents, variables] where the agents start."""
    mu: Floats
    """[agents]"""
    tau: Floats
    """[epochs]"""
    s: Floats
    """[epochs]"""
    lr: float
    nu: float
    beta_v: float
    beta_w: float
    eps: float
    noise: Singles | None = None
    """[epochs, agents, variables] standard logistic noise to use instead of the backend's own."""


@dataclass(frozen=True)
class DescentJob:
    """CONGA with a multiplier gamma per row, from logits t = 0 and gamma = 0. Each epoch:

    1. Sample ``x = t + s * noise > 0``, and take ``p = sigmoid(t)``. In a one-hot
       group the 1 goes to the largest ``t + s * gumbel``, where ``gumbel = -log(-log(sigmoid(noise)))``,
       and p is a softmax. The slope is ``S = p * (1 - p)``.
    2. Multiply gamma by ``beta / previous beta``. With g the objective's gradient at x, the step is
       ``d = rho * (-beta * g - t) - A' gamma``; in a group, subtract the sum of ``p * d``.
    3. For each row a in turn, except the groups' own, project d on the linearised row. With
       ``c = (a * a) @ S + SLOPE_FLOOR * max(a * a)`` and, for either bound b,
       ``u(b) = gamma + (a @ (S * d) + mu * (a @ p - b)) / c``, the new gamma is
       ``max(u(upper), 0) + min(u(lower), 0)``; d takes the change. A device may update all rows at
       once with damping instead, if that is the same for rows with no variable in common.
    4. ``t += d``.

    A multiplier is ``gamma / (rho * beta)``, and 0 for a group's row. Samples satisfy the groups.
    """

    seed: int
    beta: Floats
    """[epochs] inverse temperature, per unit of the objective."""
    rho: Floats
    """[agents] share of the way that the logits move towards the scaled gradient in one epoch."""
    mu: Floats
    """[agents] share of a row's violation that one step should remove."""
    s: Floats
    """[agents] scale of the noise."""
    noise: Singles | None = None
    """[epochs, agents, variables] standard logistic noise to use instead of the backend's own."""


class Stages(NamedTuple):
    """The settings of a `MomentumJob`, each [stages, agents]."""

    noise: Floats
    keep: Floats
    """The momentum: the share of its last step that a logit takes again."""
    spring: Floats
    """Draws the logits to 0, so that a variable with little to gain stays undecided."""
    hold: Floats
    """Draws the logits to their sample. It makes up for the curvature that a gradient leaves out.
    If negative, it takes back the pull of the neighbours that merely follow the variable."""
    drive: Floats
    """The step per unit of the objective."""
    pull: Floats
    stiffness: Floats
    rise: Floats
    decay: Floats


@dataclass(frozen=True)
class MomentumJob:
    """The sampled hot sigmoid with momentum, between walls at -1 and 1.

    Each finite bound of a row, except the groups' own, is a *side* (`sides.split_rows`) with an excess e,
    positive when it is broken, and a factor f per agent. At first ``t = previous = starts`` and ``f = 1``.
    Epoch k takes its settings from stage ``k * stages // epochs``:

    1. Sample ``x = t + noise * logistic > 0``. In a one-hot group the 1 goes to the largest of those sums.
    2. Multiply f by ``1 + rise`` where e > 0 and by ``1 - decay`` elsewhere, and clip it to
       [LEAST_FACTOR, WEIGHT_RANGE]. The side's weight is ``w = stiffness * row_weights[row] * f``.
    3. Variable j's cost is ``g[j] + pull * shift[j] + sum(w * d[j])`` over the sides. g is the objective's
       gradient at x; without a network it leaves out products of two members of one group. d[j] is the exact
       difference: ``max(e, 0)`` with x[j] = 1, less the same with x[j] = 0. For a side with a non-linear
       part, d is instead the gradient of e where e > 0, and 0 elsewhere.
    4. ``u = t + keep * (t - previous) - spring * t + hold * (2 * x - 1) - drive * scale * cost``. In each
       group, add to all members what makes the largest u 1. Then ``previous, t = t, clip(u, -1, 1)``.

    A permutation is its groups, and its columns as sides. Each agent returns the best of its samples, or a
    better feasible point that is one flip from a sample. `Samples.logits`, the last t, is needed only where
    `logistic` is given.
    """

    seed: int
    starts: NDArray[np.int8]
    """[agents, variables] -1, 0 or 1."""
    epochs: int
    stages: Stages
    shift: Floats
    """[variables] A' times the multipliers, which turns costs into reduced costs."""
    row_weights: Floats
    """[rows] positive, in objective units per unit of activity."""
    scale: Floats
    """[variables] positive, and the same within a group."""
    seconds: float | None = None
    """If given, a backend may take more or fewer epochs, so that the stages end after this long."""
    logistic: Singles | None = None
    """[epochs, agents, variables] standard logistic noise to use instead of the backend's own."""


@dataclass(frozen=True)
class SweepJob:
    """Anneal on ``objective + pull * shift @ x + sum(weight * excess)``.

    Each finite bound of a row has its own weight per agent. After each sweep the weight is multiplied
    by ``1 + rise`` if the bound is broken and by ``1 - decay`` if not. A move is taken when its change in
    energy is below ``temperature * -log(uniform)``. Every feasible point on the way may be the agent's best.

    - "flip": in a sweep, each free variable outside the groups tries to flip, each group redraws its 1
      among its free members, and `swaps` times as many pairs that share a row try to swap values.
    - "exchange": in a sweep, as many random moves are tried as there are free variables. A member takes
      its group's 1; `swaps` times as often, and always in a permutation, it also evicts another group
      from its slot. Variables outside the groups flip or swap.
    - "focus": a tabu search that only flips variables of broken rows, with the objective held below the
      best so far as one more row. It takes as many steps as the others try moves, and ignores `schedule`.
      The host runs it only on programs with a network.
    """

    style: str
    seed: int
    starts: Bits
    """[agents, variables] they satisfy the structure's groups and permutations."""
    free: Indices
    """Sorted variables that may change. If a group has any, each start's 1 is among them."""
    sweeps: int
    swaps: float
    shift: Floats
    """[variables] A' times the multipliers, which turns costs into reduced costs; 0 without rows."""
    row_weights: Floats
    """[rows] where the weights start: positive, in objective units per unit of activity."""
    schedule: Singles
    """[stages, 4, agents] temperature, pull, rise and decay; sweep k is in stage ``k * stages // sweeps``."""
    seconds: float | None = None
    """If given, a backend may take more or fewer sweeps, so that the schedule ends after this long."""
