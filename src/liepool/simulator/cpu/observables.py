"""Sums over a state, in parts of a fixed size so that the number of threads cannot change them."""

import numpy as np

from liepool.simulator.cpu.bits import combine
from liepool.simulator.cpu.intrinsics import NEGLIGIBLE, lowest_bit, popcount
from liepool.simulator.cpu.jit import inline, kernel
from liepool.simulator.cpu.threads import in_parallel, portion
from liepool.simulator.sector import Sector

_PART_BITS = 12
ALPHA_QUBITS = 0x5555555555555555


def dot(bra: np.ndarray, ket: np.ndarray) -> float:
    parts = np.zeros(max(1, len(ket) >> _PART_BITS))
    in_parallel(_dot, len(ket), bra, ket, parts)
    return float(parts.sum())


def electrons_and_spin(sector: Sector, ket: np.ndarray) -> tuple[float, float]:
    """⟨N⟩ and ⟨S²⟩."""
    parts = np.zeros((max(1, len(ket) >> _PART_BITS), 2))
    flips = np.array([*sector.flips, 0], np.int64)
    in_parallel(_electrons_and_spin, 16 * len(ket), ket, sector.reference, flips, sector.spin_turns, parts)
    electrons, spin_squared = parts.sum(axis=0)
    return float(electrons), float(spin_squared)


def add_spin(sector: Sector, weight: float, offset: float, ket: np.ndarray, out: np.ndarray) -> None:
    """`out += weight · (S² − offset)·ket`."""
    flips = np.array([*sector.flips, 0], np.int64)
    in_parallel(_add_spin, 16 * len(ket), weight, offset, ket, sector.reference, flips, sector.spin_turns, out)


@kernel
def _dot(worker: int, workers: int, bra: np.ndarray, ket: np.ndarray, parts: np.ndarray) -> None:
    for part in portion(worker, workers, len(parts)):
        total = 0.0
        for i in portion(part, len(parts), len(ket)):
            total += bra[i] * ket[i]
        parts[part] = total


@kernel
def _electrons_and_spin(
    worker: int, workers: int, ket: np.ndarray, reference: int, flips: np.ndarray, turns: np.ndarray, parts: np.ndarray
) -> None:
    """S² = Sz² + (lone electrons)/2 + the exchanges of a lone alpha with a lone beta, which carry no sign."""
    strides = np.array([combine(flips, (2 << bit) - 1) for bit in range(len(flips))])
    for part in range(worker, len(parts), workers):
        electrons = spin_squared = 0.0
        determinant = reference ^ combine(flips, part << _PART_BITS)
        for i in portion(part, len(parts), len(ket)):
            if abs(ket[i]) > NEGLIGIBLE:
                alpha, beta = determinant & ALPHA_QUBITS, determinant >> 1 & ALPHA_QUBITS
                electrons += ket[i] ** 2 * popcount(determinant)
                # Each pair of determinants is met once, from the one whose beta electron is the lower.
                exchanged = _exchanged(ket, i, alpha & ~beta, beta & ~alpha, turns, True)
                spin_squared += ket[i] * (_diagonal(alpha, beta) * ket[i] + 2 * exchanged)
            determinant ^= strides[lowest_bit(i + 1)]
        parts[part, 0], parts[part, 1] = electrons, spin_squared


@kernel
def _add_spin(
    worker: int,
    workers: int,
    weight: float,
    offset: float,
    ket: np.ndarray,
    reference: int,
    flips: np.ndarray,
    turns: np.ndarray,
    out: np.ndarray,
) -> None:
    strides = np.array([combine(flips, (2 << bit) - 1) for bit in range(len(flips))])
    own = portion(worker, workers, len(ket))
    determinant = reference ^ combine(flips, own.start)
    for i in own:
        alpha, beta = determinant & ALPHA_QUBITS, determinant >> 1 & ALPHA_QUBITS
        exchanged = _exchanged(ket, i, alpha & ~beta, beta & ~alpha, turns, False)
        out[i] += weight * ((_diagonal(alpha, beta) - offset) * ket[i] + exchanged)
        determinant ^= strides[lowest_bit(i + 1)]


@inline
def _diagonal(alpha: int, beta: int) -> float:
    return (popcount(alpha) - popcount(beta)) ** 2 / 4 + popcount(alpha ^ beta) / 2


@inline
def _exchanged(
    ket: np.ndarray, index: int, lone_alpha: int, lone_beta: int, turns: np.ndarray, only_below: bool
) -> float:
    """The sum of the amplitudes that exchanging a lone alpha electron with a lone beta one leads to."""
    total = 0.0
    while lone_alpha:
        half_way = index ^ turns[lowest_bit(lone_alpha) >> 1]
        partners = lone_beta & (lone_alpha & -lone_alpha) - 1 if only_below else lone_beta
        while partners:
            total += ket[np.uint64(half_way ^ turns[lowest_bit(partners) >> 1])]
            partners &= partners - 1
        lone_alpha &= lone_alpha - 1
    return total
