"""Ordering strings so that neighbours flip the same few qubits, which lets a simulator fuse their rotations."""

from collections import Counter
from collections.abc import Sequence

SPAN = 12
"""The dimensions that the flips of one run may span."""


def local_order(flips: Sequence[int]) -> list[int]:
    """Positions in runs of small span. Each run starts with the first that is left, and keeps the given order."""
    left = list(range(len(flips)))
    order: list[int] = []
    while left:
        remainders = {flips[k]: flips[k] for k in left}  # Modulo the span of this run.
        direction = flips[left[0]]
        for _ in range(SPAN):
            pivot = direction & -direction
            remainders = {flip: rest ^ direction if rest & pivot else rest for flip, rest in remainders.items()}
            # The next direction brings in the most flips; of equals, the one nearest to those already in.
            counts = Counter(rest for rest in remainders.values() if rest)
            direction = max(counts, key=lambda rest: (counts[rest], -rest.bit_count()), default=0)
        order += [k for k in left if not remainders[flips[k]]]
        left = [k for k in left if remainders[flips[k]]]
    return order
