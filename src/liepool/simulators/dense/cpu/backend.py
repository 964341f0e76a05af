"""The simulator's operations in the host's memory: which sweep serves, and passes over whole vectors."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from liepool.algebra.block import Block
from liepool.simulators.dense.cpu.blocks import BlockSweep
from liepool.simulators.dense.cpu.class_sums import class_sums
from liepool.simulators.dense.cpu.cosets import LINE, CosetSweep
from liepool.simulators.dense.cpu.fused import FusedSweep, can_fuse
from liepool.simulators.dense.cpu.small import SMALL_SECTOR, PairSweep
from liepool.simulators.dense.cpu.string_sweeps import SharedRowSweep, StringSweep, moves_of
from liepool.simulators.dense.mpi.exchange import Exchange
from liepool.simulators.dense.mpi.sweeps import SharedSectorSweep, Swapper
from liepool.simulators.dense.sector import CountSpace, Sector, Space
from liepool.simulators.dense.sweep import Parcels, Sweep, action_table
from liepool.simulators.kernels.intrinsics import LANES, combine, fma, load, lowest_bit, splat, store, total
from liepool.simulators.kernels.jit import aligned_empty, kernel
from liepool.simulators.kernels.threads import in_parallel, portion

_PIECE_LINES = 2**14  # Of one message. It stays in cache between being packed and being sent.
_FLOOR = 1e-15  # Under every packed number, so that no product of two is denormal, which some CPUs are slow at.


def partial_dots(bra: np.ndarray, ket: np.ndarray, grain: int) -> np.ndarray:
    """One for each `grain` of amplitudes, so that no count of threads or ranks changes them."""
    if grain < LANES or len(ket) == grain:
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


class CpuBackend:
    empty = staticmethod(aligned_empty.py_func)
    copy_lines = staticmethod(copy_lines)
    class_sums = staticmethod(class_sums)
    arrays: Any = np

    def __init__(self, space: Space, exchange: Exchange) -> None:
        self._space, self._exchange = space, exchange
        # ADAPT plans its whole ansatz anew at each step.
        self._action = functools.cache(moves_of if isinstance(space, CountSpace) else space.action)

    def take(self, vector: np.ndarray, places: np.ndarray) -> np.ndarray:
        return vector[places]

    def dot(self, bra: np.ndarray, ket: np.ndarray) -> float:
        return self._exchange.exact_total(partial_dots(bra, ket, self._space.grain))

    def sweep(self, generators: Sequence[Block]) -> Sweep:
        if isinstance(self._space, CountSpace):
            return self._sweep_of_rows(self._space, generators)
        return self._sweep_of_sector(self._space, generators)

    def _sweep_of_rows(self, space: CountSpace, generators: Sequence[Block]) -> Sweep:
        sweep = StringSweep([*map(self._action, generators)], [len(g.classes) for g in generators], space)
        return SharedRowSweep(sweep, space, self._exchange, np.empty) if self._exchange.is_shared else sweep

    def _sweep_of_sector(self, sector: Sector, generators: Sequence[Block]) -> Sweep:
        """Plain rotations have a tuned path of their own."""
        actions, angles = action_table([*map(self._action, generators)])
        if sector.sector_qubits <= SMALL_SECTOR or not can_fuse(actions["flip"]):
            if self._exchange.is_shared:
                raise ValueError("ranks cannot share a sector in which a generator acts within a cache line")
            return PairSweep(actions, angles)
        sweep: CosetSweep
        if any(generator.masks for generator in generators):
            sweep = BlockSweep(actions, angles, sector.sector_qubits)
        else:
            sweep = FusedSweep(np.column_stack([actions["flip"], actions["z"], actions["sign"]]), sector.sector_qubits)
        return SharedSectorSweep(sweep, self._swapper) if self._exchange.is_shared else sweep

    @functools.cached_property
    def _swapper(self) -> Swapper:
        return Swapper(self._exchange, self, _PIECE_LINES)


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
