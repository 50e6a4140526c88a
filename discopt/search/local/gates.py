"""Annealing on the inputs of a dense circuit of threshold gates, such as a binarised neural network.

The gates follow each move, so only the rows on the outputs are ever broken. The walk stays cheaper than its
best point, and lowers their excess.
"""

from __future__ import annotations

import math

import numpy as np

from discopt.program.program import Floats
from discopt.search.local.circuit import Circuit, find_circuit
from discopt.search.local.record_arrays import table
from discopt.search.local.walker import Walk, Walker

_ACCEPTANCES = (0.03, 0.1, 0.01)  # The share of uphill moves that are taken, in turn.
_SHARES = (1.0, 0.5, 1.0, 0.25, 0.75)  # Of the best cost. A small allowance can be searched through.
_LOTS = 16  # For each input, on average.
_LABEL_ODDS = 0.05  # Every move ends by choosing a label, so few need begin with one.


class GateWalk:
    def __init__(self, circuit: Circuit, to_beat: float, manner: int, seed: int) -> None:
        from discopt.search.local import gate_kernel as kernel

        self._kernel, self._manner = kernel, manner - 1
        self._floor = circuit.offset + float(np.minimum(circuit.cost, 0).sum())
        self._to_beat = to_beat - self._floor
        weights, cost = circuit.weights, circuit.cost
        inputs, point = np.setdiff1d(np.arange(len(cost)), circuit.gates), (cost < 0).astype(np.int8)
        dense, prices = np.ascontiguousarray(weights.astype(np.int32).toarray().T), np.abs(cost)
        used, cheapest = dense != 0, prices[prices > 0].min() if prices.any() else 1.0
        bands = np.column_stack([used.argmax(axis=1), len(circuit.bound) - used[:, ::-1].argmax(axis=1)])
        is_label = (bands[inputs, 0] >= len(circuit.gates)) & (cost[inputs] == 0)
        odds = np.where(is_label, _LABEL_ODDS, 1) / np.maximum(prices[inputs], cheapest)
        sums = (weights @ point - circuit.bound).astype(np.int32)
        self._board = kernel.Board(
            walk=table(
                kernel.WALK,
                1,
                best=self._to_beat,
                grain=1e-6 * cheapest,
                excess=np.inf,
                temperature=1.0,
                seed=seed,
            ),
            weights=dense,
            bands=bands.astype(np.uint32),
            sums=sums,
            saved=sums.copy(),
            units=np.diff(weights.indptr) / np.maximum(abs(weights).sum(axis=1), 1),
            gates=circuit.gates.astype(np.uint32),
            inputs=inputs.astype(np.uint32),
            labels=inputs[is_label].astype(np.uint32),
            lots=inputs.repeat(np.ceil(_LOTS * odds / odds.mean()).astype(int)).astype(np.uint32),
            cost=cost.astype(np.float64),
            point=point,
            trail=np.zeros(len(cost) + 4, dtype=np.uint32),
            best=point.copy(),
        )
        self.vary()

    def vary(self) -> None:
        self._manner += 1
        self._board.walk["acceptance"] = _ACCEPTANCES[self._manner % len(_ACCEPTANCES)]
        self._board.walk["share"] = _SHARES[self._manner % len(_SHARES)]

    def advance(self, work: int) -> None:
        self._kernel.search(self._board, work)

    @property
    def standing(self) -> tuple[float, float]:
        best = float(self._board.walk["best"][0])
        return (0, best + self._floor) if best < self._to_beat else (math.inf, math.inf)

    def best(self) -> Floats:
        return self._board.best.astype(np.float64)


class Gates(Walker):
    name, weight = "gate search", 40.0
    growth, variations = 1.2, len(_SHARES)

    def suits(self) -> bool:
        if (circuit := find_circuit(self.face) if self.has_face else None) is None:
            return False
        self._circuit = circuit
        return True

    def begin(self) -> Walk:
        return GateWalk(self._circuit, self.situation.ledger.best, self.walks, self.seed())
