"""The part of a program that needs no call."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from discopt.program.network import Layer, Wrapped
from discopt.program.program import Mask, Program


def split(program: Program) -> tuple[Program, Mask]:
    """The program without what depends on a wrapped function, and the rows that it leaves free for that."""
    network = program.network
    assert network is not None
    costly, layers = np.zeros(len(network.constant), dtype=bool), []
    for template, arguments, feed in network.layers:
        dropped = costly[arguments].any(axis=1) | isinstance(template, Wrapped)
        costly[feed[:, np.flatnonzero(dropped)].indices] = True
        if len(kept := np.flatnonzero(~dropped)):
            layers.append(Layer(template, arguments[kept], sparse.csc_array(feed[:, kept])))
    rows = costly[: program.row_count]
    exact = not layers and (program.doubtful is None or not program.doubtful[~rows].any())
    cheap = replace(
        program,
        doubtful=None if exact else program.doubtful,
        tolerance=np.where(rows, 0.0, program.tolerance),
        lower=np.where(rows, -np.inf, program.lower),
        upper=np.where(rows, np.inf, program.upper),
        network=replace(network, layers=tuple(layers)) if layers or len(network.pairs.weight) else None,
    )
    return cheap, rows
