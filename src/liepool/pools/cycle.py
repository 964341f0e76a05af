"""The pools that a solver draws from, layer after layer or step after step."""

from collections.abc import Sequence

import numpy as np

from liepool.algebra.pauli import PauliString
from liepool.pools.completion import completing_strings
from liepool.pools.excitations import y_placements
from liepool.pools.target import Target
from liepool.system.progress import stage

PERIOD = 8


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
