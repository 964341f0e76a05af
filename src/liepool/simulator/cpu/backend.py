"""The simulator's operations in the host's memory."""

import functools
from collections.abc import Sequence

import numpy as np

from liepool.algebra.block import Block
from liepool.simulator.count_space import CountSpace, Space
from liepool.simulator.cpu import vectors
from liepool.simulator.cpu.blocks import BlockSweep
from liepool.simulator.cpu.cosets import CosetSweep
from liepool.simulator.cpu.fused import FusedSweep, can_fuse
from liepool.simulator.cpu.jit import aligned_empty
from liepool.simulator.cpu.pairs import PairSweep
from liepool.simulator.cpu.string_sweeps import StringSweep, moves_of
from liepool.simulator.sector import Sector
from liepool.simulator.sharing.exchange import Exchange
from liepool.simulator.sharing.row_sweep import SharedRowSweep
from liepool.simulator.sharing.sector_sweep import SharedSectorSweep, Swapper
from liepool.simulator.sweep import Sweep, action_table

_PIECE_LINES = 2**14  # Of one message. It stays in cache between being packed and being sent.


class CpuBackend:
    empty = staticmethod(aligned_empty.py_func)
    copy_lines = staticmethod(vectors.copy_lines)

    def __init__(self, space: Space, exchange: Exchange) -> None:
        self._space, self._exchange = space, exchange
        # ADAPT plans its whole ansatz anew at each step.
        self._action = functools.cache(moves_of if isinstance(space, CountSpace) else space.action)

    def to_host(self, vector: np.ndarray) -> np.ndarray:
        return vector

    def dot(self, bra: np.ndarray, ket: np.ndarray) -> float:
        return self._exchange.exact_total(vectors.partial_dots(bra, ket, self._space.grain))

    def sweep(self, generators: Sequence[Block]) -> Sweep:
        if isinstance(self._space, CountSpace):
            return self._sweep_of_rows(self._space, generators)
        return self._sweep_of_sector(self._space, generators)

    def _sweep_of_rows(self, space: CountSpace, generators: Sequence[Block]) -> Sweep:
        sweep = StringSweep([*map(self._action, generators)], [len(g.classes) for g in generators], space)
        return SharedRowSweep(sweep, space, self._exchange) if self._exchange.is_shared else sweep

    def _sweep_of_sector(self, sector: Sector, generators: Sequence[Block]) -> Sweep:
        """Plain rotations have a tuned path of their own."""
        actions, angles = action_table([*map(self._action, generators)])
        if not can_fuse(actions["flip"], sector.sector_qubits):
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
