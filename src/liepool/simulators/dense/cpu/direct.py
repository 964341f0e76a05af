"""H·ψ and S²·ψ without a matrix: direct CI on every (alpha count, beta count) of the state.

Neither changes those counts, so the work goes in *rounds* of a few counts each. In a round, each rank copies its own
rows into blocks, and the ranks gather the blocks a panel at a time. So no rank ever holds the whole state.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from liepool.chemistry.integrals import Integrals
from liepool.simulators.dense.cpu.direct_hamiltonian import times_hamiltonian
from liepool.simulators.dense.cpu.direct_tables import (
    BLOCK,
    DirectTables,
    Exchanges,
    Links,
    OneSpin,
    Pairs,
    Panel,
    Strings,
    arrange,
    rows_of,
    sum_rows,
    tile_size,
    write,
)
from liepool.simulators.dense.mpi.exchange import Exchange
from liepool.simulators.dense.sector import Space
from liepool.simulators.kernels.intrinsics import popcount, sign_of
from liepool.simulators.kernels.jit import aligned_empty, kernel
from liepool.simulators.kernels.threads import first_ticket, in_parallel, new_tickets, next_ticket

_ROUND_AMPLITUDES = 2**19
_LIGHT = 0.01  # Ha: a weight times the largest entry of H. Below, single precision costs the energy about 1e-10 Ha.
_LEAST_SINGLE = 1e-18  # No product of two larger numbers is denormal, which some CPUs are slow at.


class _Round(NamedTuple):
    blocks: np.ndarray
    sources: np.ndarray
    """For each block and kind of pair, the block that the kind's alpha-beta terms read, or −1."""
    tasks: np.ndarray
    """A block, and the start and the end of some of this rank's rows."""
    row_cuts: np.ndarray
    """For each block, where each rank's rows start."""
    size: int
    dtype: type


