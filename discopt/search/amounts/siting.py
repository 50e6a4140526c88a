"""Finding in a face that each customer takes the cheapest open site, however that was written."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from discopt.numerics.arrays import Floats, Indices, Mask
from discopt.numerics.csr import per_row
from discopt.program.face import Face

_MOST_SITES, _MOST_RULES = 3000, 12  # Every step weighs each exchange of two sites against each rule.


class Siting(NamedTuple):
    """Minimise ``rent @ open`` plus each customer's best offer, with ``lower <= rules @ open <= upper``."""

    sites: Indices
    """The column of each."""
    shut_at: Mask
    """[sites] the value of its column that shuts it."""
    rent: Floats
    rules: Floats
    lower: Floats
    upper: Floats
    starts: Indices
    """[customers + 1] into the offers, which rise in price. Each customer's last two need no site."""
    price: Floats
    site: Indices
    """[offers] the number of sites where it needs none."""
    column: Indices
    """[offers] -1 for going without."""


def find_siting(face: Face) -> Siting | None:
    """Every row must be a customer's choice, a link from offers to their site, or a rule on sites alone."""
    if face.quadratic.nnz:
        return None
    cost, kept, followers = _without_followers(face)
    rows, lower, upper = face.rows[kept], face.lower[kept], face.upper[kept]
    lengths = np.diff(rows.indptr)
    ones = per_row(np.logical_and, rows.data == 1, rows.indptr)
    is_choice = ones & (upper == 1) & ((lengths > 2) | (lower == 1))
    choices = rows[np.flatnonzero(is_choice)]
    uses = np.bincount(choices.indices, minlength=face.size)
    if not choices.nnz or uses.max() > 1 or not (face.binary | followers).all():
        return None
    offered = per_row(np.add, uses[rows.indices], rows.indptr)
    links, rules = np.flatnonzero(~is_choice & (offered > 0)), np.flatnonzero(offered == 0)
    sites = np.flatnonzero((uses == 0) & ~followers)
    if not 1 < len(sites) <= _MOST_SITES or len(rules) > _MOST_RULES or (lengths - offered != 1)[links].any():
        return None
    found = _linked(rows[links], lower[links], upper[links], sites)
    if found is None:
        return None
    site_of, shut_at = found
    sign, matrix = 1 - 2 * shut_at, rows[rules][:, sites].toarray()
    rent, taken = sign * cost[sites], matrix @ shut_at
    offers = _offers(choices, cost, site_of, lower[is_choice] == 1, rent)
    return Siting(sites, shut_at, rent, matrix * sign, lower[rules] - taken, upper[rules] - taken, *offers)


def _without_followers(face: Face) -> tuple[Floats, Indices, Mask]:
    """An auxiliary that its cost presses against its one row hands that cost to the rest of the row."""
    columns = face.columns
    lone = np.flatnonzero((np.diff(columns.indptr) == 1) & face.auxiliary & ~face.binary)
    row, weight = columns.indices[columns.indptr[lone]], columns.data[columns.indptr[lone]]
    pressed = (face.cost[lone] * weight < 0) & (face.lower[row] == -np.inf) & (np.bincount(row)[row] == 1)
    prices = np.bincount(row[pressed], (face.cost[lone] / weight)[pressed], len(face.upper))
    followers = np.isin(np.arange(face.size), lone[pressed])
    return face.cost - columns @ prices, np.flatnonzero(prices == 0), followers


def _linked(
    links: sparse.csr_array, lower: Floats, upper: Floats, sites: Indices
) -> tuple[Indices, Mask] | None:
    """Each column's site, and what shuts each site; `None` unless the links say just that."""
    place = np.full(links.shape[1], len(sites))
    place[sites] = np.arange(len(sites))
    owners, is_site = np.arange(len(upper)).repeat(np.diff(links.indptr)), place[links.indices] < len(sites)
    turned = np.isinf(upper)
    data, room = links.data * (1 - 2 * turned)[owners], np.where(turned, -lower, upper)
    site, weight = place[links.indices[is_site]], data[is_site]
    offers, owners, data = links.indices[~is_site], owners[~is_site], data[~is_site]
    shut_at = np.bincount(site, weight > 0, len(sites)) > 0
    if_shut, if_open = room - weight.clip(0), room - weight.clip(None, 0)
    fits = (turned | np.isinf(lower)) & (shut_at[site] == (weight > 0)) & (if_shut >= 0)
    fits &= np.bincount(owners, data, len(room)) <= if_open
    if not (len(offers) and fits.all() and (data > if_shut[owners]).all() and np.bincount(offers).max() == 1):
        return None
    site_of = np.full(links.shape[1], len(sites))
    site_of[offers] = site[owners]
    return site_of, shut_at


def _offers(
    choices: sparse.csr_array, cost: Floats, site_of: Indices, needed: Mask, rent: Floats
) -> tuple[Indices, Floats, Indices, Indices]:
    """Going without is free where it is allowed, and else dearer than any gain from it."""
    count, price = choices.shape[0], cost[choices.indices]
    most, least = (per_row(end, price, choices.indptr) for end in (np.maximum, np.minimum))
    fine = np.where(needed, most + (most - least).sum() + np.abs(rent).sum() + 1, 0.0)
    owners = np.append(np.arange(count).repeat(np.diff(choices.indptr)), np.arange(count).repeat(2))
    useful = np.append(price < fine[owners[: len(price)]], np.ones(2 * count, dtype=bool))
    price = np.append(price, fine.repeat(2))
    site = np.append(site_of[choices.indices], np.full(2 * count, len(rent)))
    column = np.append(choices.indices, np.full(2 * count, -1))
    order = np.lexsort((price, owners))
    order = order[useful[order]]
    return owners[order].searchsorted(np.arange(count + 1)), price[order], site[order], column[order]
