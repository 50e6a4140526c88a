"""Interval arithmetic for tapes: each rule encloses the values at all points where it is defined."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from discopt.numerics.arrays import Floats
from discopt.program.tape import Op

Interval = tuple[Floats, Floats]

_SLACK = 2.0**-50  # Four units in the last place: more than NumPy's elementary functions are off by.


def _outward(low: Any, high: Any) -> Interval:
    """Widen past rounding. NaN, from inf - inf or from an empty domain, becomes no bound at all."""
    low = np.where(low > 0, low * (1 - _SLACK), low * (1 + _SLACK))
    high = np.where(high > 0, high * (1 + _SLACK), high * (1 - _SLACK))
    largest = np.finfo(np.float64).max
    return np.fmax(np.minimum(low, largest), -np.inf), np.fmin(np.maximum(high, -largest), np.inf)


def _hull(*corners: Any) -> Interval:
    return _outward(reduce(np.minimum, corners), reduce(np.maximum, corners))


def _either(condition: Any, chosen: tuple[Any, Any], other: tuple[Any, Any]) -> Interval:
    return np.where(condition, chosen[0], other[0]), np.where(condition, chosen[1], other[1])


def _multiply(a: Interval, b: Interval, *_: Any) -> Interval:
    return _hull(*(np.where((p == 0) | (q == 0), 0.0, p * q) for p in a for q in b))


def _divide(a: Interval, b: Interval, *_: Any) -> Interval:
    low, high = b
    inverse = _outward(np.where(high == 0, -np.inf, 1 / high), np.where(low == 0, np.inf, 1 / low))
    return _multiply(a, _either((low < 0) & (high > 0), (-np.inf, np.inf), inverse))


def _abs(a: Interval, *_: Any) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0.0), np.maximum(-a[0], a[1])


def _power(a: Interval, b: Interval, *_: Any) -> Interval:
    size = _hull(*(p**q for p in _abs(a) for q in b))
    # A negative base is defined at whole exponents, with either sign.
    signed = (a[0] < 0) & (np.floor(b[1]) >= b[0])
    return np.where(signed, -size[1], size[0]), size[1]


def _rising(function: Callable[[Any], Any], start: float = -np.inf) -> Callable[..., Interval]:
    return lambda a, *_: _outward(function(np.maximum(a[0], start)), function(np.maximum(a[1], start)))


def _wave(function: Callable[[Any], Any], crest: float) -> Callable[..., Interval]:
    def reaches(a: Interval, phase: float) -> Any:
        low, high = ((side - phase) / (2 * np.pi) for side in a)
        margin = 1e-9 * (1 + np.abs(low) + np.abs(high))
        return np.floor(high + margin) >= low - margin

    def rule(a: Interval, *_: Any) -> Interval:
        low, high = _hull(function(a[0]), function(a[1]))
        return np.where(reaches(a, crest + np.pi), -1.0, low), np.where(reaches(a, crest), 1.0, high)

    return rule


def _truth(always: Any, sometimes: Any) -> Interval:
    return np.where(always, 1.0, 0.0), np.where(sometimes, 1.0, 0.0)


def _select(a: Interval, b: Interval, c: Interval) -> Interval:
    both = np.minimum(b[0], c[0]), np.maximum(b[1], c[1])
    return _either(a[0] > 0, b, _either(a[1] < 0.5, c, both))


INTERVAL_RULES: dict[Op, Callable[..., Any]] = {
    Op.CONSTANT: lambda value: (np.fmax(value, -np.inf), np.fmin(value, np.inf)),
    Op.ADD: lambda a, b, _: _outward(a[0] + b[0], a[1] + b[1]),
    Op.SUBTRACT: lambda a, b, _: _outward(a[0] - b[1], a[1] - b[0]),
    Op.MULTIPLY: _multiply,
    Op.DIVIDE: _divide,
    Op.SQUARE: lambda a, *_: _multiply(_abs(a), _abs(a)),
    Op.POWER: _power,
    Op.SQRT: _rising(np.sqrt, 0.0),
    Op.EXP: _rising(np.exp),
    Op.LOG: _rising(np.log, 0.0),
    Op.SIN: _wave(np.sin, np.pi / 2),
    Op.COS: _wave(np.cos, 0.0),
    Op.TANH: _rising(np.tanh),
    Op.ABS: _abs,
    Op.MAX: lambda a, b, _: (np.maximum(a[0], b[0]), np.maximum(a[1], b[1])),
    Op.MIN: lambda a, b, _: (np.minimum(a[0], b[0]), np.minimum(a[1], b[1])),
    Op.LESS: lambda a, b, _: _truth(a[1] < b[0], a[0] < b[1]),
    Op.LESS_EQUAL: lambda a, b, _: _truth(a[1] <= b[0], a[0] <= b[1]),
    Op.EQUAL: lambda a, b, _: _truth((a[1] <= b[0]) & (b[1] <= a[0]), (a[0] <= b[1]) & (b[0] <= a[1])),
    Op.SELECT: _select,
}
