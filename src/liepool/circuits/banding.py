"""An order of the qubits in which those that share a block stand close together: reverse Cuthill-McKee."""

from collections.abc import Callable

import numpy as np

Banding = Callable[[np.ndarray], list[int]]
"""From a symmetric matrix that is not zero where two qubits share a block, to the qubits in their order."""


def banded_order(together: np.ndarray) -> list[int]:
    """A breadth-first search, reversed. Qubits with fewer partners come first, and of equals the lower number."""
    partners = [np.flatnonzero(row).tolist() for row in together]

    def rank(qubit: int) -> tuple[int, int]:
        return len(partners[qubit]), qubit

    order: list[int] = []
    unseen = set(range(len(partners)))
    while unseen:
        queue = [min(unseen, key=rank)]
        unseen.remove(queue[0])
        for qubit in queue:
            found = sorted(unseen.intersection(partners[qubit]), key=rank)
            unseen.difference_update(found)
            queue.extend(found)
        order += queue
    return order[::-1]


def banded_by_scipy(together: np.ndarray) -> list[int]:
    """Only to find the routes of runs that version 0.3 stored. SciPy's sort breaks ties as the processor does."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    return reverse_cuthill_mckee(csr_array(together), symmetric_mode=True).tolist()
