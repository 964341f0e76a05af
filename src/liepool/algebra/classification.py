"""The Lie algebra that Pauli strings generate, in polynomial time.

The classification is that of Aguilar, Cichy, Eisert and Bittel; docs/completeness.md gives the recipe.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from liepool.algebra import f2
from liepool.algebra.anticommutation import connected_parts, gamma_rows, quadratic_form, symplectic_basis
from liepool.algebra.f2 import mask, set_bits
from liepool.algebra.pauli import PauliString, Strings, as_string, as_strings

Family = Literal["u", "so", "su", "sp"]
_FEW = 100  # Beyond four a qubit. Classifying compares all pairs, which is quicker than thinning out so few.


def root_edges(rows: Sequence[int]) -> list[int] | None:
    """For each string of a connected set, its edge as a mask of two vertices; None if there is no such graph.

    Strings with equal neighbourhoods get the same edge, and a triangle is read as three vertices.
    """
    representative = {row: i for i, row in enumerate(rows)}
    kept = mask(representative.values())
    neighbours = {i: rows[i] & kept for i in set_bits(kept)}

    # The edges at one vertex are a clique. Two adjacent edges and their common neighbours are that
    # clique, but for an edge that closes a triangle, which touches no other common neighbour.
    first = next(iter(neighbours))
    second = next(set_bits(neighbours[first]))
    common = neighbours[first] & neighbours[second]
    closing = [1 << i for i in set_bits(common) if not neighbours[i] & common]
    for left_out in [*closing[:2], 0]:
        if edges := _grow(neighbours, 1 << first | 1 << second | common ^ left_out):
            return [edges[representative[row]] for row in rows]
    return None


def _grow(neighbours: dict[int, int], first_clique: int) -> dict[int, int] | None:
    """One vertex fixes all: the neighbours of an edge that are not at one end are at the other."""
    cliques, known = [first_clique], {first_clique}
    edges = dict.fromkeys(neighbours, 0)
    for vertex, clique in enumerate(cliques):
        for i in set_bits(clique):
            others = clique ^ 1 << i
            edges[i] |= 1 << vertex
            if others & ~neighbours[i] or edges[i].bit_count() > 2:
                return None
            far_end = neighbours[i] ^ others | 1 << i
            if far_end not in known:
                known.add(far_end)
                cliques.append(far_end)
    return edges


@dataclass(frozen=True)
class Summand:
    """`copies` times `family(degree)`: what one connected component of the anticommutation graph generates."""

    family: Family
    degree: int
    copies: int
    free_fermionic: bool
    contains: Callable[[PauliString], bool] = field(repr=False, compare=False)

    @property
    def dimension(self) -> int:
        n = self.degree
        return self.copies * {"u": 1, "so": n * (n - 1) // 2, "su": n * n - 1, "sp": n * (2 * n + 1)}[self.family]


@dataclass(frozen=True)
class LieAlgebra:
    """A direct sum. `string in algebra` says whether nested brackets of the generators reach the string."""

    qubits: int
    summands: tuple[Summand, ...]

    @property
    def dimension(self) -> int:
        return sum(summand.dimension for summand in self.summands)

    @property
    def name(self) -> str:
        """Such as `so(16384)`, `6 × so(3)` or `su(8) ⊕ u(1)`, largest summand first."""
        copies: Counter[str] = Counter()
        for summand in sorted(self.summands, key=lambda s: (-s.dimension // s.copies, s.family)):
            copies[f"{summand.family}({summand.degree})"] += summand.copies
        return " ⊕ ".join(name if n == 1 else f"{n} × {name}" for name, n in copies.items()) or "0"

    def __contains__(self, string: PauliString | str) -> bool:
        parsed = as_string(string)
        if self.summands and parsed.qubits != self.qubits:
            raise ValueError(f"{parsed} has {parsed.qubits} qubits, but the algebra has {self.qubits}")
        return any(summand.contains(parsed) for summand in self.summands)

    def __str__(self) -> str:
        return self.name


def classify(strings: Strings) -> LieAlgebra:
    """Find the Lie algebra that `i·P`, for `P` in `strings`, generates under commutators, in polynomial time.

    Args:
        strings: Pauli strings of one length, as text or as `PauliString`.

    Returns:
        The algebra, with its name, its dimension, and membership by `in`.
    """
    parsed = as_strings(strings)
    return LieAlgebra(parsed[0].qubits if parsed else 0, tuple(_summands(generating_subset(parsed))))


def generating_subset(strings: Sequence[PauliString]) -> list[PauliString]:
    """Those that suffice for the same algebra, in order. Of many, about as many stay as they have directions."""
    distinct = list(dict.fromkeys(strings))
    if not distinct or len(distinct) <= _FEW + 4 * distinct[0].qubits:
        return distinct
    kept = set()
    for part in connected_parts(distinct):
        needed = [part[i] for i in f2.independent(string.vector for string in part)] or part
        if len(needed) < len(part):
            summands = _summands(needed)
            for string in part:
                if not any(summand.contains(string) for summand in summands):
                    needed.append(string)
                    summands = _summands(needed)
        kept.update(needed)
    return [string for string in distinct if string in kept]


def _summands(distinct: Sequence[PauliString]) -> list[Summand]:
    return [_summand(part) for part in connected_parts(distinct)]


def _summand(strings: Sequence[PauliString]) -> Summand:
    if len(strings) == 1:
        return Summand("u", 1, 1, False, lambda string: string == strings[0])
    rows, span = gamma_rows(strings), f2.Span(string.vector for string in strings)
    edges = root_edges(rows)
    return _free_fermions(span, edges) if edges else _interacting(strings, rows, span)


def _free_fermions(span: f2.Span, edges: Sequence[int]) -> Summand:
    """The members are the products along a path: those whose edges sum to two vertices."""
    vertices = max(edges).bit_length()
    # A product equal to the identity commutes with every edge, so its edges sum to no vertex or to all.
    ambiguity = max((f2.combine(edges, dependency) for dependency in span.dependencies), default=0)

    def contains(string: PauliString) -> bool:
        selection = span.solve(string.vector)
        if selection is None:
            return False
        ends = f2.combine(edges, selection)
        return 2 in (ends.bit_count(), (ends ^ ambiguity).bit_count())

    return Summand("so", vertices, 2 ** (span.rank + bool(ambiguity) - (vertices - 1)), True, contains)


def _interacting(strings: Sequence[PauliString], rows: Sequence[int], span: f2.Span) -> Summand:
    """The members are the products with Q = 1 that do not commute with every generator."""
    basis_rows = gamma_rows([strings[i] for i in span.independent])
    pairs, radical = symplectic_basis(basis_rows)
    q_is_free = any(quadratic_form(rows, dependency) for dependency in span.dependencies)

    def contains(string: PauliString) -> bool:
        selection = span.solve(string.vector)
        if selection is None or not f2.combine(rows, selection):
            return False
        return q_is_free or bool(quadratic_form(rows, selection))

    degree, copies = 2 ** len(pairs), 2 ** len(radical)
    if q_is_free:
        return Summand("su", degree, copies, False, contains)
    if any(quadratic_form(basis_rows, selection) for selection in radical):
        return Summand("su", degree, copies // 2, False, contains)
    arf = sum(quadratic_form(basis_rows, a) & quadratic_form(basis_rows, b) for a, b in pairs) & 1
    return Summand("sp" if arf else "so", degree // 2 if arf else degree, copies, False, contains)
