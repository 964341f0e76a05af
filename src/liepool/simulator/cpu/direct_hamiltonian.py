"""H·ψ on the blocks of direct CI.

H = H_alpha + H_beta + Σ_{p≥q, r≥s} (pq|rs) (E_pq + E_qp)_alpha (E_rs + E_sr)_beta
"""

from typing import Any

import numpy as np

from liepool.simulator.cpu.bits import sign_of
from liepool.simulator.cpu.direct_blocks import Panel, rows_of
from liepool.simulator.cpu.direct_tables import TILE, Links, OneSpin, Pairs, Strings
from liepool.simulator.cpu.intrinsics import (
    LANES,
    add,
    broadcast,
    fma,
    load,
    popcount,
    prefetch,
    splat,
    store,
    transpose,
)
from liepool.simulator.cpu.jit import aligned_empty, inline, kernel
from liepool.simulator.cpu.threads import first_ticket, next_ticket

_DEPTH = 8  # Alpha links that are summed in registers.


@kernel
def times_hamiltonian(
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
    one_spin: OneSpin,
    links: Links,
) -> None:
    """Add this panel's part of H·ψ to the product. H_beta needs only a rank's own rows, and goes with the first.

    Moves of beta electrons are summed in `turned`, a transposed tile of the product, whose lanes are rows.
    """
    widest = 0
    for b in range(len(blocks)):
        widest = max(widest, blocks[b]["stride"])
    turned, scratch = aligned_empty(TILE * widest), aligned_empty(TILE * max(widest, _DEPTH * LANES))
    most = len(pairs.orbitals) + _DEPTH
    lines, weights = np.empty(most * LANES, np.int64), aligned_empty(most * len(pairs.orbitals) * LANES)
    task = first_ticket(tickets)
    while task < len(tasks):
        b = tasks[task, 0]
        block, rows = blocks[b], rows_of(tasks[task], blocks[b])
        turned[: TILE * block["stride"]] = 0.0
        if sources[b, 0] >= 0:  # The first kind is totally symmetric, so its source is the block itself.
            _alpha_alpha(one_spin, block, rows, panel, b, product)
            if not panel.number:
                _beta_beta(one_spin, block, rows, own, lines, scratch, turned)
        for kind in range(sources.shape[1]):
            source = sources[b, kind]
            if source < 0 or blocks[source]["columns"] <= panel.first:
                continue
            width = pairs.kind_starts[kind + 1] - pairs.kind_starts[kind]
            columns = min(panel.width, blocks[source]["columns"] - panel.first)
            starts = links.starts[kind * len(strings.bits) + blocks[source]["beta"] + panel.first :]
            for first in range(rows.start, rows.stop, LANES):
                alphas = strings.bits[block["alpha"] + first : block["alpha"] + min(first + LANES, rows.stop)]
                result = turned[(first - rows.start) * block["stride"] :]
                for k in range(0, _alpha_links(strings, pairs, kind, alphas, panel, source, lines, weights), _DEPTH):
                    some_lines, some_weights = lines[k * LANES :], weights[k * width * LANES :]
                    _alpha_beta(links, starts, columns, some_lines, some_weights, panel.amplitudes, scratch, result)
        _add_turned(turned, block, rows, lines, scratch, product)
        task = next_ticket(tickets)


@inline
def _add_one_spin_row(
    one_spin: OneSpin, string: int, matrix: np.ndarray, at: int, stride: int, out: np.ndarray, to: int, step: int
) -> None:
    """One row of the one-spin Hamiltonian times `TILE` columns of a matrix, added to four vectors `step` apart."""
    a, b, c, d = load(out, to), load(out, to + step), load(out, to + 2 * step), load(out, to + 3 * step)
    for entry in range(one_spin.starts[string], one_spin.starts[string + 1]):
        value, line = broadcast(one_spin.values, entry), at + stride * one_spin.columns[np.uint64(entry)]
        a, b = fma(value, load(matrix, line), a), fma(value, load(matrix, line + LANES), b)
        c, d = fma(value, load(matrix, line + 2 * LANES), c), fma(value, load(matrix, line + 3 * LANES), d)
    store(out, to, a)
    store(out, to + step, b)
    store(out, to + 2 * step, c)
    store(out, to + 3 * step, d)


@inline
def _alpha_alpha(one_spin: OneSpin, block: np.void, rows: range, panel: Panel, b: int, product: np.ndarray) -> None:
    for column in range(0, min(panel.width, block["stride"] - panel.first), TILE):
        for row in rows:
            at, to = panel.offsets[b] + column, block["offset"] + row * block["stride"] + panel.first + column
            _add_one_spin_row(
                one_spin, block["alpha"] + row, panel.amplitudes, at, panel.strides[b], product, to, LANES
            )


