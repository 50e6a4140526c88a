"""Elementary functions on float32 lanes, good to a few parts in a million."""

import numpy as np

from discopt.backends.cpu.lanes import Vector, floor, lanes, maximum, minimum, reinterpret
from discopt.runtime.jit import inlined

_LN2 = 0.6931471805599453
_SQRT_HALF_BITS = 0x3F3504F3
_EXP_RANGE = 60.0  # Keeps results, and products of two of them with a coefficient, clear of denormals.


@inlined
def log(value: Vector) -> Vector:
    """Natural logarithm of positive normal numbers: exponent plus a series in (m - 1) / (m + 1)."""
    bits = reinterpret(value, np.int32)
    exponent = (bits - _SQRT_HALF_BITS) >> 23
    mantissa = reinterpret(bits - (exponent << 23), np.float32)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    square = z * z
    return lanes(exponent, np.float32) * _LN2 + z * (2.0 + square * (0.6665562 + square * 0.4120199))


@inlined
def exp(value: Vector) -> Vector:
    """Exponential, with the argument clipped to +-60."""
    clipped = minimum(maximum(value, -_EXP_RANGE), _EXP_RANGE)
    whole = floor(clipped * (1 / _LN2) + 0.5)
    r = clipped - whole * _LN2
    series = 1.0 + r * (1.0 + r * (0.4999923 + r * (0.1666711 + r * (0.04189012 + r * 0.008312525))))
    return reinterpret(reinterpret(series, np.int32) + (lanes(whole, np.int32) << 23), np.float32)


@inlined
def sigmoid(value: Vector) -> Vector:
    return 1.0 / (1.0 + exp(-value))
