"""Whether the rotations of a pool take any real state of a sector to any other.

A string that breaks a symmetry, or has an even number of Y, moves such a state straight out of the sector's real
states. So only the other members of the algebra count, but a bracket of two strings that leave can be one of them.
docs/completeness.md gives the argument.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from liepool.algebra import f2
from liepool.algebra.anticommutation import connected_parts, gamma_rows
from liepool.algebra.classification import generating_subset, root_edges
from liepool.algebra.enumeration import lie_closure
from liepool.algebra.pauli import PauliString
from liepool.algebra.tapering import Tapering

_MOST_FREE_FERMIONIC_QUBITS = 4  # Spin(9) reaches all states of four qubits, and free fermions get no further.


def reaches_all_states(strings: Sequence[PauliString], tapering: Tapering) -> bool:
    """Where commuting groups together reach all of a sphere, one of them does so alone."""
    if not tapering.sector_qubits:
        return True
    return any(_connected_reach(part, tapering) for part in connected_parts(generating_subset(strings)))


def _connected_reach(strings: Sequence[PauliString], tapering: Tapering) -> bool:
    edges = root_edges(gamma_rows(strings)) if len(strings) > 1 else [0b11]
    if edges:
        return _free_fermions_reach(strings, edges, tapering)
    return _interacting_reach(strings, tapering)


def _interacting_reach(strings: Sequence[PauliString], tapering: Tapering) -> bool:
    """Their algebra has every product with no fault and an odd number of Y, unless it commutes with all of them."""
    m = tapering.sector_qubits
    faultless = f2.Span(_faults(string, tapering) for string in strings).dependencies
    rows = gamma_rows(strings)
    if not any(f2.combine(rows, selection) for selection in faultless):
        return False
    products = _tapered_products(strings, faultless, tapering)
    conserved = f2.null_space([product.dual for product in products], 2 * m)
    # A conserved string with an even number of Y has an expectation value, which no rotation changes.
    # Three independent strings always have such a product.
    if len(conserved) > 2:
        return False
    vectors = [f2.combine(conserved, selection) for selection in range(1, 2 ** len(conserved))]
    return all(PauliString.from_vector(m, vector).has_odd_y for vector in vectors)


def _free_fermions_reach(strings: Sequence[PauliString], edges: Sequence[int], tapering: Tapering) -> bool:
    """Their algebra has the products whose edges sum to two vertices: a path, with any loops."""
    m = tapering.sector_qubits
    if m > _MOST_FREE_FERMIONIC_QUBITS:
        return False
    vertices = max(edges).bit_length()
    span = f2.Span(edge | _faults(string, tapering) << vertices for string, edge in zip(strings, edges, strict=True))
    solutions = (span.solve(1 << a | 1 << b) for a, b in itertools.combinations(range(vertices), 2))
    paths = _tapered_products(strings, [selection for selection in solutions if selection], tapering)
    loops = _tapered_products(strings, span.dependencies, tapering)
    members = paths | {path * loop for path in paths for loop in loops}
    return _tangent_rank(list(members), m) == 2**m - 1


def _faults(string: PauliString, tapering: Tapering) -> int:
    """A bit for an even number of Y, and one for each broken symmetry. A bracket has the sum of its strings' faults."""
    faults = [not string.has_odd_y, *(f2.parity(string.x & symmetry) for symmetry in tapering.symmetries)]
    return f2.mask(place for place, is_fault in enumerate(faults) if is_fault)


def _tapered_products(
    strings: Sequence[PauliString], selections: Sequence[int], tapering: Tapering
) -> set[PauliString]:
    vectors = [string.vector for string in strings]
    products = (PauliString.from_vector(tapering.qubits, f2.combine(vectors, selection)) for selection in selections)
    return set(map(tapering.taper, products))


def _tangent_rank(tapered: Sequence[PauliString], m: int) -> int:
    """The rank of {iPψ} over the closure, at a random ψ."""
    state, index = np.random.default_rng(0).normal(size=2**m), np.arange(2**m)
    tangents = [f2.signs(index & p.z) * state[index ^ p.x] for p in lie_closure(tapered)]
    return int(np.linalg.matrix_rank(tangents)) if tangents else 0
