"""Sweeps of blocks that keep the electron counts, on a `CountSpace`. They touch only the amplitudes that they turn.

Each pattern that such a block turns is a *move* of some alpha and some beta electrons. It joins the rows whose alpha
strings fit it to other rows, and within those the columns whose beta strings fit it. A *group* of moves touches few
alpha orbitals, so it acts within each small set of rows that agree on the other orbitals, which stays in cache.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra.block import Block
from liepool.simulators.dense.cpu.cosets import in_order
from liepool.simulators.dense.mpi.exchange import MAX_MESSAGE, Exchange
from liepool.simulators.dense.sector import CountSpace, spin_strings
from liepool.simulators.dense.sweep import BACKWARD, FORWARD, OVERLAP, Sweep, Vector
from liepool.simulators.kernels.intrinsics import (
    LANES,
    deposit,
    fma,
    fnma,
    highest_bit,
    load,
    multiply,
    on_grid,
    popcount,
    sign_of,
    splat,
    store,
    total,
)
from liepool.simulators.kernels.jit import inline, kernel
from liepool.simulators.kernels.threads import first_ticket, new_tickets, next_ticket, summed_in_parallel, wait_for

_MAX_MOVES, _MAX_TOUCHED = 48, 8
_THREADED_FROM = 2**15  # A smaller state is faster in the cache of one core.
_ALPHA, _BETA = range(2)
MOVE = np.dtype(
    [
        # Each for alpha and for beta. With `string & flip == pattern` for both, and `negative` as the first sign:
        # (iPψ)[strings] = (−1)^(negative + z·strings) ψ[strings ⊕ flip].
        ("pattern", np.int64, 2),
        ("flip", np.int64, 2),
        ("z", np.int64, 2),
        ("negative", np.int64),
        ("angle", np.int64),
    ]
)


def moves_of(block: Block) -> bytes:
    """Rows of `MOVE`, whose angles count from the block's first."""
    patterns, string = block.count_keeping_patterns(), block.string
    if patterns is None:
        raise ValueError(f"{string} changes the electron counts, which this simulator was built to keep")
    rest = spin_strings(string.x), spin_strings(string.z), (string.y_count + 1) // 2 + 1 & 1
    return np.array([(spin_strings(pattern), *rest, angle) for pattern, angle in patterns], MOVE).tobytes()


class _Columns(NamedTuple):
    strings: np.ndarray
    starts: np.ndarray
    """Of each kind of string."""
    numbers: np.ndarray
    """By the bits of a string."""


