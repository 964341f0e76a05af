"""Plain code for the smallest sectors, on which the tuned kernels save less time than compiling them takes."""

import itertools

import numpy as np

from liepool.algebra import f2
from liepool.simulators.dense.cpu.blocks import key_of
from liepool.simulators.dense.cpu.cosets import in_order
from liepool.simulators.dense.sector import Sector
from liepool.simulators.dense.sweep import BACKWARD, CLASSES, FORWARD, IDLE, OVERLAP, Sweep
from liepool.simulators.kernels.intrinsics import highest_bit
from liepool.simulators.kernels.jit import kernel

SMALL_SECTOR = 8  # Qubits.


class SparseSpin:
    """S² = Sz² + (lone electrons) / 2 + the exchanges of a lone alpha electron with a lone beta one."""

    def __init__(self, sector: Sector) -> None:
        from scipy.sparse import csr_array

        states, codes, orbitals = sector.determinants(), sector.qubit_codes, range(sector.qubits // 2)
        alpha, beta = (states >> spin & f2.mask(range(0, sector.qubits, 2)) for spin in range(2))
        self._counts = up, down = np.bitwise_count(alpha).astype(int), np.bitwise_count(beta).astype(int)
        indices, turns = np.arange(len(states)), codes[0::2] ^ codes[1::2]
        entries = [((up - down) ** 2 / 4 + np.bitwise_count(alpha ^ beta) / 2, indices, indices)]
        for p, q in itertools.permutations(orbitals, 2):
            rows = np.flatnonzero((alpha & ~beta) >> 2 * p & (beta & ~alpha) >> 2 * q & 1)
            entries.append((np.ones(len(rows)), rows, rows ^ turns[p] ^ turns[q]))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        self._matrix = csr_array((values, (rows, columns)))

    def add(self, weight: float, by_counts: np.ndarray, ket: np.ndarray, out: np.ndarray) -> None:
        out += weight * (self._matrix @ ket) + by_counts[self._counts] * ket

    def electrons_and_spin(self, ket: np.ndarray) -> tuple[float, float]:
        return float(np.sum(ket**2 * np.add(*self._counts))), float(np.sum(ket * (self._matrix @ ket)))


class PairSweep(Sweep):
    """A pair at a time, so a flip may lie within a cache line too. `actions` are rows of `sweep.ACTION`."""

    def __init__(self, actions: np.ndarray, angles: int) -> None:
        self._actions, self._angles = actions, angles

    def __len__(self) -> int:
        return self._angles

    def run(self, mode: int, angles: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
        overlaps = np.zeros(len(self))
        _sweep_pairs(mode, self._actions, np.cos(angles), np.sin(angles), bra, ket, overlaps)
        return overlaps


@kernel
def _sweep_pairs(
    mode: int,
    actions: np.ndarray,
    cosines: np.ndarray,
    sines: np.ndarray,
    bra: np.ndarray,
    ket: np.ndarray,
    overlaps: np.ndarray,
) -> None:
    for turn in range(len(actions)):
        action = actions[in_order(mode, turn, len(actions))]
        low = (1 << highest_bit(action["flip"])) - 1
        for pair in range(len(ket) // 2):
            i = np.uint64(pair + (pair & ~low))
            j, key = i ^ np.uint64(action["flip"]), key_of(action, np.int64(i))
            angle = action["angles"][key % CLASSES]
            if angle == IDLE:
                continue
            sign = 1.0 if key // CLASSES == action["sign"] else -1.0
            cosine, sine, a, b = cosines[angle], sign * sines[angle], ket[i], ket[j]
            if mode != OVERLAP:
                ket[i], ket[j] = cosine * a + sine * b, cosine * b - sine * a
            if mode != FORWARD:
                c, d = bra[i], bra[j]
                overlaps[angle] += sign * (c * b - d * a)
                if mode == BACKWARD:
                    bra[i], bra[j] = cosine * c + sine * d, cosine * d - sine * c
