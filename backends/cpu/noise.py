"""The counter-based random stream of `discopt.backends.stream`, on lanes."""

import numpy as np

from discopt.backends.cpu.lane_math import log
from discopt.backends.cpu.lanes import Vector, lanes, reinterpret
from discopt.backends.stream import MIX_A, MIX_B, STEP_STRIDE, VARIABLE_STRIDE
from discopt.runtime.jit import inlined


@inlined
def mix(word: Vector) -> Vector:
    word = (word ^ (word >> 16)) * MIX_A
    word = (word ^ (word >> 15)) * MIX_B
    return word ^ (word >> 15)


@inlined
def step_keys(agent_keys: Vector, step: int) -> Vector:
    return mix(agent_keys + step * STEP_STRIDE)


@inlined
def uniform(keys: Vector, variable: int) -> Vector:
    """float32 strictly between 0 and 1."""
    word = mix(keys ^ (variable * VARIABLE_STRIDE))
    return (lanes(lanes(word >> 9, np.int32), np.float32) + 0.5) * 2.0**-23


@inlined
def logistic(keys: Vector, variable: int) -> Vector:
    u = uniform(keys, variable)
    return log(u / (1.0 - u))


@inlined
def exponential(keys: Vector, variable: int) -> Vector:
    return -log(uniform(keys, variable))


@inlined
def rough_exponential(keys: Vector, variable: int) -> Vector:
    """`exponential` to within 0.01 and without a division: enough to accept or refuse a move."""
    word = mix(keys ^ (variable * VARIABLE_STRIDE))
    bits = reinterpret(lanes(lanes((word >> 1) | 1, np.int32), np.float32), np.int32)
    part = lanes(bits & 0x7FFFFF, np.float32) * 2.0**-23
    return ((158.0 - lanes(bits, np.float32) * 2.0**-23) - 0.3466 * (part - part * part)) * 0.693147


# Kernels that move one agent at a time draw from SplitMix64, started afresh at each step.


@inlined
def advance(word: np.uint64) -> np.uint64:
    return word + np.uint64(0x9E3779B97F4A7C15)


@inlined
def scramble(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inlined
def step_word(agent_key: int, step: int) -> np.uint64:
    return scramble(advance(np.uint64(agent_key) << np.uint64(32)) ^ np.uint64(step))


@inlined
def below(word: np.uint64, count: int) -> np.uint32:
    """A number from 0 to count - 1, out of the word's upper half."""
    return np.uint32(((word >> np.uint64(32)) * np.uint64(count)) >> np.uint64(32))


@inlined
def fraction(word: np.uint64) -> float:
    """A number strictly between 0 and 1, out of the word's lower half."""
    return (np.float64(np.uint32(word)) + 0.5) * 2.0**-32
