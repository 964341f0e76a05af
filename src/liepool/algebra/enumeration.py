"""Listing a whole algebra or group, and the earlier tests of completeness that rest on that (the paper's Table 1)."""

from liepool.algebra import f2
from liepool.algebra.anticommutation import components, gamma_rows
from liepool.algebra.classification import classify
from liepool.algebra.pauli import PauliString, Strings, as_strings
from liepool.algebra.tapering import Tapering

SIZE_LIMIT = 2**20


def lie_closure(strings: Strings, limit: int = SIZE_LIMIT) -> set[PauliString]:
    """List the strings that nested brackets `[P, [Q, …]]` reach.

    Args:
        strings: Pauli strings of one length, as text or as `PauliString`.
        limit: The most elements to list. Beyond it, a `ValueError` is raised at once.

    Returns:
        The strings, without phases.
    """
    generators = as_strings(strings)
    _guard("Lie closure", classify(generators).dimension, limit)
    vectors_and_duals = [(string.vector, string.dual) for string in generators]
    found = {vector for vector, _ in vectors_and_duals}
    frontier = set(found)
    while frontier:
        frontier = {v ^ g for v in frontier for g, dual in vectors_and_duals if f2.parity(v & dual)} - found
        found |= frontier
    return {PauliString.from_vector(generators[0].qubits, vector) for vector in found}


def product_group(strings: Strings, limit: int = SIZE_LIMIT) -> set[PauliString]:
    """List the products of the strings.

    Args:
        strings: Pauli strings of one length, as text or as `PauliString`.
        limit: The most elements to list. Beyond it, a `ValueError` is raised at once.

    Returns:
        The strings, without phases.
    """
    generators = as_strings(strings)
    basis = f2.Span(string.vector for string in generators).independent
    _guard("product group", 2 ** len(basis), limit)
    group = [PauliString(string.qubits, 0, 0) for string in generators[:1]]
    for i in basis:
        group += [element * generators[i] for element in group]
    return set(group)


def _guard(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(
            f"the {what} has about 2^{size.bit_length() - 1} elements, above the limit of {limit:,}; "
            "classify() gives the dimension and membership without listing them"
        )


def closure_check(strings: Strings, symmetries: Strings = ()) -> bool:
    """Test completeness by counting the Lie closure (Tang and others). It is exact, but exponential.

    Args:
        strings: Pauli strings of one length, as text or as `PauliString`.
        symmetries: The Z-strings that the target commutes with.

    Returns:
        Whether the pool passes.
    """
    tapered, m = _tapered(strings, symmetries)
    return len(lie_closure(tapered)) == 2**m * (2**m - 1) // 2


def product_group_check(strings: Strings, symmetries: Strings = ()) -> bool:
    """Test completeness by counting the product group of an inseparable pool (Shkolnikov and others).

    It is exponential, and it passes free fermions.

    Args:
        strings: Pauli strings of one length, as text or as `PauliString`.
        symmetries: The Z-strings that the target commutes with.

    Returns:
        Whether the pool passes.
    """
    tapered, m = _tapered(strings, symmetries)
    return len(product_group(tapered)) == 4**m and len(components(gamma_rows(tapered))) == 1


def greedy_check(strings: Strings, symmetries: Strings = ()) -> bool:
    """Test completeness by counting the strings that are no product of earlier ones (Sapova and Fedorov).

    It is polynomial, but it also passes pools that fall apart.

    Args:
        strings: Pauli strings of one length, as text or as `PauliString`.
        symmetries: The Z-strings that the target commutes with.

    Returns:
        Whether the pool passes.
    """
    tapered, m = _tapered(strings, symmetries)
    return f2.rank(string.vector for string in tapered) == 2 * m


def _tapered(strings: Strings, symmetries: Strings) -> tuple[list[PauliString], int]:
    parsed = as_strings(strings)
    if not parsed or not all(string.has_odd_y for string in parsed):
        raise ValueError("these checks need strings, each with an odd number of Y")
    tapering = Tapering.of(parsed[0].qubits, [symmetry.z for symmetry in as_strings(symmetries)])
    return [tapering.taper(string) for string in parsed], tapering.sector_qubits