class DirectCi:
    """Rows that hold nothing are skipped, and a short ansatz leaves most of them so.

    Pauli rotations spread a little weight over all other electron counts, and those are most of a sector. With
    `is_rough`, H·ψ takes them in single precision.
    """

    def __init__(self, integrals: Integrals, space: Space, exchange: Exchange, is_rough: bool = False) -> None:
        self._tables, self._exchange = DirectTables(integrals, space), exchange
        self._rounds: list[_Round] = []
        self._light_rounds: list[_Round | None] = []
        for classes in self._blocks_by_round(integrals.orbitals):
            counts = (self._tables.class_keys[classes] >> integrals.orbitals).tolist()
            may_be_light = is_rough and [integrals.alpha, integrals.beta] not in counts
            self._rounds.append(self._round(classes, np.float64))
            self._light_rounds.append(self._round(classes, np.float32) if may_be_light else None)
        size = max(work.size for work in self._rounds)  # Twice the padding at half the size takes no more.
        self._own, self._product = aligned_empty.py_func(size), aligned_empty.py_func(size)

    def apply(self, ket: np.ndarray, out: np.ndarray) -> None:
        for work, light in zip(self._rounds, self._light_rounds, strict=True):
            if light and (weights := self._arrange(light, ket)).sum() * self._largest_entry < _LIGHT:
                self._multiply(light, weights, times_hamiltonian, 256, *self._in_single_precision)
                self._write(light, out, False)
            else:
                tables = self._tables.one_spin, self._tables.links
                self._multiply(work, self._arrange(work, ket), times_hamiltonian, 256, *tables)
                self._write(work, out, False)

    def add(self, weight: float, by_counts: np.ndarray, ket: np.ndarray, out: np.ndarray) -> None:
        operator = self._tables.exchanges, weight, by_counts, False
        for work in self._rounds:
            self._multiply(work, self._arrange(work, ket), times_spin, 32, *operator)
            self._write(work, out, True)

    def electrons_and_spin(self, ket: np.ndarray) -> tuple[float, float]:
        by_row, no_energies = [], np.zeros((len(self._tables.strings.ranks).bit_length(),) * 2)
        for work in self._rounds:
            weights = self._arrange(work, ket)
            self._multiply(work, weights, times_spin, 32, self._tables.exchanges, 1.0, no_energies, True)
            by_row.append(np.zeros((len(weights), 2)))
            self._run(sum_rows, 1, work, self._own, self._product, by_row[-1])
        electrons, spin_squared = map(self._exchange.exact_total, np.concatenate(by_row).T)
        return electrons, spin_squared

    @functools.cached_property
    def _largest_entry(self) -> float:
        """About: those of one spin hold the constant too."""
        return float(abs(self._tables.one_spin.values).max())

    @functools.cached_property
    def _in_single_precision(self) -> tuple[OneSpin, Links]:
        one_spin, links = self._tables.one_spin, self._tables.links
        values = (one_spin.values * (abs(one_spin.values) > _LEAST_SINGLE)).astype(np.float32)
        return one_spin._replace(values=values), links._replace(signs=links.signs.astype(np.float32))

    def _arrange(self, work: _Round, ket: np.ndarray) -> np.ndarray:
        """Put this rank's rows of the ket in `_own`. Returns the weight of each row of all ranks."""
        weights, least = np.zeros(work.row_cuts[:, -1].sum()), _LEAST_SINGLE * (work.dtype is np.float32)
        self._run(arrange, 8, work, self._exchange.first, ket, *self._buffers(work), least, weights)
        return self._exchange.total(weights)

    def _multiply(
        self, work: _Round, weights: np.ndarray, kernel: Callable[..., None], cost: int, *tables: Any
    ) -> None:
        """From `_own` into `_product`."""
        live, (own, product) = weights > 0, self._buffers(work)
        occupied = np.add.reduceat(live, work.blocks["flags"], dtype=int)
        sources = np.where(occupied[work.sources] > 0, work.sources, -1)
        for panel in self._panels(work, own, live) if occupied.any() else ():
            self._run(kernel, cost, work, self._tables.pairs, sources, panel, own, product, *tables)

    def _write(self, work: _Round, out: np.ndarray, adding: bool) -> None:
        self._run(write, 8, work, self._exchange.first, self._product.view(work.dtype), out, adding)

    def _buffers(self, work: _Round) -> tuple[np.ndarray, np.ndarray]:
        return self._own.view(work.dtype), self._product.view(work.dtype)

    def _run(self, kernel: Callable[..., None], cost: int, work: _Round, *arguments: Any) -> None:
        in_parallel(kernel, cost * work.size, new_tickets(), work.tasks, self._tables.strings, work.blocks, *arguments)

    def _panels(self, work: _Round, ours: np.ndarray, live: np.ndarray) -> Iterator[Panel]:
        blocks, width, count = work.blocks, self._tables.panel_width, self._tables.panels
        for number, first in enumerate(range(0, blocks["columns"].max(), width)):
            if not self._exchange.is_shared:
                yield Panel(number, count, first, width, ours, blocks["offset"] + first, blocks["stride"].copy(), live)
                continue
            strides = np.clip(blocks["stride"] - first, 0, width)
            offsets = np.concatenate([[0], np.cumsum(strides * work.row_cuts[:, -1])])
            gathered, rank = aligned_empty.py_func(offsets[-1]).view(work.dtype), self._exchange.ranks.rank
            for block, cuts, stride, offset in zip(blocks, work.row_cuts, strides, offsets, strict=False):
                own = ours[block["offset"] :][: block["rows"] * block["stride"]].reshape(-1, block["stride"])
                places = offset + stride * cuts
                gathered[places[rank] : places[rank + 1]].reshape(len(own), stride)[:] = own[:, first : first + stride]
                self._exchange.gather(gathered.view(float), places * gathered.itemsize // 8)
            yield Panel(number, count, first, width, gathered, offsets, strides, live)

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

    def _round(self, classes: np.ndarray, dtype: type) -> _Round:
        tables, rank, tile = self._tables, self._exchange.ranks.rank, tile_size(dtype)
        starts, (alpha, beta) = tables.class_starts, classes.T
        row_cuts = np.array(
            [np.searchsorted(tables.strings.alpha_codes[starts[c] : starts[c + 1]], self._exchange.cuts) for c in alpha]
        )
        blocks = np.zeros(len(classes), BLOCK)
        blocks["alpha"], blocks["rows"] = starts[alpha] + row_cuts[:, rank], row_cuts[:, rank + 1] - row_cuts[:, rank]
        blocks["beta"], blocks["columns"], blocks["beta_class"] = starts[beta], np.diff(starts)[beta], beta
        blocks["stride"] = -(-blocks["columns"] // tile) * tile
        blocks["flags"], blocks["first_row"] = np.cumsum(row_cuts[:, -1]) - row_cuts[:, -1], row_cuts[:, rank]
        ends = np.cumsum(blocks["rows"] * blocks["stride"])
        blocks["offset"][1:] = ends[:-1]
        numbered = {(a, b): k for k, (a, b) in enumerate(tables.class_keys[classes].tolist())}
        sources = [[numbered.get((a ^ kind, b ^ kind), -1) for kind in tables.kinds.tolist()] for a, b in numbered]
        tasks = [(b, k, min(k + tile, rows)) for b, rows in enumerate(blocks["rows"]) for k in range(0, rows, tile)]
        return _Round(
            blocks, np.array(sources), np.array(tasks, np.int64).reshape(-1, 3), row_cuts, int(ends[-1]), dtype
        )


@kernel
def times_spin(
    worker: int,
    workers: int,
    tickets: np.ndarray,
    tasks: np.ndarray,
    strings: Strings,
    blocks: np.ndarray,
    pairs: Pairs,
    sources: np.ndarray,
    panel: Panel,
    own: np.ndarray,
    product: np.ndarray,
    exchanges: Exchanges,
    weight: float,
    by_counts: np.ndarray,
    one_way: bool,
) -> None:
    """Add this panel's part of `(weight · S² + by_counts) · ψ` to the product.

    `one_way` takes half the exchanges twice, which has the same expectation value.
    """
    task = first_ticket(tickets)
    while task < len(tasks):
        b = tasks[task, 0]
        block = blocks[b]
        starts = exchanges.starts[2 * len(pairs.orbitals) * (block["beta_class"] * panel.among + panel.number) :]
        betas = strings.bits[block["beta"] :]
        for row in rows_of(tasks[task]):
            alpha, start = strings.bits[block["alpha"] + row], block["offset"] + row * block["stride"]
            line, result = own[start:], product[start:]
            shared = (
                by_counts[popcount(alpha), popcount(betas[0])]
                + weight * (popcount(alpha) - popcount(betas[0])) ** 2 / 4
            )
            for column in range(0 if panel.number else block["columns"]):
                result[column] += (shared + weight / 2 * popcount(alpha ^ betas[column])) * line[column]
            for kind in range(sources.shape[1]):
                source = sources[b, kind]
                if source < 0 or not weight:
                    continue
                for pair in range(pairs.kind_starts[kind], pairs.kind_starts[kind + 1]):
                    filled, empty = alpha & pairs.orbitals[pair], ~alpha & pairs.orbitals[pair]
                    if not filled or not empty or (one_way and filled < empty):
                        continue
                    other = strings.ranks[alpha ^ filled ^ empty]
                    if not panel.live[blocks[source]["flags"] + other]:
                        continue
                    linked = np.uint64(panel.offsets[source] + panel.strides[source] * other)
                    factor, at = (
                        -weight * (1 + one_way) * sign_of(alpha & pairs.chains[pair]),
                        2 * pair + (filled < empty),
                    )
                    for k in range(np.uint64(starts[at]), np.uint64(starts[at + 1])):
                        amplitude = panel.amplitudes[linked + exchanges.sources[k]]
                        result[exchanges.targets[k]] += factor * exchanges.signs[k] * amplitude
        task = next_ticket(tickets)
