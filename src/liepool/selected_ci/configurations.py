"""Configurations: the determinants that fill the orbitals alike, and differ in the spins of their lone electrons.

A space of whole configurations is closed under S², so the eigenstates of H in it have a pure spin.
"""

import itertools
import math

import numpy as np

from liepool.algebra import f2
from liepool.chemistry.integrals import Integrals
from liepool.simulators.selected.table import keys_of

_ALPHA = 0x5555555555555555


def best_configurations(integrals: Integrals, states: np.ndarray, merits: np.ndarray, count: int) -> np.ndarray:
    """About `count` determinants: those of the configurations with the highest mean merit. At least one is taken.

    A determinant that is not among the `states` has a merit of zero.
    """
    all_beta = _with_lone_electrons_down(states)
    _, first, members = np.unique(keys_of(all_beta, integrals.qubits), return_index=True, return_inverse=True)
    shapes = all_beta[first]
    sizes = _sizes(integrals)[_lone_counts(shapes)]
    order = np.argsort(-np.bincount(members, merits) / sizes, kind="stable")
    taken = np.searchsorted(np.cumsum(sizes[order]), count, "right")
    return _determinants_of(integrals, shapes[order[: max(1, taken)]])


def _determinants_of(integrals: Integrals, shapes: np.ndarray) -> np.ndarray:
    """Turn up as many lone electrons as the molecule's Sz asks for, in every way."""
    turns = f2.words([0b11 << 2 * orbital for orbital in range(integrals.orbitals)], integrals.qubits)
    counts, found = _lone_counts(shapes), []
    for lone in np.unique(counts).tolist():
        own = shapes[counts == lone]
        bits = np.unpackbits(own.view(np.uint8), axis=1, bitorder="little")
        orbitals = np.nonzero(bits[:, 0::2] != bits[:, 1::2])[1].reshape(len(own), lone)
        for up in itertools.combinations(range(lone), _lone_alpha(integrals, lone)):
            found.append(own ^ np.bitwise_xor.reduce(turns[orbitals[:, list(up)]], axis=1))
    return np.concatenate(found)


def _sizes(integrals: Integrals) -> np.ndarray:
    """The determinants of a configuration, by its number of lone electrons."""
    return np.array([float(math.comb(lone, _lone_alpha(integrals, lone))) for lone in range(integrals.orbitals + 1)])


def _lone_alpha(integrals: Integrals, lone: int) -> int:
    return (lone + integrals.alpha - integrals.beta) // 2


def _lone_counts(states: np.ndarray) -> np.ndarray:
    return np.bitwise_count((states ^ states >> 1) & _ALPHA).sum(axis=1, dtype=np.int64)


def _with_lone_electrons_down(states: np.ndarray) -> np.ndarray:
    lone_alpha = states & ~(states >> 1) & _ALPHA
    return states ^ (lone_alpha | lone_alpha << 1)
