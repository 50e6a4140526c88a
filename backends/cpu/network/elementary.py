"""Elementary functions on float64 lanes, good to about 1e-15, and NaN wherever a `Tape` says so."""

import math

import numpy as np

from discopt.backends.cpu.lanes import Vector, absolute, floor, lanes, maximum, minimum, reinterpret, where
from discopt.runtime.jit import inlined

# Each constant is split so that its high part times a whole number is exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_PI_HIGH, _PI_MIDDLE, _PI_LOW = 3.1415926534682512, 1.2154201012607932e-10, 4.044532497591901e-21
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_EXP_RANGE = 750.0  # Beyond it the result is 0 or infinite anyway.
_WHOLE = 2.0**52 + 2.0**51  # Adding it leaves a small whole number in the low bits, with no conversion.

# Taylor coefficients, highest power first.
_ATANH = tuple(2 / k for k in range(19, 0, -2))
_EXPM1 = tuple(1 / math.factorial(k) for k in range(12, 0, -1))
_SINE = tuple((-1) ** (k // 2) / math.factorial(k) for k in range(19, 0, -2))


@inlined
def _polynomial(coefficients: tuple[float, ...], at: Vector) -> Vector:
    """An even number of coefficients, as two chains that the processor can run side by side."""
    odd, even, square = lanes(coefficients[0], at), lanes(coefficients[1], at), at * at
    for index in range(2, len(coefficients), 2):
        odd, even = odd * square + coefficients[index], even * square + coefficients[index + 1]
    return odd * at + even


@inlined
def _two_to(whole: Vector) -> Vector:
    return reinterpret((reinterpret(whole + _WHOLE, np.int64) + 1023) << 52, np.float64)


@inlined
def log(value: Vector) -> Vector:
    bits = reinterpret(value, np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = reinterpret(bits - (exponent << 52), np.float64)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    whole = lanes(lanes(exponent, np.int32), np.float64)
    result = whole * (_LN2_HIGH + _LN2_LOW) + z * _polynomial(_ATANH, z * z)
    return where(value > 0.0, where(value < np.inf, result, value), np.nan)


@inlined
def _reduced(value: Vector) -> tuple[Vector, Vector]:
    """(k, f) with exp(value) = 2**k * (1 + f)."""
    clipped = minimum(_EXP_RANGE, maximum(-_EXP_RANGE, value))
    whole = floor(clipped * (1 / math.log(2)) + 0.5)
    rest = clipped - whole * _LN2_HIGH - whole * _LN2_LOW
    return whole, rest * _polynomial(_EXPM1, rest)


@inlined
def exp(value: Vector) -> Vector:
    whole, fraction = _reduced(value)
    half = floor(whole * 0.5)
    return (1.0 + fraction) * _two_to(half) * _two_to(whole - half)


@inlined
def tanh(value: Vector) -> Vector:
    whole, fraction = _reduced(minimum(_EXP_RANGE / 2, maximum(-_EXP_RANGE / 2, 2.0 * value)))
    scale = _two_to(whole)
    grown = scale * fraction + (scale - 1.0)
    return grown / (grown + 2.0)


@inlined
def _odd(whole: Vector) -> Vector:
    return floor(whole * 0.5) * 2.0 != whole


@inlined
def wave(value: Vector, phase: float) -> Vector:
    """sin(value + phase * pi), for a phase of 0 or 1/2."""
    whole = floor(value * (1 / math.pi) + (phase + 0.5))
    turns = whole - phase
    rest = value - turns * _PI_HIGH - turns * _PI_MIDDLE - turns * _PI_LOW
    result = minimum(1.0, maximum(-1.0, rest * _polynomial(_SINE, rest * rest)))
    return where(_odd(whole), -result, result)


@inlined
def power(base: Vector, exponent: Vector) -> Vector:
    size = exp(exponent * log(absolute(base)))
    integral = floor(exponent) == exponent
    # 2 ** 3 must be 8 exactly, or a comparison with it would differ from the check on the model.
    size = where(integral & (exponent >= 0.0) & (floor(base) == base), floor(size + 0.5), size)
    signed = where(base < 0.0, where(integral, where(_odd(exponent), -size, size), np.nan), size)
    at_zero = where(exponent >= 0.0, lanes(exponent == 0.0, base), np.nan)
    return where(base == 0.0, at_zero, signed)
