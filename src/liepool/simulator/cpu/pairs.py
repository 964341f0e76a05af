"""Sweeps one pair of amplitudes at a time, for sectors too small to keep every flip out of a cache line."""

import numpy as np

from liepool.simulator.cpu.bits import in_order
from liepool.simulator.cpu.blocks import key_of
from liepool.simulator.cpu.jit import kernel
from liepool.simulator.sweep import BACKWARD, CLASSES, FORWARD, IDLE, OVERLAP, Sweep


class PairSweep(Sweep):
    """`actions` are rows of `sweep.ACTION`."""

    def __init__(self, actions: np.ndarray, angles: int) -> None:
        self._actions, self._angles = actions, angles

    def __len__(self) -> int:
        return self._angles

    def run(self, mode: int, angles: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
        overlaps = np.zeros(len(self))
        _sweep(mode, self._actions, np.cos(angles), np.sin(angles), bra, ket, overlaps)
        return overlaps


@kernel
def _sweep(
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
        for i in range(len(ket)):
            j = i ^ action["flip"]
            if j < i:
                continue
            key = key_of(action, i)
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
