"""Sweeps that visit only the pairs of amplitudes that a generator turns.

They serve blocks that keep the electron counts, and sectors too small for SIMD. A determinant is an alpha string and a
beta string, and its class is a set of parities, so sorting the beta strings by their parities gives each
alpha string its list of partners. Excitations keep the electron counts, which leaves few strings to sort.
"""

import math
from typing import NamedTuple

import numpy as np

from liepool.algebra.block import MAX_MASKS
from liepool.simulator.cpu.bits import in_order, parity, sign_of
from liepool.simulator.cpu.intrinsics import highest_bit
from liepool.simulator.cpu.jit import inline, kernel
from liepool.simulator.cpu.threads import first_ticket, in_parallel, new_tickets, next_ticket, portion, wait_for
from liepool.simulator.sector import Sector, xor_table
from liepool.simulator.sweep import BACKWARD, CLASSES, FORWARD, IDLE, OVERLAP, Sweep

_PARITIES = MAX_MASKS + 1
_CHUNKS = 16  # Sums are taken in this many fixed parts, so the number of threads cannot change them.
_THREADED_FROM = 2**18


class SpinStrings(NamedTuple):
    """Of one spin. Two make a determinant of the sector if their labels are equal, at the XOR of their codes."""

    codes: np.ndarray
    labels: np.ndarray


def spin_strings(sector: Sector) -> tuple[SpinStrings, SpinStrings]:
    codes, syndromes = [], []
    for spin in range(2):
        qubits = np.arange(spin, sector.qubits, 2)
        moves, filled = xor_table(1 << qubits), sector.reference & int((1 << qubits).sum())
        kept = (np.bitwise_count(moves ^ filled) == filled.bit_count()) | (not sector.keeps_counts)
        codes.append(xor_table(sector.qubit_codes[qubits])[kept])
        syndromes.append(xor_table(sector.qubit_syndromes[qubits])[kept])
    labels = np.split(np.unique(np.concatenate(syndromes), return_inverse=True)[1], [len(codes[0])])
    return SpinStrings(codes[0], labels[0]), SpinStrings(codes[1], labels[1])


class PairSweep(Sweep):
    """`actions` are rows of `sweep.ACTION`."""

    def __init__(self, actions: np.ndarray, angles: int, strings: tuple[SpinStrings, SpinStrings]) -> None:
        self._actions, self._angles, self._strings = actions, angles, strings

    def __len__(self) -> int:
        return self._angles

    def run(self, mode: int, angles: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
        threaded = len(ket) >= _THREADED_FROM
        overlaps, sums = np.zeros(len(self)), np.empty((CLASSES, _CHUNKS if threaded else 1))
        work = mode, self._actions, *self._strings, angles, bra, ket, new_tickets(), sums, overlaps
        in_parallel(_sweep, threaded * len(self) * len(ket), *work)
        return overlaps


@kernel
def _sweep(
    worker: int,
    workers: int,
    mode: int,
    actions: np.ndarray,
    alpha: SpinStrings,
    beta: SpinStrings,
    angles: np.ndarray,
    bra: np.ndarray,
    ket: np.ndarray,
    tickets: np.ndarray,
    sums: np.ndarray,
    overlaps: np.ndarray,
) -> None:
    """Each generator is two phases: its chunks of alpha strings, then one ticket that adds up their overlaps."""
    starts = np.empty((max(alpha.labels.max(), beta.labels.max()) + 1 << _PARITIES) + 2, np.int64)
    partners, chunks = np.empty_like(beta.codes), sums.shape[1]
    ticket, phase = first_ticket(tickets), 0
    for turn in range(len(actions)):
        action = actions[in_order(mode, turn, len(actions))]
        if ticket < phase + chunks:
            _sort(action, beta, starts, partners)
        while ticket < phase + chunks:
            wait_for(tickets, phase)
            for c in range(CLASSES):
                if action["angles"][c] == IDLE:
                    continue
                angle, overlap = angles[action["angles"][c]], 0.0
                flip, z, sign = action["flip"], action["z"], sign_of(action["sign"])
                cosine, sine = math.cos(angle), sign * math.sin(angle)
                for string in portion(ticket - phase, chunks, len(alpha.codes)):
                    key, code = _key(action, alpha, string) ^ c, alpha.codes[string]
                    for partner in range(np.uint64(starts[key]), np.uint64(starts[key + 1])):
                        overlap += _turn(mode, code ^ partners[partner], flip, z, cosine, sine, bra, ket)
                sums[c, ticket - phase] = sign * overlap
            ticket = next_ticket(tickets)
        phase += chunks
        if ticket == phase:
            wait_for(tickets, phase)
            for c in range(CLASSES):
                if action["angles"][c] != IDLE:
                    overlaps[action["angles"][c]] = sums[c].sum()
            ticket = next_ticket(tickets)
        phase += 1


@inline
def _key(action: np.void, strings: SpinStrings, string: int) -> int:
    """The label, then the index bit that tells the two members of a pair apart, then the class."""
    code = strings.codes[string]
    key = strings.labels[string] << _PARITIES | (code >> highest_bit(action["flip"]) & 1) << MAX_MASKS
    for k in range(MAX_MASKS):
        key |= parity(code & action["masks"][k]) << k
    return key


@inline
def _sort(action: np.void, strings: SpinStrings, starts: np.ndarray, codes: np.ndarray) -> None:
    """A counting sort, after which the codes with a key are `codes[starts[key] : starts[key + 1]]`."""
    starts[:] = 0
    for string in range(len(codes)):
        starts[_key(action, strings, string) + 2] += 1
    for key in range(2, len(starts)):
        starts[key] += starts[key - 1]
    for string in range(len(codes)):
        key = _key(action, strings, string) + 1
        codes[starts[key]] = strings.codes[string]
        starts[key] += 1


@inline
def _turn(mode: int, at: int, flip: int, z: int, cosine: float, sine: float, bra: np.ndarray, ket: np.ndarray) -> float:
    i, j, sign = np.uint64(at), np.uint64(at ^ flip), sign_of(at & z)
    a, b, sine = ket[i], ket[j], sign * sine
    if mode != OVERLAP:
        ket[i], ket[j] = cosine * a + sine * b, cosine * b - sine * a
    if mode == FORWARD:
        return 0.0
    c, d = bra[i], bra[j]
    if mode == BACKWARD:
        bra[i], bra[j] = cosine * c + sine * d, cosine * d - sine * c
    return sign * (c * b - d * a)
