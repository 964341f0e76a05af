"""A sum of Pauli strings times a state, without a matrix: a cache line at a time, each flip once for all its terms."""

import numpy as np

from liepool.algebra import f2
from liepool.problems.pauli_matrix import PauliMatrix
from liepool.simulators.dense.cpu.cosets import LINE
from liepool.simulators.kernels.intrinsics import LANES, add, fma, load, parity, splat, store, xor_lanes
from liepool.simulators.kernels.jit import kernel
from liepool.simulators.kernels.threads import in_parallel, portion


class CpuPaulis:
    def __init__(self, matrix: PauliMatrix) -> None:
        self._matrix = matrix
        lanes = matrix.values[:, None] * f2.signs(matrix.masks[:, None] & np.arange(LINE))
        self._signed = np.hstack([lanes, -lanes]).ravel()
        """For each term, its values along a line of even parity and then along one of odd."""

    def add(self, flips: slice, first: int, part: int, partners: np.ndarray, out: np.ndarray) -> None:
        matrix = self._matrix
        terms = matrix.flips[flips] % part, matrix.starts[flips.start :], matrix.masks, self._signed
        if len(out) >= LINE:
            in_parallel(_add, len(out) * len(matrix.masks) // 4, first, *terms, partners, out)
            return
        padded = np.zeros((2, LINE))
        padded[0, : len(out)] = partners
        _add(0, 1, first, *terms, padded[0], padded[1])
        out += padded[1, : len(out)]


@kernel
def _add(
    worker: int,
    workers: int,
    first: int,
    flips: np.ndarray,
    starts: np.ndarray,
    masks: np.ndarray,
    signed: np.ndarray,
    ket: np.ndarray,
    out: np.ndarray,
) -> None:
    for line in portion(worker, workers, len(out) // LINE):
        at = line * LINE
        low, high = load(out, at), load(out, at + LINE - LANES)  # The same, where a vector holds a whole line.
        for f in range(len(flips)):
            of_low = of_high = splat(out, 0.0)
            for k in range(starts[f], starts[f + 1]):
                row = (2 * k + parity(first + at & masks[np.uint64(k)])) * LINE
                of_low, of_high = add(of_low, load(signed, row)), add(of_high, load(signed, row + LINE - LANES))
            partner = at ^ flips[f]
            low = fma(of_low, xor_lanes(load(ket, partner & -LANES), partner), low)
            high = fma(of_high, xor_lanes(load(ket, partner & -LANES ^ LINE - LANES), partner), high)
        store(out, at + LINE - LANES, high)
        store(out, at, low)
