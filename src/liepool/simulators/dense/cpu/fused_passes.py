"""The innermost loops: three rotations on eight vectors, between one load and one store of each.

A rotation is applied as `1 + tan(θ)·iP`, one multiply-add an amplitude; the caller owes the cosine.
Vector `k` of the eight lies at `place ⊕ (the flips that the bits of k select)`.
"""

from typing import Any

import numpy as np

from liepool.simulators.dense.cpu.cosets import LINE
from liepool.simulators.kernels.intrinsics import (
    LANES,
    crosswise,
    fma,
    fnma,
    load,
    multiply,
    parity,
    splat,
    store,
    total,
)
from liepool.simulators.kernels.jit import inline

DEPTH = 3
PAIRS = 1 << (DEPTH - 1)
TABLE = 2 * PAIRS * LINE
"""The signs of one rotation: for either parity of a pass's first line, for each pair, for each place in a line."""


@inline
def _unpack(step: np.void, origin: int) -> Any:
    """Flips, sign masks and table starts of a pass, as scalars that stay in registers."""
    flip, z, origin_z = step["flip"], step["z"], step["origin_z"]
    starts = (
        parity(origin_z[0] & origin) * TABLE // 2,
        parity(origin_z[1] & origin) * TABLE // 2 + TABLE,
        parity(origin_z[2] & origin) * TABLE // 2 + 2 * TABLE,
    )
    return (flip[0], flip[1], flip[2]), (z[0], z[1], z[2]), starts, step["fixed_bits"]


@inline
def _corners(place: int, flip: Any) -> Any:
    a, b, c = flip
    return (place, place ^ a, place ^ b, place ^ a ^ b, place ^ c, place ^ a ^ c, place ^ b ^ c, place ^ a ^ b ^ c)


