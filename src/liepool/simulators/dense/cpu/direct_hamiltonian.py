"""H·ψ on the blocks of direct CI.

H = H_alpha + H_beta + Σ_{p≥q, r≥s} (pq|rs) (E_pq + E_qp)_alpha (E_rs + E_sr)_beta
"""

from typing import Any

import numpy as np

from liepool.simulators.dense.cpu.direct_tables import TILE, Links, OneSpin, Pairs, Panel, Strings, rows_of
from liepool.simulators.kernels.intrinsics import (
    add,
    broadcast,
    fma,
    lanes_of,
    load,
    multiply,
    popcount,
    prefetch,
    sign_of,
    store,
    transpose,
)
from liepool.simulators.kernels.jit import aligned_like, inline, kernel
from liepool.simulators.kernels.threads import first_ticket, next_ticket, wait_for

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
    lanes, widest = lanes_of(own), 0
    for b in range(len(blocks)):
        widest = max(widest, blocks[b]["stride"])
    turned = aligned_like(own, TILE * lanes * widest)
    scratch, most = aligned_like(own, TILE * lanes * max(widest, _DEPTH * lanes)), len(pairs.orbitals) + _DEPTH
    lines, weights = np.empty(most * lanes, np.int64), aligned_like(own, most * len(pairs.orbitals) * lanes)
    ticket = first_ticket(tickets)
    while ticket < len(tasks):
        b = tasks[ticket, 0]
        if sources[b, 0] >= 0:  # The first kind is totally symmetric, so its source is the block itself.
            _alpha_alpha(one_spin, blocks[b], tasks[ticket, 1], panel, b, product)
        ticket = next_ticket(tickets)
    while ticket < 2 * len(tasks):
        wait_for(tickets, len(tasks))
        b = tasks[ticket - len(tasks), 0]
        block, rows = blocks[b], rows_of(tasks[ticket - len(tasks)])
        turned[: TILE * lanes * block["stride"]] = 0.0
        first_flag = block["flags"] + block["first_row"]
        if not panel.number and _any(panel.live[first_flag + rows.start : first_flag + rows.stop]):
            _beta_beta(one_spin, block, rows, own, lines, scratch, turned)
        for kind in range(sources.shape[1]):
            source = sources[b, kind]
            if source < 0 or blocks[source]["columns"] <= panel.first:
                continue
            width = pairs.kind_starts[kind + 1] - pairs.kind_starts[kind]
            columns = min(panel.width, blocks[source]["columns"] - panel.first)
            starts = links.starts[kind * len(strings.bits) + blocks[source]["beta"] + panel.first :]
            live = panel.live[blocks[source]["flags"] :]
            for first in range(rows.start, rows.stop, lanes):
                alphas = strings.bits[block["alpha"] + first : block["alpha"] + min(first + lanes, rows.stop)]
                result = turned[(first - rows.start) * block["stride"] :]
                most_links = _alpha_links(strings, pairs, kind, alphas, panel, source, live, lines, weights)
                for k in range(0, most_links, _DEPTH):
                    some_lines, some_weights = lines[k * lanes :], weights[k * width * lanes :]
                    _alpha_beta(links, starts, columns, some_lines, some_weights, panel.amplitudes, scratch, result)
        _add_turned(turned, block, rows, lines, scratch, product)
        ticket = next_ticket(tickets)


@inline
def _any(flags: np.ndarray) -> bool:
    found = False
    for flag in flags:
        found |= flag
    return found


@inline
def _add_one_spin_row(
    one_spin: OneSpin, string: int, matrix: np.ndarray, at: int, stride: int, out: np.ndarray, to: int, step: int
) -> None:
    """One row of the one-spin Hamiltonian times a tile of columns of a matrix, added to four vectors `step` apart."""
    lanes = lanes_of(out)
    a, b, c, d = load(out, to), load(out, to + step), load(out, to + 2 * step), load(out, to + 3 * step)
    for entry in range(one_spin.starts[string], one_spin.starts[string + 1]):
        value, line = broadcast(one_spin.values, entry), at + stride * one_spin.columns[np.uint64(entry)]
        a, b = fma(value, load(matrix, line), a), fma(value, load(matrix, line + lanes), b)
        c, d = fma(value, load(matrix, line + 2 * lanes), c), fma(value, load(matrix, line + 3 * lanes), d)
    store(out, to, a)
    store(out, to + step, b)
    store(out, to + 2 * step, c)
    store(out, to + 3 * step, d)


