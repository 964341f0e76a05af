"""Passes over whole vectors: products, packing, and copying the lines that travel between ranks."""

import numpy as np

from liepool.simulator.cpu.bits import combine
from liepool.simulator.cpu.cosets import LINE
from liepool.simulator.cpu.intrinsics import LANES, fma, load, lowest_bit, splat, store, total
from liepool.simulator.cpu.jit import kernel
from liepool.simulator.cpu.threads import in_parallel, portion
from liepool.simulator.sharing.layouts import Parcels

_FLOOR = 1e-15  # Under every packed number, so that no product of two is denormal, which some CPUs are slow at.


def partial_dots(bra: np.ndarray, ket: np.ndarray, grain: int) -> np.ndarray:
    """One for each `grain` of amplitudes, so that no count of threads or ranks changes them."""
    if grain < LANES:
        return (bra * ket).reshape(-1, grain).sum(axis=1)
    dots = np.empty(len(ket) // grain)
    in_parallel(_dots, len(ket), bra, ket, dots)
    return dots


def pack(bra: np.ndarray, ket: np.ndarray, shift: float, out: np.ndarray) -> None:
    """`ket` and `bra − shift·ket` in one vector, for a sweep that `can_pack`."""
    in_parallel(_pack, len(ket), bra, ket, shift, out.view(np.float32))


def copy_lines(
    vector: np.ndarray, first_line: int, parcels: Parcels, start: int, buffer: np.ndarray, inward: bool
) -> None:
    directions = np.array([*parcels.directions, 0], np.int64)
    in_parallel(_copy_lines, len(buffer), vector, first_line, parcels.firsts, directions, start, buffer, inward)


@kernel
def _dots(worker: int, workers: int, bra: np.ndarray, ket: np.ndarray, dots: np.ndarray) -> None:
    for part in portion(worker, workers, len(dots)):
        own, found = portion(part, len(dots), len(ket)), splat(ket, 0.0)
        for i in range(own.start, own.stop, LANES):
            found = fma(load(bra, i), load(ket, i), found)
        dots[part] = total(found)


@kernel
def _pack(worker: int, workers: int, bra: np.ndarray, ket: np.ndarray, shift: float, out: np.ndarray) -> None:
    for i in portion(worker, workers, len(ket)):
        at = np.uint64(i)
        out[at + at], out[at + at + np.uint64(1)] = ket[at] + _FLOOR, bra[at] - shift * ket[at] + _FLOOR


@kernel
def _copy_lines(
    worker: int,
    workers: int,
    vector: np.ndarray,
    first_line: int,
    firsts: np.ndarray,
    directions: np.ndarray,
    start: int,
    buffer: np.ndarray,
    inward: bool,
) -> None:
    strides = np.empty_like(directions)
    for bit in range(len(directions)):
        strides[bit] = combine(directions, (2 << bit) - 1)
    for parcel in range(len(firsts)):
        count = len(buffer) // LINE // len(firsts)
        own = portion(worker, workers, count)
        line = firsts[parcel] ^ combine(directions, start + own.start)
        for k in own:
            here, there = (line - first_line) * LINE, (parcel * count + k) * LINE
            for half in range(0, LINE, LANES):
                if inward:
                    store(vector, here + half, load(buffer, there + half))
                else:
                    store(buffer, there + half, load(vector, here + half))
            line ^= strides[np.uint64(lowest_bit(start + k + 1))]
