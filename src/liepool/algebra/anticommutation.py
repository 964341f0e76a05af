"""Γ, the matrix that says which strings anticommute, and the paper's operations on it."""

import functools
import operator
from collections.abc import Sequence
from typing import TYPE_CHECKING

from liepool.algebra import f2
from liepool.algebra.pauli import PauliString, Strings, as_strings

if TYPE_CHECKING:
    import galois


def gamma_rows(strings: Sequence[PauliString]) -> list[int]:
    """Γ on packed bits: bit `j` of row `i` is set when strings `i` and `j` anticommute."""
    width = 2 * strings[0].qubits if strings else 0
    return f2.inner_products([s.vector for s in strings], [s.dual for s in strings], width)


def gamma(strings: Strings) -> "galois.FieldArray":
    """Build Γ, where `Γ[j, k]` is 1 if strings j and k anticommute.

    Args:
        strings: Pauli strings of one length, as text or as `PauliString`.

    Returns:
        A square matrix over F2.
    """
    return _matrix(gamma_rows(as_strings(strings)))


def gamma_rank(strings: Strings) -> int:
    """Find the rank of Γ over F2.

    Args:
        strings: Pauli strings of one length, as text or as `PauliString`.

    Returns:
        The rank, which is even.
    """
    parsed = as_strings(strings)
    # A product of other strings adds a row and a column that are sums of others.
    basis = [parsed[i] for i in f2.independent(s.vector for s in parsed)]
    return f2.rank(gamma_rows(basis))


def contract(strings: Strings, source: int, onto: int) -> list[PauliString]:
    """Replace one string by its product with another that it anticommutes with. The Lie closure stays the same.

    Args:
        strings: Pauli strings of one length, as text or as `PauliString`.
        source: The number of the string that stays.
        onto: The number of the string that is replaced.

    Returns:
        The new list.
    """
    contracted = as_strings(strings)
    if not contracted[source].anticommutes(contracted[onto]):
        raise ValueError(f"{contracted[source]} and {contracted[onto]} commute, so they cannot be contracted")
    contracted[onto] *= contracted[source]
    return contracted


def congruence(strings: Strings) -> tuple["galois.FieldArray", int]:
    """Bring Γ to the form `PᵀΓP = J_k ⊕ 0`, where `J_k` has `k/2` diagonal blocks [[0, 1], [1, 0]].

    Args:
        strings: Pauli strings of one length, as text or as `PauliString`.

    Returns:
        The invertible `P`, and the rank `k`.
    """
    pairs, radical = symplectic_basis(gamma_rows(as_strings(strings)))
    columns = [column for pair in pairs for column in pair] + radical
    return _matrix(columns).T, 2 * len(pairs)


def symplectic_basis(rows: Sequence[int]) -> tuple[list[tuple[int, int]], list[int]]:
    """Selections of strings: pairs that anticommute only with each other, and the rest, which commute."""
    # Each open selection is string `i` plus members of finished pairs, kept beside its image under Γ.
    # So its product with anything orthogonal to those pairs is bit `i` of that thing's image.
    unpaired = {i: (1 << i, row) for i, row in enumerate(rows)}
    open_bits = (1 << len(rows)) - 1
    pairs, radical = [], []
    while unpaired:
        last, (first, first_image) = unpaired.popitem()
        open_bits ^= 1 << last
        partner = next(f2.set_bits(first_image & open_bits), None)
        if partner is None:
            radical.append(first)
            continue
        second, second_image = unpaired.pop(partner)
        open_bits ^= 1 << partner
        pairs.append((first, second))
        for i in f2.set_bits(first_image & open_bits):
            selection, image = unpaired[i]
            unpaired[i] = selection ^ second, image ^ second_image
        for i in f2.set_bits(second_image & open_bits):
            selection, image = unpaired[i]
            unpaired[i] = selection ^ first, image ^ first_image
    return pairs, radical


def quadratic_form(rows: Sequence[int], selection: int) -> int:
    """Q: the selected strings plus their anticommuting pairs, mod 2. Every nested bracket has Q = 1."""
    edge_ends = sum((rows[i] & selection).bit_count() for i in f2.set_bits(selection))
    return (selection.bit_count() + edge_ends // 2) & 1


def components(rows: Sequence[int]) -> list[int]:
    """The connected components of the anticommutation graph, each as a selection."""
    found = []
    unseen = (1 << len(rows)) - 1
    while unseen:
        component = frontier = unseen & -unseen
        while frontier:
            neighbours = 0
            for i in f2.set_bits(frontier):
                neighbours |= rows[i]
            frontier = neighbours & ~component
            component |= frontier
        found.append(component)
        unseen &= ~component
    return found


def connected_parts(strings: Sequence[PauliString]) -> list[list[PauliString]]:
    """The components again, as strings, in a time that grows linearly with their number.

    Each string is a product of a basis of them, so it is enough to join each to the members of that basis.
    """
    basis = [strings[i] for i in f2.independent(string.vector for string in strings)]
    rows = (
        f2.inner_products([s.vector for s in strings], [b.dual for b in basis], 2 * strings[0].qubits)
        if basis
        else [0] * len(strings)
    )
    own_bit = {string: 1 << k for k, string in enumerate(basis)}
    links = [row and row | own_bit.get(string, 0) for string, row in zip(strings, rows, strict=True)]
    groups: list[int] = []
    for link in dict.fromkeys(filter(None, links)):
        joined = [group for group in groups if group & link]
        groups = [group for group in groups if not group & link] + [functools.reduce(operator.or_, joined, link)]
    group_of = {bit: group for group in groups for bit in f2.set_bits(group)}
    parts: dict[int, list[PauliString]] = {}
    for position, (string, link) in enumerate(zip(strings, links, strict=True)):
        parts.setdefault(group_of[link.bit_length() - 1] if link else -1 - position, []).append(string)
    return list(parts.values())


def _matrix(rows: Sequence[int]) -> "galois.FieldArray":
    import galois

    return galois.GF2(f2.unpack(rows, len(rows)))
