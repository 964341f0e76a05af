"""The Clifford circuit after which a group of commuting strings are all strings of Z."""

from collections.abc import Sequence

from liepool.algebra import f2
from liepool.algebra.block import Rotation
from liepool.algebra.pauli import signed_product
from liepool.circuits.clifford import TO_Z, Gate, Tableau, conjugated, elementary
from liepool.circuits.coupling import Graph
from liepool.circuits.on_graph import on_edges
from liepool.circuits.skeletons import ANTICOMMUTING, Link


def basis_change(terms: Sequence[Rotation], graph: Graph | None = None) -> tuple[list[Gate], list[Rotation]]:
    """Its gates, on the graph's sites if there is one, and what the terms become.

    A qubit is *settled* once all strings have the same letter or none there. While some are not, the string on
    the fewest of those is gathered on one of them, which settles it. So qubit-wise groups take no CNOT.
    """
    qubits, tableau, gates = terms[0][0].qubits, Tableau([string for string, _ in terms]), []
    x, z = tableau.x, tableau.z

    def apply(more: list[Gate]) -> None:
        gates.extend(more)
        tableau.conjugate(more)

    def distance(first: int, second: int) -> int:
        return graph.distances[first][second] if graph else 1

    while unsettled := [q for q in range(qubits) if x[q] and z[q] and x[q] != z[q]]:
        acting = f2.unpack([x[q] | z[q] for q in unsettled], len(terms))
        weights = acting.sum(axis=0)
        lightest = int((weights + qubits * (weights == 0)).argmin())
        support = [q for q in unsettled if tableau.letter(lightest, q) != "I"]
        while len(support) > 1:
            source = support.pop()
            target = min(support, key=lambda qubit: distance(source, qubit))
            link = Link(
                source, tableau.letter(lightest, source), target, ANTICOMMUTING[tableau.letter(lightest, target)]
            )
            apply([gate for own in (on_edges([link], graph) if graph else [link]) for gate in elementary(own)])
    apply([Gate(name, (q,)) for q in range(qubits) if x[q] for name in TO_Z["Y" if z[q] else "X"]])
    return gates, tableau.terms(qubits, [value for _, value in terms])


def measured_symmetries(symmetries: Sequence[Rotation], gates: Sequence[Gate]) -> list[Rotation]:
    """A basis of the products of the symmetries that are strings of Z after these gates, each with its eigenvalue."""
    after = conjugated(symmetries, gates)
    selections = f2.Span(string.x for string, _ in after).dependencies
    return [signed_product([after[k] for k in f2.set_bits(selection)]) for selection in selections]