@inline
def _beta_beta(
    one_spin: OneSpin,
    block: np.void,
    rows: range,
    own: np.ndarray,
    lines: np.ndarray,
    tile: np.ndarray,
    turned: np.ndarray,
) -> None:
    """The same on a transposed copy of the rows."""
    for first in range(0, TILE, LANES):
        for lane in range(LANES):
            lines[lane] = block["offset"] + min(rows.start + first + lane, rows.stop - 1) * block["stride"]
        for column in range(0, block["columns"], LANES):
            transpose(own, lines, 0, column, tile, column * TILE + first, TILE)
    for column in range(block["columns"]):
        _add_one_spin_row(
            one_spin, block["beta"] + column, tile, 0, TILE, turned, column * LANES, LANES * block["stride"]
        )


@inline
def _alpha_links(
    strings: Strings,
    pairs: Pairs,
    kind: int,
    alphas: np.ndarray,
    panel: Panel,
    source: int,
    lines: np.ndarray,
    weights: np.ndarray,
) -> int:
    """For each lane's alpha string: the rows of the source that it links to, and their signed integrals with this kind.

    `lines` is by link and lane, and `weights` by `_DEPTH` links, beta pair, link and lane. Returns the most links.
    """
    first, width = pairs.kind_starts[kind], pairs.kind_starts[kind + 1] - pairs.kind_starts[kind]
    offset, stride, cleared = panel.offsets[source], panel.strides[source], 0
    for lane in range(len(alphas)):
        alpha, count = alphas[lane], int(kind == 0)  # Every E_pp leads back to the string, so they share link 0.
        for pair in range(first, first + width):
            orbitals = pairs.orbitals[pair]
            if popcount(alpha & orbitals) != 1:
                continue
            moves = popcount(orbitals) - 1
            link, sign, integrals = count * moves, sign_of(alpha & pairs.chains[pair]), pairs.integrals[pair, first:]
            while link >= cleared:
                lines[cleared * LANES : (cleared + _DEPTH) * LANES] = offset
                weights[cleared * width * LANES : (cleared + _DEPTH) * width * LANES] = 0.0
                cleared += _DEPTH
            own = weights[(link // _DEPTH * _DEPTH * width + link % _DEPTH) * LANES + lane :]
            for other in range(width):
                own[other * _DEPTH * LANES] += sign * integrals[other]
            lines[link * LANES + lane] = offset + stride * strings.ranks[alpha ^ orbitals * moves]
            count += moves
    return cleared


@inline
def _alpha_beta(
    links: Links,
    starts: np.ndarray,
    columns: int,
    lines: np.ndarray,
    weights: np.ndarray,
    amplitudes: np.ndarray,
    tile: np.ndarray,
    result: np.ndarray,
) -> None:
    """For `_DEPTH` alpha links: hold a column's linked amplitudes in registers, and follow each of its beta links."""
    for first in range(0, columns, LANES):
        for k in range(_DEPTH):
            transpose(amplitudes, lines, k * LANES, first, tile, k * LANES, _DEPTH * LANES)
            for lane in range(LANES):
                prefetch(amplitudes, lines[np.uint64(k * LANES + lane)] + first + LANES)
        for column in range(first, min(first + LANES, columns)):
            at = (column - first) * _DEPTH * LANES
            low, high = _load_four(tile, at), _load_four(tile, at + 4 * LANES)
            for link in range(np.uint64(starts[column]), np.uint64(starts[column + 1])):
                row, target = np.int64(links.pairs[link]) * _DEPTH * LANES, np.int64(links.ranks[link]) * LANES
                summed = _add_four(weights, row + 4 * LANES, high, _add_four(weights, row, low, splat(result, 0.0)))
                store(result, target, fma(broadcast(links.signs, link), summed, load(result, target)))


@inline
def _load_four(array: np.ndarray, at: int) -> Any:
    return load(array, at), load(array, at + LANES), load(array, at + 2 * LANES), load(array, at + 3 * LANES)


@inline
def _add_four(weights: np.ndarray, at: int, vectors: Any, so_far: Any) -> Any:
    a, b, c, d = _load_four(weights, at)
    return fma(d, vectors[3], fma(c, vectors[2], fma(b, vectors[1], fma(a, vectors[0], so_far))))


@inline
def _add_turned(
    turned: np.ndarray, block: np.void, rows: range, lines: np.ndarray, tile: np.ndarray, product: np.ndarray
) -> None:
    for first in range(rows.start, rows.stop, LANES):
        for lane in range(LANES):
            lines[lane] = (first - rows.start) * block["stride"] + lane * LANES
        for column in range(0, block["columns"], LANES):
            transpose(turned, lines, 0, column * LANES, tile, 0, LANES)
            for row in range(min(LANES, rows.stop - first)):
                at = block["offset"] + (first + row) * block["stride"] + column
                store(product, at, add(load(product, at), load(tile, row * LANES)))
