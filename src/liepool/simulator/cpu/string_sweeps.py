"""Sweeps of blocks that keep the electron counts, on a `CountSpace`. They touch only the amplitudes that they turn.

Each pattern that such a block turns is a *move* of some alpha and some beta electrons. It joins the rows whose alpha
strings fit it to other rows, and within those the columns whose beta strings fit it. A *group* of moves touches few
alpha orbitals, so it acts within each small set of rows that agree on the other orbitals, which stays in cache.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from liepool.algebra.block import Block
from liepool.simulator.count_space import CountSpace
from liepool.simulator.cpu.bits import deposit, in_order, on_grid, sign_of
from liepool.simulator.cpu.cosets import THREADED_FROM
from liepool.simulator.cpu.intrinsics import LANES, fma, fnma, load, multiply, popcount, splat, store, total
from liepool.simulator.cpu.jit import inline, kernel
from liepool.simulator.cpu.threads import first_ticket, new_tickets, next_ticket, summed_in_parallel, wait_for
from liepool.simulator.sector import spin_strings
from liepool.simulator.sweep import BACKWARD, FORWARD, OVERLAP, Sweep

_MAX_MOVES, _MAX_TOUCHED = 48, 8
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
        operations = len(self._moves) * len(ket) if len(ket) >= THREADED_FROM else 0
        work = mode, self.groups[groups], self._moves, rows, self._columns, angles, bra, ket, new_tickets()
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
    ticket, phase = first_ticket(tickets), 0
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
            for step in range(len(moves)):
                m = in_order(mode, step, len(moves))
                found = _turn_rows(mode, moves[m], turns[m], own, rows, links[m], signs[m], link_starts[m], bra, ket)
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
def _turn_rows(
    mode: int,
    move: np.void,
    turn: np.ndarray,
    members: np.ndarray,
    rows: np.ndarray,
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
