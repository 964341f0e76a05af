"""Many states of one sector at once, and the moments of one shot in each.

A *batch* has a row for each basis state and a column for each of `WIDTH` states, in single precision. That is ample for
a variance, and a column is one lane of a SIMD vector.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import MAX_MASKS, Block
from liepool.algebra.pauli import y_sign
from liepool.shots.plan import Strings
from liepool.simulators.dense.sector import Sector
from liepool.simulators.kernels.intrinsics import (
    LANES,
    broadcast,
    fma,
    fnma,
    highest_bit,
    load,
    multiply,
    parity,
    sign_of,
    splat,
    store,
)
from liepool.simulators.kernels.jit import kernel

_VECTOR = 2 * LANES
WIDTH = 2 * _VECTOR


class Operator(NamedTuple):
    """`(Oψ)[i] = Σ_k entries[i, k] · ψ[i ⊕ flips[k]]`."""

    flips: np.ndarray
    entries: np.ndarray


class SectorStates:
    def __init__(self, sector: Sector) -> None:
        self._sector = sector
        self.determinants = sector.determinants()
        self.size = sector.size

    def flips(self, x: np.ndarray) -> np.ndarray:
        """What flipping these qubits changes an index by; −1 if that leaves the sector."""
        return self._sector.indices_of(x[:, None] ^ self._sector.reference)

    def on_indices(self, strings: Strings) -> Strings:
        return strings._replace(x=self.flips(strings.x))

    def operator(self, terms: Strings) -> Operator:
        flips, of_term = np.unique(self.flips(terms.x), return_inverse=True)
        entries = np.zeros((self.size, len(flips)), np.float32)
        _add_terms(self.determinants, terms, of_term, entries)
        return Operator(flips, entries)

    def gates(self, generators: Sequence[Block]) -> np.ndarray:
        """A row for each generator of one angle: its flip, its z, its sign, its class and its masks."""
        rows = np.zeros((len(generators), 4 + MAX_MASKS), np.int64)
        for row, block in zip(rows, generators, strict=True):
            string = block.string
            row[: 4 + len(block.masks)] = string.x, string.z, -y_sign(string), block.classes[0], *block.masks
        rows[:, 0] = self.flips(rows[:, 0])
        return rows

    def batches(self, gates: np.ndarray, angles: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """The state of each row of angles, with the rows that each batch is of. A batch may have spare columns.

        Shifted circuits begin alike, so the gates that all later rows agree on are applied only once.
        """
        differs = np.column_stack([angles != angles[-1:], np.ones(len(angles), bool)])
        agreed = np.minimum.accumulate(differs.argmax(axis=1)[::-1])[::-1]
        common, done = np.zeros((self.size, WIDTH), np.float32), 0
        common[0] = 1.0
        for first in range(0, len(angles), WIDTH):
            rows = slice(first, min(first + WIDTH, len(angles)))
            by_gate = np.zeros((len(gates), WIDTH))
            by_gate[:] = angles[-1, :, None]
            by_gate[:, : rows.stop - first] = angles[rows].T
            self._apply(gates, by_gate, slice(done, agreed[first]), common)
            done = agreed[first]
            batch = common.copy()
            self._apply(gates, by_gate, slice(done, None), batch)
            yield rows, batch

    def apply_frames(self, flips: np.ndarray, z: np.ndarray, batch: np.ndarray) -> None:
        """`X^x·Z^z` on the first columns, a string for each."""
        used = batch[:, : len(flips)]
        used *= f2.signs(self.determinants[:, None] & z)
        used[:] = np.take_along_axis(used, np.arange(self.size)[:, None] ^ flips, axis=0)

    def pair_expectations(
        self, terms: Strings, strings: Strings, state: np.ndarray, leading: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`⟨h·h′⟩` for each pair of terms, and `⟨h·Q⟩` by string Q and term h. The latter has only `leading` kets.

        Both kinds of string are `on_indices`.
        """
        images = np.zeros((self.size, len(terms.x)), np.float32)
        _apply_terms(self.determinants, terms, state, images)
        overlaps = np.zeros((len(strings.x), len(terms.x)), np.float32)
        _add_overlaps(self.determinants, strings, state, leading, images, overlaps)
        return images.T @ images, overlaps

    def _apply(self, gates: np.ndarray, angles: np.ndarray, which: slice, batch: np.ndarray) -> None:
        cosines, sines = (own(angles[which]).astype(np.float32).ravel() for own in (np.cos, np.sin))
        _rotate(self.determinants, gates[which], cosines, sines, batch.ravel())


