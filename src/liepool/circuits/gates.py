"""The gates of a block: its skeleton, with each string rotated where it acts on one qubit alone."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from liepool.algebra import f2
from liepool.algebra.block import Rotation
from liepool.circuits.skeleton import Link, skeleton


class Gate(NamedTuple):
    """By its name in OpenQASM 2."""

    name: str
    qubits: tuple[int, ...]
    angle: float | None = None


class _Signed(NamedTuple):
    """A Pauli string, by the bits of `PauliString`, with its sign."""

    x: int
    z: int
    sign: int = 1


_TO_Z = {"X": ["h"], "Y": ["sdg", "h"], "Z": []}
_TO_X = {"X": [], "Y": ["sdg"], "Z": ["h"]}
_INVERSE = {"h": "h", "s": "sdg", "sdg": "s"}
# The 24 Cliffords of one qubit.
_LOCAL = [
    [*turn, *flip]
    for flip in ([], ["x"], ["y"], ["z"])
    for turn in ([], ["s"], ["h"], ["h", "s"], ["s", "h"], ["h", "s", "h"])
]


def block_gates(rotations: Sequence[Rotation], published: bool = False) -> Iterator[Gate]:
    """For commuting rotations that flip the same qubits and share their Z chain, up to a global phase."""
    first = rotations[0][0]
    differences = [string.z ^ first.z for string, _ in rotations]
    masks = tuple(differences[k] for k in f2.independent(differences))
    y_qubit, links = skeleton(first.x, first.z & ~first.x, masks, published)
    turns = [Gate("s", (q,)) for q in f2.set_bits(first.x & first.z ^ 1 << y_qubit)]
    steps = [turns, *map(_elementary, links)]

    waiting = [(_Signed(string.x, string.z), angle) for string, angle in rotations]
    for step in steps:
        yield from step
        waiting = [(_conjugated(string, step), angle) for string, angle in waiting]
        for string, angle in waiting:
            if (support := string.x | string.z).bit_count() == 1:
                name = "rz" if not string.x else "ry" if string.z else "rx"
                yield Gate(name, (support.bit_length() - 1,), -2 * string.sign * angle)
        waiting = [(string, angle) for string, angle in waiting if (string.x | string.z).bit_count() > 1]
    assert not waiting, "a skeleton visits every string"

    # The walk ends in the first frame, but for Cliffords on single flipped qubits.
    walk = list(itertools.chain(*steps)) if masks else turns
    for qubit in f2.set_bits(first.x):
        axes = [_Signed(1 << qubit, 0), _Signed(0, 1 << qubit)]
        images = [_conjugated(axis, walk) for axis in axes]
        options = ([Gate(name, (qubit,)) for name in names] for names in _LOCAL)
        yield from next(gates for gates in options if [_conjugated(image, gates) for image in images] == axes)


def _elementary(link: Link) -> list[Gate]:
    into = [Gate(name, (link.first,)) for name in _TO_Z[link.first_letter]]
    into += [Gate(name, (link.second,)) for name in _TO_X[link.second_letter]]
    return [*into, Gate("cx", (link.first, link.second)), *(Gate(_INVERSE[g.name], g.qubits) for g in reversed(into))]


def _conjugated(string: _Signed, gates: Sequence[Gate]) -> _Signed:
    """`C P C†`, by the rules of Aaronson and Gottesman."""
    x, z, sign = string
    for name, qubits, _ in gates:
        q, t = qubits[0], qubits[-1]
        x_q, z_q = x >> q & 1, z >> q & 1
        if name == "cx":
            negative = x_q & z >> t & (x >> t ^ z_q ^ 1) & 1
            x, z = x ^ x_q << t, z ^ (z >> t & 1) << q
        elif name == "h":
            negative = x_q & z_q
            x, z = x ^ (x_q ^ z_q) << q, z ^ (x_q ^ z_q) << q
        elif name in ("s", "sdg"):
            negative = x_q & (z_q ^ (name == "sdg"))
            z ^= x_q << q
        else:
            negative = {"x": z_q, "y": x_q ^ z_q, "z": x_q}[name]
        sign = -sign if negative else sign
    return _Signed(x, z, sign)
