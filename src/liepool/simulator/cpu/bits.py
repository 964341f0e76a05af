"""Small helpers of kernels, most of them F2 on machine words."""

import numpy as np

from liepool.simulator.cpu.intrinsics import highest_bit, lowest_bit, popcount
from liepool.simulator.cpu.jit import inline
from liepool.simulator.sweep import BACKWARD


@inline
def parity(bits: int) -> int:
    return popcount(bits) & 1


@inline
def sign_of(bits: int) -> float:
    """(−1) to the number of ones."""
    return 1.0 - 2.0 * parity(bits)


@inline
def combine(vectors: np.ndarray, selection: int) -> int:
    total = 0
    while selection:
        total ^= vectors[lowest_bit(selection)]
        selection &= selection - 1
    return total


@inline
def deposit(bits: int, positions: int) -> int:
    """Spread the low bits of `bits` over the set bits of `positions`."""
    result = 0
    while bits:
        result |= positions & -positions & -(bits & 1)
        positions &= positions - 1
        bits >>= 1
    return result


@inline
def eliminate(echelon: np.ndarray, vector: int) -> int:
    """Cancel leading bits, where `echelon[b]` is zero or a basis vector whose highest bit is `b`."""
    while vector and echelon[highest_bit(vector)]:
        vector ^= echelon[highest_bit(vector)]
    return vector


@inline
def on_grid(value: float) -> float:
    """The nearest multiple of 2⁻⁴⁶. Sums of those are exact up to 128, so no count of threads or ranks changes them."""
    return np.rint(value * 2.0**46) * 2.0**-46


@inline
def in_order(mode: int, turn: int, count: int) -> int:
    return count - 1 - turn if mode == BACKWARD else turn