class StringSweep(Sweep):
    def __init__(self, moves: Sequence[bytes], angle_counts: Sequence[int], space: CountSpace) -> None:
        self._space, self._angles = space, sum(angle_counts)
        self._moves = np.frombuffer(b"".join(moves), MOVE).copy()
        firsts = np.cumsum([0, *angle_counts])[:-1]
        self._moves["angle"] += np.repeat(firsts, [len(own) // MOVE.itemsize for own in moves])
        self.groups = _plan(self._moves["flip"][:, _ALPHA].tolist(), space.orbitals)
        """Rows of the first move, the one after the last, and the mask of the orbitals that are touched."""
        self._columns = _Columns(space.beta, space.beta_starts, space.string_codes[_BETA])
        self._own_rows = self.rows_at(np.arange(len(space.alpha)))

    def __len__(self) -> int:
        return self._angles

    def rows_at(self, held: np.ndarray) -> np.ndarray:
        """For vectors that hold these rows in this order: by an alpha string's bits, its start and its kind, or −1."""
        rows = np.full((1 << self._space.orbitals, 2), -1)
        rows[self._space.alpha[held], 0] = self._space.stride * np.arange(len(held))
        rows[self._space.alpha[held], 1] = self._space.kind_of_row[held]
        return rows

    def run(self, mode: int, angles: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
        return self.run_groups(mode, slice(None), self._own_rows, angles, bra, ket)

    def run_groups(
        self, mode: int, groups: slice, rows: np.ndarray, angles: np.ndarray, bra: np.ndarray, ket: np.ndarray
    ) -> np.ndarray:
        operations = len(self._moves) * len(ket) if len(ket) >= _THREADED_FROM else 0
        # A row of zeros has no overlap, and a short ansatz leaves most rows so.
        by_row = ket.reshape(-1, self._space.stride)
        live = by_row.any(axis=1) if mode == OVERLAP else np.ones(len(by_row), bool)
        work = mode, self.groups[groups], self._moves, rows, self._columns, live, angles, bra, ket, new_tickets()
        return summed_in_parallel(_sweep, operations, self._angles, *work)


def _plan(alpha_flips: list[int], orbitals: int) -> np.ndarray:
    # Some orbitals stay untouched, so that there are sets of rows for several threads.
    most = min(_MAX_TOUCHED, max(4, orbitals - 3), orbitals)
    groups, start = [], 0
    while start < len(alpha_flips):
        touched, stop = alpha_flips[start], start + 1
        while stop < min(len(alpha_flips), start + _MAX_MOVES) and (touched | alpha_flips[stop]).bit_count() <= most:
            touched, stop = touched | alpha_flips[stop], stop + 1
        while touched.bit_count() < most:
            touched |= touched + 1
        groups.append((start, stop, touched))
        start = stop
    return np.array(groups, np.int64).reshape(-1, 3)


@kernel
def _sweep(
    worker: int,
    workers: int,
    mode: int,
    groups: np.ndarray,
    all_moves: np.ndarray,
    rows: np.ndarray,
    columns: _Columns,
    live: np.ndarray,
    angles: np.ndarray,
    bra: np.ndarray,
    ket: np.ndarray,
    tickets: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Each group is a phase, with a ticket for each of its sets of rows."""
    links = np.empty((_MAX_MOVES, len(columns.strings), 2), np.uint32)
    signs, turns = np.empty((_MAX_MOVES, len(columns.strings) + LANES)), np.empty((_MAX_MOVES, 2))
    link_starts, members = np.empty((_MAX_MOVES, len(columns.starts)), np.int64), np.empty(len(rows), np.int64)
    ticket, phase, row_bits = first_ticket(tickets), 0, highest_bit(len(ket) // max(1, len(live)) | 1)
    for turn in range(len(groups)):
        group = groups[in_order(mode, turn, len(groups))]
        moves, touched = all_moves[group[0] : group[1]], group[2]
        sets = len(rows) >> popcount(touched)
        if ticket < phase + sets:
            for m in range(len(moves)):
                _list_columns(moves[m], columns, links[m], signs[m], link_starts[m])
                turns[m, 0], turns[m, 1] = math.cos(angles[moves[m]["angle"]]), math.sin(angles[moves[m]["angle"]])
        while ticket < phase + sets:
            wait_for(tickets, phase)
            own = members[: _list_rows(deposit(ticket - phase, ~touched), touched, rows, members)]
            for step in range(len(moves) if _any_live(own, rows, live, row_bits) else 0):
                m = in_order(mode, step, len(moves))
                found = _turn_rows(
                    mode, moves[m], turns[m], own, rows, live, row_bits, links[m], signs[m], link_starts[m], bra, ket
                )
                sums[worker, moves[m]["angle"]] += on_grid(found)
            ticket = next_ticket(tickets)
        phase += sets


@inline
def _list_columns(move: np.void, columns: _Columns, links: np.ndarray, signs: np.ndarray, starts: np.ndarray) -> None:
    count, pattern, flip, z = 0, move["pattern"][_BETA], move["flip"][_BETA], move["z"][_BETA]
    for kind in range(len(starts) - 1):
        starts[kind] = count
        for k in range(columns.starts[kind], columns.starts[kind + 1]):
            string = columns.strings[k]
            if string & flip == pattern:
                links[count, 0], links[count, 1] = k - columns.starts[kind], columns.numbers[string ^ flip]
                signs[count] = sign_of(string & z)
                count += 1
    starts[-1] = count
    signs[count : count + LANES] = 0.0


@inline
def _list_rows(untouched: int, touched: int, rows: np.ndarray, members: np.ndarray) -> int:
    count = subset = 0
    for _ in range(1 << popcount(touched)):
        members[count] = untouched | subset
        count += rows[untouched | subset, 0] >= 0
        subset = subset - touched & touched
    return count


@inline
def _any_live(members: np.ndarray, rows: np.ndarray, live: np.ndarray, row_bits: int) -> bool:
    found = False
    for string in members:
        found |= live[rows[string, 0] >> row_bits]
    return found


@inline
def _turn_rows(
    mode: int,
    move: np.void,
    turn: np.ndarray,
    members: np.ndarray,
    rows: np.ndarray,
    live: np.ndarray,
    row_bits: int,
    links: np.ndarray,
    signs: np.ndarray,
    starts: np.ndarray,
    bra: np.ndarray,
    ket: np.ndarray,
) -> float:
    found, flip = 0.0, move["flip"][_ALPHA]
    for string in members:
        if string & flip != move["pattern"][_ALPHA]:
            continue
        i, j, kind = rows[string, 0], rows[string ^ flip, 0], rows[string, 1]
        if not (live[i >> row_bits] or live[j >> row_bits]):
            continue
        sign = sign_of(string & move["z"][_ALPHA]) * (1 - 2 * move["negative"])
        first, stop, cosine, sine = starts[kind], starts[kind + 1], turn[0], sign * turn[1]
        if not move["flip"][_BETA]:
            found += sign * _turn_all_columns(mode, i, j, cosine, sine, signs, first, stop, bra, ket)
        elif mode == FORWARD:
            _turn_columns(FORWARD, i, j, cosine, sine, links, signs, first, stop, bra, ket)
        elif mode == BACKWARD:
            found += sign * _turn_columns(BACKWARD, i, j, cosine, sine, links, signs, first, stop, bra, ket)
        else:
            found += sign * _turn_columns(OVERLAP, i, j, cosine, sine, links, signs, first, stop, bra, ket)
    return found


@inline
def _turn_columns(
    mode: int,
    row: int,
    other_row: int,
    cosine: float,
    sine: float,
    links: np.ndarray,
    signs: np.ndarray,
    first: int,
    stop: int,
    bra: np.ndarray,
    ket: np.ndarray,
) -> float:
    found = 0.0
    for link in range(np.uint64(first), np.uint64(stop)):
        i, j = np.uint64(row) + links[link, 0], np.uint64(other_row) + links[link, 1]
        signed, a, b = signs[link] * sine, ket[i], ket[j]
        if mode != OVERLAP:
            ket[i], ket[j] = cosine * a + signed * b, cosine * b - signed * a
        if mode != FORWARD:
            c, d = bra[i], bra[j]
            found += signs[link] * (c * b - d * a)
            if mode == BACKWARD:
                bra[i], bra[j] = cosine * c + signed * d, cosine * d - signed * c
    return found


@inline
def _turn_all_columns(
    mode: int,
    row: int,
    other_row: int,
    cosine: float,
    sine: float,
    signs: np.ndarray,
    first: int,
    stop: int,
    bra: np.ndarray,
    ket: np.ndarray,
) -> float:
    """The last vector may run on into the padding of the rows, which is zero."""
    found, cosines, sines = splat(ket, 0.0), splat(ket, cosine), splat(ket, sine)
    for column in range(0, stop - first, LANES):
        i, j, sign = row + column, other_row + column, load(signs, first + column)
        signed, a, b = multiply(sign, sines), load(ket, i), load(ket, j)
        if mode != OVERLAP:
            store(ket, i, fma(signed, b, multiply(cosines, a)))
            store(ket, j, fnma(signed, a, multiply(cosines, b)))
        if mode != FORWARD:
            c, d = load(bra, i), load(bra, j)
            found = fma(sign, fnma(d, a, multiply(c, b)), found)
            if mode == BACKWARD:
                store(bra, i, fma(signed, d, multiply(cosines, c)))
                store(bra, j, fnma(signed, c, multiply(cosines, d)))
    return total(found)


class SharedRowSweep(Sweep):
    """On ranks, which deal out the sets of rows anew before each group."""

    def __init__(
        self, sweep: StringSweep, space: CountSpace, exchange: Exchange, empty: Callable[[int], Vector]
    ) -> None:
        self._sweep, self._space, self._exchange, self._empty = sweep, space, exchange, empty
        self._at_home = np.repeat(np.arange(exchange.ranks.size), np.diff(exchange.cuts) // space.stride)

    def __len__(self) -> int:
        return len(self._sweep)

    def run(self, mode: int, angles: np.ndarray, bra: np.ndarray, ket: np.ndarray) -> np.ndarray:
        originals = [ket] if mode == FORWARD else [bra, ket]
        vectors, owners, overlaps = originals, self._at_home, np.zeros(len(self))
        numbers = range(len(self._sweep.groups))
        for number in reversed(numbers) if mode == BACKWARD else numbers:
            dealt = self._deal(self._sweep.groups[number, 2])
            vectors, owners = [self._moved(vector, owners, dealt) for vector in vectors], dealt
            rows = self._sweep.rows_at(np.flatnonzero(owners == self._exchange.ranks.rank))
            overlaps += self._sweep.run_groups(mode, slice(number, number + 1), rows, angles, vectors[0], vectors[-1])
        if mode != OVERLAP:
            for original, vector in zip(originals, vectors, strict=True):
                original[:] = self._moved(vector, owners, self._at_home)
        return self._exchange.total(overlaps)

    def _deal(self, touched: int) -> np.ndarray:
        """The rank of each row: about as many for each, and the same for rows that agree on the untouched orbitals."""
        _, sets, sizes = np.unique(self._space.alpha & ~touched, return_inverse=True, return_counts=True)
        return ((np.cumsum(sizes) - sizes) * self._exchange.ranks.size // len(sets))[sets]

    def _moved(self, vector: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """A rank holds its rows in their order."""
        ranks, stride = self._exchange.ranks, self._space.stride
        targets, sources = after[before == ranks.rank], before[after == ranks.rank]
        leaving, arriving = np.argsort(targets, kind="stable"), np.argsort(sources, kind="stable")
        rows, moved = vector.reshape(-1, stride), self._empty(len(sources) * stride).reshape(-1, stride)
        most_rows = max(np.bincount(before).max(), np.bincount(after).max())
        width = min(stride, max(1, MAX_MESSAGE >> int(most_rows - 1).bit_length()))
        to_each, from_each = (width * np.bincount(peers, minlength=ranks.size) for peers in (targets, sources))
        for start in range(0, stride, width):
            incoming = self._empty(len(sources) * width)
            self._exchange.all_to_all(rows[leaving, start : start + width].reshape(-1), to_each, incoming, from_each)
            moved[arriving, start : start + width] = incoming.reshape(-1, width)
        return moved.reshape(-1)
