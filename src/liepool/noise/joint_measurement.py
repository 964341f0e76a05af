"""Measuring commuting Pauli strings in a sparse state, shot by shot, without applying a basis change to it.

Some of the strings, G_j, have flips that span those of all. Each string is then a sign, times a string of Z, times some
of the G_j. Their flips join the basis states into cosets, and a shot has two parts:

1. A coset is drawn by its weight. That fixes every string of Z.
2. In it, `b_u = ⟨s₀|Π_j G_j^(u_j)|ψ⟩` are the amplitudes as seen from its first state s₀. The results v of the G_j have
   the amplitude `Σ_u (−1)^(u·v) b_u`, and are drawn one after the other, each of which halves the table.

`shots/outcomes.py` lists the same distribution whole, which a large coset would not allow.
"""

from collections.abc import Sequence

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Rotation
from liepool.algebra.pauli import signed_product
from liepool.simulators.kernels.intrinsics import parity, sign_of
from liepool.simulators.kernels.jit import kernel


class JointMeasurement:
    """Of strings with their signs, one for each qubit. Unless all are strings of Z, there are at most 62 qubits."""

    def __init__(self, strings: Sequence[Rotation]) -> None:
        self._qubits = qubits = len(strings)
        flips = [string.x for string, _ in strings]
        generators = [strings[k] for k in f2.independent(flips)]
        self.lots_a_shot = 1 + len(generators)

        # A basis state's u is its coordinates along the generators' flips, in a basis that these begin.
        own_flips = [string.x for string, _ in generators]
        completed = [*own_flips, *(1 << qubit for qubit in range(qubits))]
        span = f2.Span(completed[k] for k in f2.independent(completed))
        coordinates = f2.transpose([span.solve(1 << qubit) or 0 for qubit in range(qubits)], qubits)
        rows = [(string.x, string.z, coordinates[j]) for j, (string, _) in enumerate(generators)]
        self._generators = np.array(rows, np.int64).reshape(-1, 3)
        self._phases = np.array([sign * 1j**string.y_count for string, sign in generators], complex)

        selections = [span.solve(flip) or 0 for flip in flips]
        diagonal = [
            signed_product([string, *(generators[j] for j in f2.set_bits(selection))])
            for string, selection in zip(strings, selections, strict=True)
        ]
        self._of_state = f2.transpose([string.z for string, _ in diagonal], qubits)
        self._of_results = f2.transpose(selections, len(generators)) if generators else []
        self._signs = f2.words([f2.mask(k for k, (_, sign) in enumerate(diagonal) if sign < 0)], qubits)
        self._of_frame = f2.transpose([string.z for string, _ in strings], qubits), f2.transpose(flips, qubits)

    def sample(self, states: np.ndarray, amplitudes: np.ndarray, lots: np.ndarray) -> np.ndarray:
        """A row for each row of `lots`, which are uniform between 0 and 1: a basis state of its coset, and then v."""
        ends = np.cumsum(amplitudes**2)
        drawn = states[np.searchsorted(ends[:-1], ends[-1] * lots[:, 0], side="right")]
        results = np.zeros(len(lots), np.int64)
        if len(self._generators):
            only_word, drawn_word = states[:, 0].copy(), drawn[:, 0].copy()
            results = _results(self._generators, self._phases, only_word, amplitudes, drawn_word, lots)
        return np.column_stack([drawn, results])

    def bits(self, samples: np.ndarray, frames: np.ndarray) -> np.ndarray:
        """By shot and string, 1 where it reads −1. A Pauli frame negates the strings that it anticommutes with."""
        parts = samples[:, :-1], samples[:, -1:], *np.hsplit(frames, 2)
        images = self._of_state, self._of_results, *self._of_frame
        words = self._signs
        for part, its_images in zip(parts, images, strict=True):
            words = words ^ f2.mapped(part, its_images, self._qubits)
        return np.unpackbits(words.view(np.uint8), axis=1, count=self._qubits, bitorder="little")


@kernel
def _cosets(generators: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The first state of each one's coset."""
    firsts = states.copy()
    for flip, _, coordinate in generators:
        for k in range(len(states)):
            firsts[k] ^= flip * parity(states[k] & coordinate)
    return firsts


@kernel
def _results(
    generators: np.ndarray,
    phases: np.ndarray,
    states: np.ndarray,
    amplitudes: np.ndarray,
    drawn: np.ndarray,
    lots: np.ndarray,
) -> np.ndarray:
    """v of each shot, which lies in the coset of the state that was `drawn`."""
    cosets, drawn_cosets = _cosets(generators, states), _cosets(generators, drawn)
    wanted = np.unique(drawn_cosets)

    # The table of those cosets. An entry's key is the number of its coset, and then its u.
    keys, table, size = np.empty(len(states), np.int64), np.empty(len(states), np.complex128), 0
    for k in range(len(states)):
        number = np.searchsorted(wanted, cosets[k])
        if number == len(wanted) or wanted[number] != cosets[k] or amplitudes[k] == 0:
            continue
        state, key, amplitude = states[k], number << len(generators), complex(amplitudes[k])
        for j, (flip, z, coordinate) in enumerate(generators):
            if parity(state & coordinate):
                amplitude *= phases[j] * sign_of(state & z)
                state ^= flip
                key |= 1 << j
        keys[size], table[size] = key, amplitude
        size += 1
    order = np.argsort(keys[:size])
    keys, table = keys[order], table[order]

    results = np.zeros(len(drawn), np.int64)
    for shot in range(len(drawn)):
        number = np.searchsorted(wanted, drawn_cosets[shot])
        start = np.searchsorted(keys, number << len(generators))
        stop = np.searchsorted(keys, number + 1 << len(generators))
        u, b, size = keys[start:stop].copy(), table[start:stop].copy(), stop - start
        for j in range(len(generators)):
            # The lowest bit of u is now that of G_j, so entries that differ in it alone are neighbours.
            norm = expectation = 0.0
            for k in range(size):
                norm += b[k].real ** 2 + b[k].imag ** 2
                if k and u[k] >> 1 == u[k - 1] >> 1:
                    expectation += 2 * (b[k] * b[k - 1].conjugate()).real
            result = int(2 * norm * lots[shot, 1 + j] >= norm + expectation)
            results[shot] |= result << j

            merged = 0
            for k in range(size):
                rest, amplitude = u[k] >> 1, b[k] * sign_of(u[k] & result)
                if merged and u[merged - 1] == rest:
                    b[merged - 1] += amplitude
                else:
                    u[merged], b[merged] = rest, amplitude
                    merged += 1
            size = merged
    return results
