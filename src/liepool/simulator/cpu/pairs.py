"""Sweeps that visit only the pairs of amplitudes that a generator turns: one in eight for a double excitation.

They serve excitations, and Pauli rotations in sectors too small to fuse.
"""

import math

import numpy as np

from liepool.algebra import f2
from liepool.algebra.generator import Generator
from liepool.simulator.cpu.bits import combine, in_order, sign_of
from liepool.simulator.cpu.intrinsics import lowest_bit
from liepool.simulator.cpu.jit import inline, kernel
from liepool.simulator.cpu.threads import first_ticket, in_parallel, new_tickets, next_ticket, wait_for
from liepool.simulator.sector import Sector
from liepool.simulator.sweep import BACKWARD, FORWARD, OVERLAP, Sweep

_X, _Z, _SIGN, _PAIRS, _START, _BASIS = range(6)
_CHUNK_BITS = 12  # Sums are taken in parts of a fixed size, so the number of threads cannot change them.
_THREADED_FROM = 2**18


def describe_pairs(sector: Sector, generator: Generator) -> np.ndarray:
    """The generator's action, and the first members of its pairs: `start` plus the span of a basis."""
    x, z, sign = sector.action(generator.string)
    conditions = [*sector.conditions(generator), (1 << x.bit_length() - 1, 0)]
    columns = f2.Span(f2.pack(f2.unpack([mask for mask, _ in conditions], sector.sector_qubits).T))
    start = columns.solve(f2.mask(k for k, (_, odd) in enumerate(conditions) if odd))
    basis = columns.dependencies
    pairs = 0 if start is None else 1 << len(basis)
    return np.array([x, z, sign, pairs, start or 0, *basis, *[0] * (sector.sector_qubits - len(basis))])


class PairSweep(Sweep):
    def __init__(self, descriptions: np.ndarray) -> None:
        self._descriptions = descriptions

    def __len__(self) -> int:
        return len(self._descriptions)

    def run(self, mode: int, angles: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
        overlaps, sums = np.zeros(len(self)), np.empty((len(ket) >> _CHUNK_BITS) + 1)
        operations = len(self) * len(ket) if len(ket) >= _THREADED_FROM else 0
        in_parallel(_sweep, operations, mode, self._descriptions, angles, bra, ket, new_tickets(), sums, overlaps)
        return overlaps


@kernel
def _sweep(
    worker: int,
    workers: int,
    mode: int,
    descriptions: np.ndarray,
    angles: np.ndarray,
    bra: np.ndarray,
    ket: np.ndarray,
    tickets: np.ndarray,
    sums: np.ndarray,
    overlaps: np.ndarray,
) -> None:
    """Each generator is two phases: its chunks of pairs, then one ticket that adds up their overlaps."""
    ticket, phase = first_ticket(tickets), 0
    for turn in range(len(angles)):
        k = in_order(mode, turn, len(angles))
        chunks = descriptions[k, _PAIRS] + (1 << _CHUNK_BITS) - 1 >> _CHUNK_BITS
        while ticket < phase + chunks:
            wait_for(tickets, phase)
            sums[ticket - phase] = _turn_chunk(mode, descriptions[k], angles[k], bra, ket, ticket - phase)
            ticket = next_ticket(tickets)
        phase += chunks
        if ticket == phase:
            wait_for(tickets, phase)
            for chunk in range(chunks):
                overlaps[k] += sums[chunk]
            ticket = next_ticket(tickets)
        phase += 1


@inline
def _turn_chunk(
    mode: int, description: np.ndarray, angle: float, bra: np.ndarray, ket: np.ndarray, chunk: int
) -> float:
    x, z, basis = description[_X], description[_Z], description[_BASIS:]
    cosine, sine, overlap = math.cos(angle), math.sin(angle), 0.0
    at = description[_START] ^ combine(basis, chunk << _CHUNK_BITS)
    first_sign = sign_of(description[_SIGN])
    for count in range(1, min(description[_PAIRS], 1 << _CHUNK_BITS) + 1):
        i, j, sign = np.uint64(at), np.uint64(at ^ x), first_sign * sign_of(at & z)
        a, b, signed_sine = ket[i], ket[j], sign * sine
        if mode != OVERLAP:
            ket[i], ket[j] = cosine * a + signed_sine * b, cosine * b - signed_sine * a
        if mode != FORWARD:
            c, d = bra[i], bra[j]
            overlap += sign * (c * b - d * a)
            if mode == BACKWARD:
                bra[i], bra[j] = cosine * c + signed_sine * d, cosine * d - signed_sine * c
        at ^= basis[lowest_bit(count)]  # A Gray code.
    return overlap
