"""Random numbers for kernels."""

import numpy as np

from .jit import Array, compiled, inlined

STRIDE = np.uint64(0x9E3779B97F4A7C15)
"""SplitMix64 adds this to its state for each number. So the numbers of a stream can be worked out side by side."""


@inlined
def scrambled(state: np.uint64) -> np.uint64:
    """SplitMix64's random bits for a state."""
    bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled
def uniform(random: Array) -> float:
    """The stream's next number, in (0, 1)."""
    random[0] += STRIDE
    return (float(scrambled(random[0]) >> np.uint64(12)) + 0.5) / 2.0**52


@compiled
def first_above(values: Array, low: int, high: int, target: float) -> int:
    while low < high:
        middle = (low + high) >> 1
        if values[middle] > target:
            high = middle
        else:
            low = middle + 1
    return low
