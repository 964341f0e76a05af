"""The simulator's operations in the host's memory."""

import functools
from collections.abc import Iterable, Sequence

import numpy as np

from liepool.algebra.block import Block
from liepool.simulator.cpu.blocks import BlockSweep
from liepool.simulator.cpu.csr import CsrBlock, CsrHamiltonian
from liepool.simulator.cpu.fused import FusedSweep, can_fuse
from liepool.simulator.cpu.jit import aligned_empty
from liepool.simulator.cpu.observables import add_spin, dot, electrons_and_spin
from liepool.simulator.cpu.pairs import PairSweep
from liepool.simulator.sector import Sector
from liepool.simulator.sweep import Sweep, action_table


class CpuBackend:
    dot = staticmethod(dot)

    def __init__(self, sector: Sector) -> None:
        self._sector = sector
        # ADAPT plans its whole ansatz anew at each step.
        self._action = functools.cache(sector.action)

    def empty(self) -> np.ndarray:
        return aligned_empty.py_func(self._sector.size)

    def from_host(self, array: np.ndarray) -> np.ndarray:
        return array

    def to_host(self, vector: np.ndarray) -> np.ndarray:
        return vector

    def synchronise(self) -> None:
        """Kernels have finished when they return."""

    def electrons_and_spin(self, ket: np.ndarray) -> tuple[float, float]:
        return electrons_and_spin(self._sector, ket)

    def add_spin(self, weight: float, offset: float, ket: np.ndarray, out: np.ndarray) -> None:
        add_spin(self._sector, weight, offset, ket, out)

    def csr(self, blocks: Iterable[CsrBlock]) -> CsrHamiltonian:
        return CsrHamiltonian(blocks)

    def sweep(self, generators: Sequence[Block]) -> Sweep:
        """Plain rotations have a tuned path of their own."""
        actions, angles = action_table([self._action(generator) for generator in generators])
        qubits = self._sector.sector_qubits
        if not generators or not can_fuse(actions["flip"], qubits):
            return PairSweep(actions, angles)
        if any(generator.masks for generator in generators):
            return BlockSweep(actions, angles, qubits)
        return FusedSweep(np.column_stack([actions["flip"], actions["z"], actions["sign"]]), qubits)
