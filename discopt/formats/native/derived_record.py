"""A variable's `Derived` values in a .discopt file."""

from __future__ import annotations

from typing import Any

import numpy as np

from discopt import limits
from discopt.expressions.derived import Derived
from discopt.expressions.labels import Labels
from discopt.formats.native.document import Field, plain_numbers


def dump_derived(derived: Derived) -> dict[str, Any]:
    arrays = {name: getattr(derived, name) for name in ("signs", "counts", "lengths", "weights", "factors")}
    return {"names": derived.labels.texts} | {name: plain_numbers(array) for name, array in arrays.items()}


def load_derived(record: Field, size: int) -> Derived:
    """`size` is that of the variable."""
    record.only("names", "signs", "counts", "lengths", "weights", "factors")
    names = record["names"].listed(None, str)
    if not names or len(set(names)) < len(names):
        raise record["names"].error("must hold one name or more, all different")
    signs = record["signs"].integers(-1, 1, len(names))
    counts = record["counts"].integers(1, limits.nonzeros, len(names))
    lengths = record["lengths"].integers(0, limits.nonzeros, int(counts.sum()))
    factors = record["factors"].integers(0, size + len(names), 2 * int(lengths.sum())).reshape(-1, 2)
    if (factors > size + np.repeat(np.repeat(np.arange(len(names)), counts), lengths)[:, None]).any():
        raise record["factors"].error("must refer to earlier values only")
    try:
        weights = record["weights"].coefficients(len(factors)).astype(np.float64)
    except OverflowError:
        raise record["weights"].error("must hold numbers below 1e308") from None
    return Derived(Labels(names), signs, counts, lengths, weights, factors)
