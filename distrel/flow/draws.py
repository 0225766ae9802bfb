"""Random numbers for kernels."""

import numpy as np

from .jit import Array, compiled


@compiled
def uniform(random: Array) -> float:
    """SplitMix64, in (0, 1)."""
    random[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = (random[0] ^ (random[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (float((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52


@compiled
def first_above(values: Array, low: int, high: int, target: float) -> int:
    while low < high:
        middle = (low + high) >> 1
        if values[middle] > target:
            high = middle
        else:
            low = middle + 1
    return low
