"""Sweeps that visit only the pairs of amplitudes that a generator turns.

They serve excitations, and Pauli rotations in sectors too small to fuse. A determinant is an alpha string and a
beta string, and every condition on it is a parity, so sorting the beta strings by their parities gives each
alpha string its list of partners. Excitations keep the electron counts, which leaves few strings to sort.
"""

import math
from typing import NamedTuple

import numpy as np

from liepool.algebra.generator import Generator
from liepool.simulator.cpu.bits import in_order, parity, sign_of
from liepool.simulator.cpu.jit import inline, kernel
from liepool.simulator.cpu.threads import first_ticket, in_parallel, new_tickets, next_ticket, portion, wait_for
from liepool.simulator.sector import Sector, xor_table
from liepool.simulator.sweep import BACKWARD, FORWARD, OVERLAP, Sweep

_X, _Z, _SIGN, _WANTED, _MASKS = range(5)
_PARITIES = 4  # Up to three conditions, and one bit that picks the first member of each pair.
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


def describe_pairs(sector: Sector, generator: Generator) -> list[int]:
    """The generator's action, and the parities that the index of a pair's first member has."""
    x, z, sign = sector.action(generator.string)
    conditions = [*sector.conditions(generator), (1 << x.bit_length() - 1, 0)]
    wanted = sum(odd << k for k, (_, odd) in enumerate(conditions))
    return [x, z, sign, wanted, *(mask for mask, _ in conditions), *[0] * (_PARITIES - len(conditions))]


class PairSweep(Sweep):
    def __init__(self, descriptions: list[list[int]], strings: tuple[SpinStrings, SpinStrings]) -> None:
        self._descriptions = np.array(descriptions, np.int64).reshape(-1, _MASKS + _PARITIES)
        self._strings = strings

    def __len__(self) -> int:
        return len(self._descriptions)

    def run(self, mode: int, angles: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
        threaded = len(ket) >= _THREADED_FROM
        overlaps, sums = np.zeros(len(self)), np.empty(_CHUNKS if threaded else 1)
        work = mode, self._descriptions, *self._strings, angles, bra, ket, new_tickets(), sums, overlaps
        in_parallel(_sweep, threaded * len(self) * len(ket), *work)
        return overlaps


@kernel
def _sweep(
    worker: int,
    workers: int,
    mode: int,
    descriptions: np.ndarray,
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
    partners, chunks = np.empty_like(beta.codes), len(sums)
    ticket, phase = first_ticket(tickets), 0
    for turn in range(len(angles)):
        k = in_order(mode, turn, len(angles))
        description, cosine, sine = descriptions[k], math.cos(angles[k]), math.sin(angles[k])
        if ticket < phase + chunks:
            _sort(description, beta, starts, partners)
        while ticket < phase + chunks:
            wait_for(tickets, phase)
            overlap = 0.0
            for string in portion(ticket - phase, chunks, len(alpha.codes)):
                key = _key(description, alpha, string) ^ description[_WANTED]
                for partner in range(starts[key], starts[key + 1]):
                    overlap += _turn(mode, description, alpha.codes[string] ^ partners[partner], cosine, sine, bra, ket)
            sums[ticket - phase] = overlap
            ticket = next_ticket(tickets)
        phase += chunks
        if ticket == phase:
            wait_for(tickets, phase)
            overlaps[k] = sums.sum()
            ticket = next_ticket(tickets)
        phase += 1


@inline
def _key(description: np.ndarray, strings: SpinStrings, string: int) -> int:
    key = strings.labels[string] << _PARITIES
    for k in range(_PARITIES):
        key |= parity(strings.codes[string] & description[_MASKS + k]) << k
    return key


@inline
def _sort(description: np.ndarray, strings: SpinStrings, starts: np.ndarray, codes: np.ndarray) -> None:
    """A counting sort, after which the codes with a key are `codes[starts[key] : starts[key + 1]]`."""
    starts[:] = 0
    for string in range(len(codes)):
        starts[_key(description, strings, string) + 2] += 1
    for key in range(2, len(starts)):
        starts[key] += starts[key - 1]
    for string in range(len(codes)):
        key = _key(description, strings, string) + 1
        codes[starts[key]] = strings.codes[string]
        starts[key] += 1


@inline
def _turn(
    mode: int, description: np.ndarray, at: int, cosine: float, sine: float, bra: np.ndarray, ket: np.ndarray
) -> float:
    i, j = np.uint64(at), np.uint64(at ^ description[_X])
    sign = sign_of(at & description[_Z]) * sign_of(description[_SIGN])
    a, b, sine = ket[i], ket[j], sign * sine
    if mode != OVERLAP:
        ket[i], ket[j] = cosine * a + sine * b, cosine * b - sine * a
    if mode == FORWARD:
        return 0.0
    c, d = bra[i], bra[j]
    if mode == BACKWARD:
        bra[i], bra[j] = cosine * c + sine * d, cosine * d - sine * c
    return sign * (c * b - d * a)