@inline
def _rows(place: int, z: Any, starts: Any) -> Any:
    """Where in the table each rotation's four pairs start, for these eight vectors."""
    return (
        starts[0] ^ parity(place & z[0]) * (TABLE // 2),
        starts[1] ^ parity(place & z[1]) * (TABLE // 2),
        starts[2] ^ parity(place & z[2]) * (TABLE // 2),
    )


@inline
def _load(buffer: np.ndarray, at: Any, half: int) -> Any:
    return (
        (
            load(buffer, at[0] + half),
            load(buffer, at[1] + half),
            load(buffer, at[2] + half),
            load(buffer, at[3] + half),
        ),
        (
            load(buffer, at[4] + half),
            load(buffer, at[5] + half),
            load(buffer, at[6] + half),
            load(buffer, at[7] + half),
        ),
    )


@inline
def _store(buffer: np.ndarray, at: Any, half: int, v: Any) -> None:
    store(buffer, at[0] + half, v[0][0])
    store(buffer, at[1] + half, v[0][1])
    store(buffer, at[2] + half, v[0][2])
    store(buffer, at[3] + half, v[0][3])
    store(buffer, at[4] + half, v[1][0])
    store(buffer, at[5] + half, v[1][1])
    store(buffer, at[6] + half, v[1][2])
    store(buffer, at[7] + half, v[1][3])


@inline
def _turn(v: Any, tangents: np.ndarray, row: int) -> Any:
    """Rotate each vector of the first four with its partner in the last four."""
    a, b = v
    t0, t1 = load(tangents, row), load(tangents, row + LINE)
    t2, t3 = load(tangents, row + 2 * LINE), load(tangents, row + 3 * LINE)
    return (
        (fma(t0, b[0], a[0]), fma(t1, b[1], a[1]), fma(t2, b[2], a[2]), fma(t3, b[3], a[3])),
        (fnma(t0, a[0], b[0]), fnma(t1, a[1], b[1]), fnma(t2, a[2], b[2]), fnma(t3, a[3], b[3])),
    )


@inline
def _overlap(bra: Any, ket: Any, signs: np.ndarray, row: int, so_far: Any) -> Any:
    """Add `⟨bra| iP |ket⟩` over the same pairs."""
    so_far = fma(load(signs, row), _cross(bra[0][0], bra[1][0], ket[0][0], ket[1][0]), so_far)
    so_far = fma(load(signs, row + LINE), _cross(bra[0][1], bra[1][1], ket[0][1], ket[1][1]), so_far)
    so_far = fma(load(signs, row + 2 * LINE), _cross(bra[0][2], bra[1][2], ket[0][2], ket[1][2]), so_far)
    return fma(load(signs, row + 3 * LINE), _cross(bra[0][3], bra[1][3], ket[0][3], ket[1][3]), so_far)


@inline
def _packed_overlap(v: Any, signs: np.ndarray, row: int, so_far: Any) -> Any:
    a, b = v
    so_far = fma(load(signs, row), crosswise(a[0], b[0]), so_far)
    so_far = fma(load(signs, row + LINE), crosswise(a[1], b[1]), so_far)
    so_far = fma(load(signs, row + 2 * LINE), crosswise(a[2], b[2]), so_far)
    return fma(load(signs, row + 3 * LINE), crosswise(a[3], b[3]), so_far)


@inline
def _cross(bra: Any, bra_partner: Any, ket: Any, ket_partner: Any) -> Any:
    return fnma(bra_partner, ket, multiply(bra, ket_partner))


# As loaded, the two halves are the partners of the third rotation. These rename registers, at no cost, so
# that they are the partners of another. The swaps are their own inverses.


@inline
def _swap_second(v: Any) -> Any:
    return (v[0][0], v[0][1], v[1][0], v[1][1]), (v[0][2], v[0][3], v[1][2], v[1][3])


@inline
def _to_first(v: Any) -> Any:
    return (v[0][0], v[0][2], v[1][0], v[1][2]), (v[0][1], v[0][3], v[1][1], v[1][3])


@inline
def _swap_first_and_second(v: Any) -> Any:
    return (v[0][0], v[1][0], v[0][2], v[1][2]), (v[0][1], v[1][1], v[0][3], v[1][3])


@inline
def forward_pass(ket: np.ndarray, size: int, step: np.void, origin: int, tangents: np.ndarray) -> None:
    flip, z, starts, fixed = _unpack(step, origin)
    place = 0
    while place < size:
        at, rows = _corners(place, flip), _rows(place, z, starts)
        for half in range(0, LINE, LANES):
            v = _turn(_to_first(_load(ket, at, half)), tangents, rows[0] + half)
            v = _turn(_swap_first_and_second(v), tangents, rows[1] + half)
            _store(ket, at, half, _turn(_swap_second(v), tangents, rows[2] + half))
        place = (place | fixed) + 1 & ~fixed


@inline
def backward_pass(
    bra: np.ndarray, ket: np.ndarray, size: int, step: np.void, origin: int, tangents: np.ndarray, signs: np.ndarray
) -> tuple[float, float, float]:
    """Undo the rotations on both vectors, given tangents of the opposite angles, and read `⟨bra|iP|ket⟩`."""
    flip, z, starts, fixed = _unpack(step, origin)
    first = second = third = splat(ket, 0.0)
    place = 0
    while place < size:
        at, rows = _corners(place, flip), _rows(place, z, starts)
        for half in range(0, LINE, LANES):
            u, v = _load(bra, at, half), _load(ket, at, half)
            third = _overlap(u, v, signs, rows[2] + half, third)
            u, v = _swap_second(_turn(u, tangents, rows[2] + half)), _swap_second(_turn(v, tangents, rows[2] + half))
            second = _overlap(u, v, signs, rows[1] + half, second)
            u = _swap_first_and_second(_turn(u, tangents, rows[1] + half))
            v = _swap_first_and_second(_turn(v, tangents, rows[1] + half))
            first = _overlap(u, v, signs, rows[0] + half, first)
            _store(bra, at, half, _swap_second(_swap_first_and_second(_turn(u, tangents, rows[0] + half))))
            _store(ket, at, half, _swap_second(_swap_first_and_second(_turn(v, tangents, rows[0] + half))))
        place = (place | fixed) + 1 & ~fixed
    return total(first), total(second), total(third)


@inline
def packed_pass(
    both: np.ndarray, size: int, step: np.void, origin: int, tangents: np.ndarray, signs: np.ndarray
) -> tuple[float, float, float]:
    """`backward_pass` on a packed buffer."""
    flip, z, starts, fixed = _unpack(step, origin)
    first = second = third = splat(both, 0.0)
    place = 0
    while place < size:
        at, rows = _corners(place, flip), _rows(place, z, starts)
        for half in range(0, LINE, LANES):
            v = _load(both, at, half)
            third = _packed_overlap(v, signs, rows[2] + half, third)
            v = _swap_second(_turn(v, tangents, rows[2] + half))
            second = _packed_overlap(v, signs, rows[1] + half, second)
            v = _swap_first_and_second(_turn(v, tangents, rows[1] + half))
            first = _packed_overlap(v, signs, rows[0] + half, first)
            _store(both, at, half, _swap_second(_swap_first_and_second(_turn(v, tangents, rows[0] + half))))
        place = (place | fixed) + 1 & ~fixed
    return total(first), total(second), total(third)


@inline
def overlap_pass(
    bra: np.ndarray, ket: np.ndarray, size: int, step: np.void, origin: int, signs: np.ndarray
) -> tuple[float, float, float]:
    flip, z, starts, fixed = _unpack(step, origin)
    first = second = third = splat(ket, 0.0)
    place = 0
    while place < size:
        at, rows = _corners(place, flip), _rows(place, z, starts)
        for half in range(0, LINE, LANES):
            u, v = _load(bra, at, half), _load(ket, at, half)
            third = _overlap(u, v, signs, rows[2] + half, third)
            second = _overlap(_swap_second(u), _swap_second(v), signs, rows[1] + half, second)
            first = _overlap(_to_first(u), _to_first(v), signs, rows[0] + half, first)
        place = (place | fixed) + 1 & ~fixed
    return total(first), total(second), total(third)
