"""The Lie closure and the product group, element by element. Both are exponential, so both are guarded."""

from liepool.algebra import f2
from liepool.algebra.classification import classify
from liepool.algebra.pauli import PauliString, Strings, as_strings

SIZE_LIMIT = 2**20


def lie_closure(strings: Strings, limit: int = SIZE_LIMIT) -> set[PauliString]:
    """Every string that nested brackets reach. Refuses at once if there are more than `limit`."""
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
    """Every product of the strings, up to phase. Refuses at once if there are more than `limit`."""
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