@inline
def _alpha_alpha(one_spin: OneSpin, block: np.void, first: int, panel: Panel, b: int, product: np.ndarray) -> None:
    """Here the task of the rows from `first` on takes columns instead, so that what it reads stays in cache."""
    lanes = lanes_of(product)
    tile, width = TILE * lanes, min(panel.width, block["stride"] - panel.first)
    for column in range(first, width, -(-block["rows"] // tile) * tile):
        for row in range(block["rows"]):
            at, to = panel.offsets[b] + column, block["offset"] + row * block["stride"] + panel.first + column
            string = block["alpha"] + row
            _add_one_spin_row(one_spin, string, panel.amplitudes, at, panel.strides[b], product, to, lanes)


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
    lanes = lanes_of(own)
    for first in range(0, TILE * lanes, lanes):
        for lane in range(lanes):
            lines[lane] = block["offset"] + min(rows.start + first + lane, rows.stop - 1) * block["stride"]
        for column in range(0, block["columns"], lanes):
            transpose(own, lines, 0, column, tile, column * TILE * lanes + first, TILE * lanes)
    for column in range(block["columns"]):
        _add_one_spin_row(
            one_spin, block["beta"] + column, tile, 0, TILE * lanes, turned, column * lanes, lanes * block["stride"]
        )


@inline
def _alpha_links(
    strings: Strings,
    pairs: Pairs,
    kind: int,
    alphas: np.ndarray,
    panel: Panel,
    source: int,
    live: np.ndarray,
    lines: np.ndarray,
    weights: np.ndarray,
) -> int:
    """For each lane's alpha string: the rows of the source that it links to, and their signed integrals with this kind.

    `lines` is by link and lane, and `weights` by `_DEPTH` links, beta pair, link and lane. Returns the most links.
    """
    first, width = pairs.kind_starts[kind], pairs.kind_starts[kind + 1] - pairs.kind_starts[kind]
    offset, stride, cleared, lanes = panel.offsets[source], panel.strides[source], 0, lanes_of(weights)
    for lane in range(len(alphas)):
        alpha = alphas[lane]
        count = int(kind == 0 and live[strings.ranks[alpha]])  # Every E_pp leads back to the string: all are link 0.
        for pair in range(first, first + width):
            orbitals = pairs.orbitals[pair]
            if popcount(alpha & orbitals) != 1:
                continue
            moves = popcount(orbitals) - 1
            if not live[strings.ranks[alpha ^ orbitals * moves]]:
                continue
            link, sign, integrals = count * moves, sign_of(alpha & pairs.chains[pair]), pairs.integrals[pair, first:]
            while link >= cleared:
                lines[cleared * lanes : (cleared + _DEPTH) * lanes] = offset
                weights[cleared * width * lanes : (cleared + _DEPTH) * width * lanes] = 0.0
                cleared += _DEPTH
            at = (link // _DEPTH * _DEPTH * width + link % _DEPTH) * lanes + lane
            for other in range(width):
                weights[np.uint64(at + other * _DEPTH * lanes)] += sign * integrals[np.uint64(other)]
            lines[link * lanes + lane] = offset + stride * strings.ranks[alpha ^ orbitals * moves]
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
    lanes = lanes_of(tile)
    for first in range(0, columns, lanes):
        for k in range(_DEPTH):
            transpose(amplitudes, lines, k * lanes, first, tile, k * lanes, _DEPTH * lanes)
            for lane in range(0 if first // lanes % 2 else lanes):  # A cache line holds two vectors of AVX2.
                prefetch(amplitudes, lines[np.uint64(k * lanes + lane)] + first + 2 * lanes)
        for column in range(first, min(first + lanes, columns)):
            at = (column - first) * _DEPTH * lanes
            low, high = _load_four(tile, at), _load_four(tile, at + 4 * lanes)
            for link in range(np.uint64(starts[np.uint64(column)]), np.uint64(starts[np.uint64(column + 1)])):
                row, target = np.int64(links.pairs[link]) * _DEPTH * lanes, np.int64(links.ranks[link]) * lanes
                summed = add(_four_products(weights, row, low), _four_products(weights, row + 4 * lanes, high))
                store(result, target, fma(broadcast(links.signs, link), summed, load(result, target)))


@inline
def _load_four(array: np.ndarray, at: int) -> Any:
    lanes = lanes_of(array)
    return load(array, at), load(array, at + lanes), load(array, at + 2 * lanes), load(array, at + 3 * lanes)


@inline
def _four_products(weights: np.ndarray, at: int, vectors: Any) -> Any:
    a, b, c, d = _load_four(weights, at)
    return fma(d, vectors[3], fma(c, vectors[2], fma(b, vectors[1], multiply(a, vectors[0]))))


@inline
def _add_turned(
    turned: np.ndarray, block: np.void, rows: range, lines: np.ndarray, tile: np.ndarray, product: np.ndarray
) -> None:
    lanes = lanes_of(tile)
    for first in range(rows.start, rows.stop, lanes):
        for lane in range(lanes):
            lines[lane] = (first - rows.start) * block["stride"] + lane * lanes
        for column in range(0, block["columns"], lanes):
            transpose(turned, lines, 0, column * lanes, tile, 0, lanes)
            for row in range(min(lanes, rows.stop - first)):
                at = block["offset"] + (first + row) * block["stride"] + column
                store(product, at, add(load(product, at), load(tile, row * lanes)))
