"""The earlier tests of completeness that the paper's Table 1 lists, for comparison.

Each takes odd-Y strings and the Z-strings that they keep, and asks whether they generate so(2^m) in a sector.
"""

from liepool.algebra import f2
from liepool.algebra.anticommutation import components, gamma_rows
from liepool.algebra.enumeration import lie_closure, product_group
from liepool.algebra.pauli import PauliString, Strings, as_strings
from liepool.algebra.tapering import Tapering


def closure_check(strings: Strings, symmetries: Strings = ()) -> bool:
    """Count the Lie closure (Tang and others). Exact, but exponential."""
    tapered, m = _tapered(strings, symmetries)
    return len(lie_closure(tapered)) == 2**m * (2**m - 1) // 2


def product_group_check(strings: Strings, symmetries: Strings = ()) -> bool:
    """Count the product group, and ask that the pool be inseparable (Shkolnikov and others).

    Exponential, and it passes free fermions.
    """
    tapered, m = _tapered(strings, symmetries)
    return len(product_group(tapered)) == 4**m and len(components(gamma_rows(tapered))) == 1


def greedy_check(strings: Strings, symmetries: Strings = ()) -> bool:
    """Keep each string that is no product of earlier ones, and count (Sapova and Fedorov).

    Polynomial, but it also passes pools that fall apart.
    """
    tapered, m = _tapered(strings, symmetries)
    return f2.rank(string.vector for string in tapered) == 2 * m


def _tapered(strings: Strings, symmetries: Strings) -> tuple[list[PauliString], int]:
    parsed = as_strings(strings)
    if not parsed or not all(string.has_odd_y for string in parsed):
        raise ValueError("these checks need strings, each with an odd number of Y")
    tapering = Tapering.of(parsed[0].qubits, [symmetry.z for symmetry in as_strings(symmetries)])
    return [tapering.taper(string) for string in parsed], tapering.sector_qubits
