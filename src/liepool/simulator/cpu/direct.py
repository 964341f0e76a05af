"""H·ψ without a matrix: direct CI on every (alpha count, beta count) block of the sector.

    H = H_alpha + H_beta + Σ_{p≥q, r≥s} (pq|rs) (E_pq + E_qp)_alpha (E_rs + E_sr)_beta

Each task computes a few rows of one block whole, so neither threads nor ranks change a sum.
"""

from typing import Any

import numpy as np

from liepool.chemistry.integrals import Integrals
from liepool.simulator.cpu.bits import sign_of
from liepool.simulator.cpu.direct_tables import PAIR_TILE, TILE, Pairs, Strings, direct_tables
from liepool.simulator.cpu.intrinsics import LANES, broadcast, fma, load, popcount, splat, store
from liepool.simulator.cpu.jit import aligned_empty, inline, kernel
from liepool.simulator.cpu.threads import first_ticket, in_parallel, new_tickets, next_ticket
from liepool.simulator.sector import Sector


class MatrixFreeHamiltonian:
    """Share `share` of `shares` writes its own amplitudes of H·ψ, and leaves the others alone."""

    def __init__(self, integrals: Integrals, sector: Sector, share: int = 0, shares: int = 1) -> None:
        self._tables = direct_tables(integrals, sector)
        blocks = self._tables.blocks
        self._matrices = aligned_empty.py_func(int((blocks["rows"] * blocks["stride"]).sum()))
        self._matrices[:] = 0.0
        self._tasks = np.array([(b, row) for b, rows in enumerate(blocks["rows"]) for row in range(0, rows, TILE)])
        self._own_tasks = self._tasks[share::shares].copy()

    def apply(self, ket: np.ndarray, out: np.ndarray) -> None:
        strings, pairs, blocks, sources = self._tables
        occupied = np.zeros(len(blocks), np.bool_)
        in_parallel(_arrange, 8 * len(ket), new_tickets(), self._tasks, strings, blocks, ket, self._matrices, occupied)
        # Excitations keep the electron counts, and leave most blocks empty.
        sources = np.where(occupied[sources], sources, -1)
        in_parallel(
            _multiply,
            256 * len(ket),
            new_tickets(),
            self._own_tasks,
            strings,
            pairs,
            blocks,
            sources,
            self._matrices,
            out,
        )


@kernel
def _arrange(
    worker: int,
    workers: int,
    tickets: np.ndarray,
    tasks: np.ndarray,
    strings: Strings,
    blocks: np.ndarray,
    ket: np.ndarray,
    matrices: np.ndarray,
    occupied: np.ndarray,
) -> None:
    """Copy ψ into the blocks, with the sign of putting alpha electrons before beta ones."""
    task = first_ticket(tickets)
    while task < len(tasks):
        block, any_amplitude = blocks[tasks[task, 0]], False
        codes, bits = strings.beta_codes[block["beta"] :], strings.bits[block["beta"] :]
        for row in range(tasks[task, 1], min(tasks[task, 1] + TILE, block["rows"])):
            code, crossings = (strings.alpha_codes[block["alpha"] + row], strings.crossings[block["alpha"] + row])
            line = matrices[block["offset"] + row * block["stride"] :]
            for column in range(block["columns"]):
                line[column] = sign_of(crossings & bits[column]) * ket[np.uint64(code ^ codes[column])]
                any_amplitude |= line[column] != 0.0
        if any_amplitude:
            occupied[tasks[task, 0]] = True
        task = next_ticket(tickets)


@kernel
def _multiply(
    worker: int,
    workers: int,
    tickets: np.ndarray,
    tasks: np.ndarray,
    strings: Strings,
    pairs: Pairs,
    blocks: np.ndarray,
    sources: np.ndarray,
    matrices: np.ndarray,
    out: np.ndarray,
) -> None:
    widest = 0
    for b in range(len(blocks)):
        widest = max(widest, blocks[b]["stride"])
    result, scratch = aligned_empty(TILE * widest), aligned_empty((TILE + 1) * widest + TILE)
    lines, weights = np.empty(len(pairs.orbitals), np.int64), np.empty(len(pairs.orbitals) ** 2)
    task = first_ticket(tickets)
    while task < len(tasks):
        b, first = tasks[task, 0], tasks[task, 1]
        block = blocks[b]
        rows, stride = min(TILE, block["rows"] - first), block["stride"]
        result[: rows * stride] = 0.0
        if sources[b, 0] >= 0:  # The first kind is totally symmetric, so its source is the block itself.
            _alpha_alpha(strings, block, first, rows, matrices, result)
            _beta_beta(strings, block, first, rows, matrices, scratch, result)
        for kind in range(sources.shape[1]):
            if sources[b, kind] < 0:
                continue
            for row in range(rows):
                source, alpha = blocks[sources[b, kind]], strings.bits[block["alpha"] + first + row]
                count = _alpha_links(strings, pairs, kind, alpha, source, lines, weights)
                _alpha_beta(
                    pairs, kind, block, source, lines[:count], weights, matrices, scratch, result[row * stride :]
                )
        codes, bits = strings.beta_codes[block["beta"] :], strings.bits[block["beta"] :]
        for row in range(rows):
            alpha, line = block["alpha"] + first + row, result[row * stride :]
            code, crossings = strings.alpha_codes[alpha], strings.crossings[alpha]
            for column in range(block["columns"]):
                out[np.uint64(code ^ codes[column])] = sign_of(crossings & bits[column]) * line[column]
        task = next_ticket(tickets)