def moments(operator: Operator, batch: np.ndarray) -> np.ndarray:
    """`⟨O⟩` and `⟨O²⟩`, each for every column."""
    sums = np.zeros(2 * WIDTH, np.float32)
    _add_moments(operator.flips, operator.entries.ravel(), batch.ravel(), sums)
    return sums.reshape(2, WIDTH)


@kernel
def _rotate(
    determinants: np.ndarray, gates: np.ndarray, cosines: np.ndarray, sines: np.ndarray, batch: np.ndarray
) -> None:
    for k in range(len(gates)):
        flip, z, sign, own_class, first_mask, second_mask, third_mask = gates[k]
        if flip < 0:  # It would leave the sector, so its angle is zero.
            continue
        low = (1 << highest_bit(flip)) - 1
        for pair in range(len(determinants) // 2):
            i = pair + (pair & ~low)
            j, state = i ^ flip, determinants[np.uint64(i)]
            if first_mask:
                found = parity(state & first_mask) | parity(state & second_mask) << 1 | parity(state & third_mask) << 2
                if found != own_class:
                    continue
            signs = splat(batch, sign * sign_of(state & z))
            for lane in (0, _VECTOR):
                cosine, sine = load(cosines, k * WIDTH + lane), multiply(signs, load(sines, k * WIDTH + lane))
                a, b = load(batch, i * WIDTH + lane), load(batch, j * WIDTH + lane)
                store(batch, i * WIDTH + lane, fnma(sine, b, multiply(cosine, a)))
                store(batch, j * WIDTH + lane, fma(sine, a, multiply(cosine, b)))


@kernel
def _add_moments(flips: np.ndarray, entries: np.ndarray, batch: np.ndarray, sums: np.ndarray) -> None:
    for i in range(len(batch) // WIDTH):
        low = high = splat(batch, 0.0)
        for k in range(len(flips)):
            entry, j = broadcast(entries, i * len(flips) + k), i ^ flips[k]
            low = fma(entry, load(batch, j * WIDTH), low)
            high = fma(entry, load(batch, j * WIDTH + _VECTOR), high)
        store(sums, 0, fma(low, load(batch, i * WIDTH), load(sums, 0)))
        store(sums, _VECTOR, fma(high, load(batch, i * WIDTH + _VECTOR), load(sums, _VECTOR)))
        store(sums, WIDTH, fma(low, low, load(sums, WIDTH)))
        store(sums, WIDTH + _VECTOR, fma(high, high, load(sums, WIDTH + _VECTOR)))


@kernel
def _add_terms(determinants: np.ndarray, terms: Strings, columns: np.ndarray, entries: np.ndarray) -> None:
    for i in range(len(determinants)):
        for term in range(len(columns)):
            entries[i, columns[term]] += terms.values[term] * sign_of(determinants[i] & terms.z[term])


@kernel
def _apply_terms(determinants: np.ndarray, terms: Strings, state: np.ndarray, images: np.ndarray) -> None:
    for i in np.flatnonzero(state):
        for term in range(len(terms.x)):
            images[i ^ terms.x[term], term] = terms.values[term] * sign_of(determinants[i] & terms.z[term]) * state[i]


@kernel
def _add_overlaps(
    determinants: np.ndarray,
    strings: Strings,
    state: np.ndarray,
    leading: np.ndarray,
    images: np.ndarray,
    overlaps: np.ndarray,
) -> None:
    for string in range(len(strings.x)):
        sums = overlaps[string]
        for i in leading:
            amplitude = np.float32(strings.values[string] * sign_of(determinants[i] & strings.z[string]) * state[i])
            image = images[i ^ strings.x[string]]
            for term in range(len(sums)):
                sums[term] += amplitude * image[term]
