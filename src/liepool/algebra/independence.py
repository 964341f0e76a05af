"""Whether a set holds a string that it could do without."""

from collections.abc import Iterator, Sequence

from liepool.algebra import f2
from liepool.algebra.anticommutation import connected_parts, gamma_rows, quadratic_form
from liepool.algebra.classification import classify, generating_subset
from liepool.algebra.pauli import PauliString, Strings, as_strings


def is_bracket_independent(strings: Strings) -> bool:
    """Test whether each string adds to the Lie algebra of the others.

    Args:
        strings: Pauli strings of one length, as text or as `PauliString`.

    Returns:
        True if no string is a nested bracket of the others.
    """
    parsed = as_strings(strings)
    if len(generating_subset(parsed)) < len(parsed):
        return False
    return all(next(_redundant(part), None) is None for part in connected_parts(parsed) if len(part) > 1)


def leave_one_out(strings: Strings) -> list[int]:
    """Classify the strings without each one in turn. In a minimal set, every such algebra falls short.

    Args:
        strings: Pauli strings of one length, as text or as `PauliString`.

    Returns:
        The dimension without each string.
    """
    parsed = as_strings(strings)
    return [classify(parsed[:i] + parsed[i + 1 :]).dimension for i in range(len(parsed))]


def _redundant(strings: Sequence[PauliString]) -> Iterator[int]:
    # A bracket of others has Q = 1, so with them it forms a product equal to the identity with Q = 0.
    # Q is linear on such products, and only the strings in its kernel need the full test.
    rows = gamma_rows(strings)
    suspects, odd = 0, None
    for dependency in f2.Span(string.vector for string in strings).dependencies:
        if not quadratic_form(rows, dependency):
            suspects |= dependency
        elif odd is None:
            odd = dependency
        else:
            suspects |= dependency ^ odd
    for i in f2.set_bits(suspects):
        if strings[i] in classify([*strings[:i], *strings[i + 1 :]]):
            yield i