@inline
def _one_spin_row(
    strings: Strings, string: int, matrix: np.ndarray, at: int, stride: int, out: np.ndarray, to: int
) -> None:
    """One row of the one-spin Hamiltonian times `TILE` columns of a matrix."""
    a = b = c = d = splat(0.0)
    for entry in range(strings.starts[string], strings.starts[string + 1]):
        value, line = broadcast(strings.values, entry), at + stride * strings.columns[np.uint64(entry)]
        a, b = fma(value, load(matrix, line), a), fma(value, load(matrix, line + LANES), b)
        c, d = fma(value, load(matrix, line + 2 * LANES), c), fma(value, load(matrix, line + 3 * LANES), d)
    _store_two(out, to, (a, b))
    _store_two(out, to + 2 * LANES, (c, d))


@inline
def _alpha_alpha(
    strings: Strings, block: np.void, first: int, rows: int, matrices: np.ndarray, result: np.ndarray
) -> None:
    stride = block["stride"]
    for column in range(0, stride, TILE):
        for row in range(rows):
            string = block["alpha"] + first + row
            _one_spin_row(strings, string, matrices, block["offset"] + column, stride, result, row * stride + column)


@inline
def _beta_beta(
    strings: Strings,
    block: np.void,
    first: int,
    rows: int,
    matrices: np.ndarray,
    scratch: np.ndarray,
    result: np.ndarray,
) -> None:
    """The same on a transposed copy of the rows."""
    stride, columns = block["stride"], block["columns"]
    tile, product = matrices[block["offset"] + first * stride :], scratch[columns * TILE :]
    for column in range(columns):
        for row in range(TILE):
            scratch[column * TILE + row] = tile[np.uint64(row * stride + column)] if row < rows else 0.0
    for column in range(columns):
        _one_spin_row(strings, block["beta"] + column, scratch, 0, TILE, product, 0)
        for row in range(rows):
            result[np.uint64(row * stride + column)] += product[row]


@inline
def _alpha_links(
    strings: Strings, pairs: Pairs, kind: int, alpha: int, source: np.void, lines: np.ndarray, weights: np.ndarray
) -> int:
    """The rows of the source that one alpha string links to, and for each its signed integrals with this kind."""
    first, width = pairs.kind_starts[kind], pairs.kind_starts[kind + 1] - pairs.kind_starts[kind]
    # Every E_pp leads back to the string itself, so they share the first link.
    count = 1 if kind == 0 else 0
    weights[:width] = 0.0
    lines[0] = source["offset"] + source["stride"] * strings.ranks[alpha]
    for pair in range(first, first + width):
        orbitals = pairs.orbitals[pair]
        if popcount(alpha & orbitals) != 1:
            continue
        integrals = pairs.integrals[pair, first:]
        if popcount(orbitals) == 1:
            for other in range(width):
                weights[other] += integrals[other]
        else:
            sign, row = sign_of(alpha & pairs.chains[pair]), weights[count * width :]
            for other in range(width):
                row[other] = sign * integrals[other]
            lines[count] = source["offset"] + source["stride"] * strings.ranks[alpha ^ orbitals]
            count += 1
    return count


@inline
def _alpha_beta(
    pairs: Pairs,
    kind: int,
    block: np.void,
    source: np.void,
    lines: np.ndarray,
    weights: np.ndarray,
    matrices: np.ndarray,
    scratch: np.ndarray,
    result: np.ndarray,
) -> None:
    """For four beta pairs at a time: sum the linked rows with their weights, then move the beta electron."""
    first, width = pairs.kind_starts[kind], pairs.kind_starts[kind + 1] - pairs.kind_starts[kind]
    stride, links = source["stride"], pairs.links
    if not len(lines):
        return
    for tile in range(0, width, PAIR_TILE):
        for column in range(0, source["columns"], 2 * LANES):
            a = b = c = d = splat(0.0), splat(0.0)
            for k in range(len(lines)):
                amplitudes = load(matrices, lines[k] + column), load(matrices, lines[k] + column + LANES)
                at = k * width + tile
                a, b = _add_two(weights, at, amplitudes, a), _add_two(weights, at + 1, amplitudes, b)
                c, d = _add_two(weights, at + 2, amplitudes, c), _add_two(weights, at + 3, amplitudes, d)
            _store_two(scratch, column, a)
            _store_two(scratch, column + stride, b)
            _store_two(scratch, column + 2 * stride, c)
            _store_two(scratch, column + 3 * stride, d)
        for pair in range(PAIR_TILE):
            at, shift = (
                2 * (block["beta_class"] * len(pairs.orbitals) + first + tile + pair),
                np.uint64(pair * stride),
            )
            plus, minus, stop = pairs.link_starts[at], pairs.link_starts[at + 1], pairs.link_starts[at + 2]
            for link in range(np.uint64(plus), np.uint64(minus)):
                result[links[link, 0]] += scratch[shift + links[link, 1]]
            for link in range(np.uint64(minus), np.uint64(stop)):
                result[links[link, 0]] -= scratch[shift + links[link, 1]]


@inline
def _add_two(weights: np.ndarray, at: int, vectors: Any, sums: Any) -> Any:
    weight = broadcast(weights, at)
    return fma(weight, vectors[0], sums[0]), fma(weight, vectors[1], sums[1])


@inline
def _store_two(array: np.ndarray, at: int, vectors: Any) -> None:
    store(array, at, vectors[0])
    store(array, at + LANES, vectors[1])
