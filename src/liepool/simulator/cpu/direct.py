"""H·ψ and S²·ψ without a matrix: direct CI on every (alpha count, beta count) of the state.

Neither changes those counts, so the work goes in *rounds* of a few counts each. In a round, each rank copies its own
rows into blocks, and the ranks gather the blocks a panel at a time. So no rank ever holds the whole state.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from liepool.chemistry.integrals import Integrals
from liepool.simulator.count_space import Space
from liepool.simulator.cpu.direct_blocks import BLOCK, Panel, arrange, sum_rows, write
from liepool.simulator.cpu.direct_hamiltonian import times_hamiltonian
from liepool.simulator.cpu.direct_spin import times_spin
from liepool.simulator.cpu.direct_tables import TILE, DirectTables
from liepool.simulator.cpu.jit import aligned_empty
from liepool.simulator.cpu.threads import in_parallel, new_tickets
from liepool.simulator.sharing.exchange import Exchange

_ROUND_AMPLITUDES = 2**19


class _Round(NamedTuple):
    blocks: np.ndarray
    sources: np.ndarray
    """For each block and kind of pair, the block that the kind's alpha-beta terms read, or −1."""
    tasks: np.ndarray
    """A block, and the first of `TILE` of this rank's rows."""
    row_cuts: np.ndarray
    """For each block, where each rank's rows start."""
    size: int


class DirectCi:
    def __init__(self, integrals: Integrals, space: Space, exchange: Exchange) -> None:
        self._tables, self._exchange = DirectTables(integrals, space), exchange
        self._rounds = [self._round(blocks) for blocks in self._blocks_by_round(integrals.orbitals)]
        size = max(work.size for work in self._rounds)
        self._own, self._product = aligned_empty.py_func(size), aligned_empty.py_func(size)

    def apply(self, ket: np.ndarray, out: np.ndarray) -> None:
        for work in self._multiplied(ket, times_hamiltonian, 256, self._tables.one_spin, self._tables.links):
            self._run(write, 8, work, self._exchange.first, self._product, out, False)

    def add(self, weight: float, by_counts: np.ndarray, ket: np.ndarray, out: np.ndarray) -> None:
        for work in self._multiplied(ket, times_spin, 32, self._tables.exchanges, weight, by_counts, False):
            self._run(write, 8, work, self._exchange.first, self._product, out, True)

    def electrons_and_spin(self, ket: np.ndarray) -> tuple[float, float]:
        by_row = [np.zeros((0, 2))]
        no_energies = np.zeros((len(self._tables.strings.ranks).bit_length(),) * 2)
        for work in self._multiplied(ket, times_spin, 32, self._tables.exchanges, 1.0, no_energies, True):
            by_row.append(np.zeros((len(work.tasks) * TILE, 2)))
            self._run(sum_rows, 1, work, self._own, self._product, by_row[-1])
        electrons, spin_squared = map(self._exchange.exact_total, np.concatenate(by_row).T)
        return electrons, spin_squared

    def _multiplied(self, ket: np.ndarray, kernel: Callable[..., None], cost: int, *arguments: Any) -> Iterator[_Round]:
        """Each round, once `_own` holds this rank's rows of the ket and `_product` those of the product."""
        for work in self._rounds:
            occupied = np.zeros(len(work.blocks))
            self._run(arrange, 8, work, self._exchange.first, ket, self._own, self._product, occupied)
            occupied = self._exchange.total(occupied)
            sources = np.where(occupied[work.sources] > 0, work.sources, -1)
            for panel in self._panels(work) if occupied.any() else ():
                self._run(kernel, cost, work, self._tables.pairs, sources, panel, self._own, self._product, *arguments)
            yield work

    def _run(self, kernel: Callable[..., None], cost: int, work: _Round, *arguments: Any) -> None:
        in_parallel(kernel, cost * work.size, new_tickets(), work.tasks, self._tables.strings, work.blocks, *arguments)

    def _panels(self, work: _Round) -> Iterator[Panel]:
        blocks, width, count = work.blocks, self._tables.panel_width, self._tables.panels
        for number, first in enumerate(range(0, blocks["columns"].max(), width)):
            if not self._exchange.is_shared:
                yield Panel(number, count, first, width, self._own, blocks["offset"] + first, blocks["stride"].copy())
                continue
            strides = np.clip(blocks["stride"] - first, 0, width)
            offsets = np.concatenate([[0], np.cumsum(strides * work.row_cuts[:, -1])])
            gathered, rank = aligned_empty.py_func(offsets[-1]), self._exchange.ranks.rank
            for block, cuts, stride, offset in zip(blocks, work.row_cuts, strides, offsets, strict=False):
                own = self._own[block["offset"] :][: block["rows"] * block["stride"]].reshape(-1, block["stride"])
                places = offset + stride * cuts
                gathered[places[rank] : places[rank + 1]].reshape(len(own), stride)[:] = own[:, first : first + stride]
                self._exchange.gather(gathered, places)
            yield Panel(number, count, first, width, gathered, offsets, strides)

    def _blocks_by_round(self, orbitals: int) -> Iterator[np.ndarray]:
        tables = self._tables
        counts, sizes = tables.class_keys[tables.blocks] >> orbitals, np.diff(tables.class_starts)[tables.blocks]
        _, numbers = np.unique(counts, axis=0, return_inverse=True)
        taken: list[int] = []
        for number in np.argsort(np.bincount(numbers, sizes.prod(axis=1)), kind="stable"):
            if taken and sizes[np.isin(numbers, [*taken, number])].prod(axis=1).sum() > _ROUND_AMPLITUDES:
                yield tables.blocks[np.isin(numbers, taken)]
                taken = []
            taken.append(number)
        yield tables.blocks[np.isin(numbers, taken)]

    def _round(self, classes: np.ndarray) -> _Round:
        tables, rank = self._tables, self._exchange.ranks.rank
        starts, (alpha, beta) = tables.class_starts, classes.T
        row_cuts = np.array(
            [np.searchsorted(tables.strings.alpha_codes[starts[c] : starts[c + 1]], self._exchange.cuts) for c in alpha]
        )
        blocks = np.zeros(len(classes), BLOCK)
        blocks["alpha"], blocks["rows"] = starts[alpha] + row_cuts[:, rank], row_cuts[:, rank + 1] - row_cuts[:, rank]
        blocks["beta"], blocks["columns"], blocks["beta_class"] = starts[beta], np.diff(starts)[beta], beta
        blocks["stride"] = -(-blocks["columns"] // TILE) * TILE
        ends = np.cumsum(blocks["rows"] * blocks["stride"])
        blocks["offset"][1:] = ends[:-1]
        numbered = {(a, b): k for k, (a, b) in enumerate(tables.class_keys[classes].tolist())}
        sources = [[numbered.get((a ^ kind, b ^ kind), -1) for kind in tables.kinds.tolist()] for a, b in numbered]
        tasks = [(b, row) for b, rows in enumerate(blocks["rows"]) for row in range(0, rows, TILE)]
        return _Round(blocks, np.array(sources), np.array(tasks, np.int64).reshape(-1, 2), row_cuts, int(ends[-1]))
