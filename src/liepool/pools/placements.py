"""Where a string has its Ys, and the pools that a method draws from in turn, which differ in that."""

from collections.abc import Sequence

import numpy as np

from liepool.algebra import f2
from liepool.algebra.pauli import PauliString
from liepool.pools.core import completing_strings
from liepool.pools.target import Target
from liepool.system.progress import stage

PERIOD = 8


def y_placements(string: PauliString) -> Sequence[PauliString]:
    """The strings that differ from this one in which flipped qubits have Y: 2 for a single, 8 for a double.

    It comes first itself. A string that flips more than four qubits is no excitation, and has no others.
    """
    return [y_placement(string, number) for number in range(placement_count(string))]


def placement_count(string: PauliString) -> int:
    flipped = string.x.bit_count()
    return 1 << flipped - 1 if 0 < flipped <= 4 else 1


def y_placement(string: PauliString, number: int) -> PauliString:
    """Each bit of `number` swaps X and Y on the first flipped qubit and on one of the others."""
    first = string.x & -string.x
    swaps = [first | 1 << q for q in f2.set_bits(string.x ^ first)]
    return PauliString(string.qubits, string.x, string.z ^ f2.combine(swaps, number))


def chain_variants(string: PauliString) -> list[PauliString]:
    """The string with its Z letters, without them, and with only those of its lower or of its upper chain."""
    flipped = list(f2.set_bits(string.x))
    lower = (1 << flipped[1]) - 1 if len(flipped) == 4 else 0
    kept = dict.fromkeys(string.z & (string.x | part) for part in (-1, 0, lower, ~lower))
    return [PauliString(string.qubits, string.x, z) for z in kept]


@stage("completing the Y placements")
def y_cycle(strings: Sequence[PauliString], seed: int, count: int = PERIOD) -> list[list[PauliString]]:
    """Up to eight pools, `strings` first, in which each string walks through its own shuffled Y placements.

    Other placements can generate less. So if `strings` is complete for the symmetries that it keeps, each
    of the others is completed too.
    """
    generator = np.random.default_rng([seed, 1])
    walks = [
        [first, *(rest[k] for k in generator.permutation(len(rest)))] for first, *rest in map(y_placements, strings)
    ]
    pools = [list(dict.fromkeys(walk[turn % len(walk)] for walk in walks)) for turn in range(1, min(count, PERIOD))]
    if pools and strings and (target := Target.kept_by(strings, strings[0].qubits)).is_generated_by(strings):
        lightest = sorted(strings, key=lambda string: string.weight)
        pools = [pool + completing_strings(pool, target, lightest, seed) for pool in pools]
    return [list(strings), *pools]
