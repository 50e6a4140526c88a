"""The passes over a network as kernels of their own, for callers in Python."""

from __future__ import annotations

from discopt.backends.cpu.network import passes
from discopt.backends.cpu.network.layout import Layout
from discopt.backends.cpu.network.passes import Point
from discopt.numerics.arrays import Floats
from discopt.runtime.jit import kernel


@kernel
def evaluate(layout: Layout, point: Point, slopes: Floats) -> None:
    """The sums, and the slopes of the terms."""
    passes.forward(layout, point)
    passes.linearise(layout, point, slopes)


@kernel
def backward(layout: Layout, point: Point, slopes: Floats, adjoints: Floats, gradient: Floats) -> None:
    passes.backward(layout, point, slopes, adjoints, gradient)
