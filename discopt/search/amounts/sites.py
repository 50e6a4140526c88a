"""Opening, shutting and exchanging sites, with each customer at the cheapest that is open.

One pass over the offers gives the gain of every exchange, as in Resende and Werneck (2007). Moving one
customer at a time, a search of the rows would have to climb a long way to find any of them.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from discopt.numerics.arrays import Bits, Floats, Indices, Mask
from discopt.numerics.rounding import ROUNDING
from discopt.numerics.rows import spans
from discopt.search.amounts.siting import Siting, find_siting
from discopt.search.orders.specialist import Specialist

_STEP_SECONDS, _ENTRY_SECONDS = 1.5e-4, 5e-9
_KICK = 0.3  # The chance that a kick ends after each of its moves.
_DRIFT = 0.05  # The chance of going on from a worse local optimum.


class _Plan(NamedTuple):
    """Plans compare by their first two fields."""

    broken: float
    value: float
    is_open: Mask
    """[sites + 1] the last stands for no site, and is always open."""
    first: Indices
    second: Indices
    """[customers] the cheapest two offers that are open."""


class Sites(Specialist):
    name = "site exchanges"

    def is_plausible(self) -> bool:
        program = self.situation.program
        return not program.quadratic.nnz and (program.network is not None or program.row_count > 2)

    def suits(self) -> bool:
        face = self.situation.face
        if face is None or (siting := find_siting(face)) is None:
            return False
        self._face, self._siting = face, siting
        return True

    def steps(self) -> Iterator[tuple[float, Bits | None]]:
        siting, count = self._siting, len(self._siting.sites)
        best = centre = None
        plan = _plan(siting, np.arange(count + 1) == count)
        while True:
            moved = _plan(siting, _best_move(siting, plan))
            work = len(siting.price) + plan.is_open.sum() * count * (1 + len(siting.rules))
            point = None
            if moved[:2] < plan[:2]:
                plan = moved
            else:
                if best is None or plan[:2] < best[:2]:
                    best, point = plan, None if plan.broken else self._point(plan)
                if centre is None or plan[:2] <= centre[:2] or self.random.random() < _DRIFT:
                    centre = plan
                plan = _plan(siting, self._kicked(centre.is_open))
            yield _STEP_SECONDS + _ENTRY_SECONDS * work, point

    def _kicked(self, is_open: Mask) -> Mask:
        """Some open sites shut, and about as many others open."""
        kicked, random = is_open.copy(), self.random
        moves = random.geometric(_KICK)
        for among in (is_open[:-1], ~is_open[:-1]):
            kicked[random.permutation(np.flatnonzero(among))[: moves + random.integers(-1, 2)]] ^= True
        return kicked

    def _point(self, plan: _Plan) -> Bits:
        siting, columns = self._siting, np.zeros(self._face.size)
        taken = siting.column[plan.first]
        columns[taken[taken >= 0]], columns[siting.sites] = 1, plan.is_open[:-1] ^ siting.shut_at
        return self._face.bits(columns)


def _plan(siting: Siting, is_open: Mask) -> _Plan:
    available = np.flatnonzero(is_open[siting.site])
    at = available.searchsorted(siting.starts[:-1])
    first, second = available[at], available[at + 1]
    broken = _broken(siting, (siting.rules @ is_open[:-1])[:, None])[0]
    return _Plan(broken, siting.rent @ is_open[:-1] + siting.price[first].sum(), is_open, first, second)


def _broken(siting: Siting, activity: Floats) -> Floats:
    """[rules, cases] -> [cases]"""
    scale = np.abs(siting.rules).max(axis=1, keepdims=True)
    excess = np.maximum(siting.lower[:, None] - activity, activity - siting.upper[:, None]) / scale
    return np.where(excess > ROUNDING * len(siting.sites), excess, 0.0).sum(axis=0)


def _best_move(siting: Siting, plan: _Plan) -> Mask:
    """Shut one site and open another; either may be "no site"."""
    price, site, count = siting.price, siting.site, len(siting.sites)
    opened = np.flatnonzero(plan.is_open)
    home = opened.searchsorted(site[plan.first])
    lengths = plan.second - siting.starts[:-1]
    nearer, customer = spans(siting.starts[:-1], lengths), np.arange(len(lengths)).repeat(lengths)
    now, otherwise = price[plan.first], price[plan.second]
    offer, places = price[nearer], home[customer] * (count + 1) + site[nearer]

    rent = np.append(siting.rent, 0.0)
    opening = rent - np.bincount(site[nearer], (now[customer] - offer).clip(0), count + 1)
    softening = otherwise[customer] - np.maximum(offer, now[customer])
    change = -np.bincount(places, softening, len(opened) * (count + 1)).reshape(len(opened), -1)
    change[:, -1] = 0
    change += (np.bincount(home, otherwise - now, len(opened)) - rent[opened])[:, None]
    change[-1] = 0
    change += opening
    change[:, opened[:-1]] = change[-1, -1] = np.inf

    rules = np.pad(siting.rules, ((0, 0), (0, 1)))
    activity = (rules @ plan.is_open)[:, None, None] - rules[:, opened, None] + rules[:, None]
    broken = _broken(siting, activity.reshape(len(rules), change.size))
    broken[np.isinf(change.ravel())] = np.inf
    out, into = np.divmod(np.where(broken == broken.min(), change.ravel(), np.inf).argmin(), count + 1)
    moved = plan.is_open.copy()
    moved[opened[out]] = False
    moved[[into, count]] = True
    return moved
