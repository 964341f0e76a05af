"""What one angle of an ansatz rotates about."""

from dataclasses import dataclass

from liepool.algebra.pauli import PauliString

# CNOTs and their depth in the published circuits, by the number of conditions: a single excitation, a
# one-parameter coupled exchange, a double excitation.
_EXCITATION_COSTS = {1: (2, 2), 2: (9, 7), 3: (13, 11)}


@dataclass(frozen=True, slots=True)
class Generator:
    """`G = P · Π (1 + (−1)^parity · Z_mask) / 2`, applied as `exp(+i·angle·G)`.

    Without conditions this is a Pauli rotation. With them it turns only the basis states that have the
    given parities, which describes qubit excitations and coupled exchanges. Each mask commutes with `P`.
    """

    string: PauliString
    conditions: tuple[tuple[int, int], ...] = ()
    joined: bool = False
    """Part of the same circuit as the excitation before it, as in a multi-parameter coupled exchange."""

    @property
    def cnots(self) -> int:
        if self.joined:
            return 0
        return _EXCITATION_COSTS[len(self.conditions)][0] if self.conditions else 2 * (self.string.weight - 1)

    @property
    def cnot_depth(self) -> int:
        """A Pauli rotation gathers its parity along a balanced tree, and undoes that."""
        if self.joined:
            return 0
        if self.conditions:
            return _EXCITATION_COSTS[len(self.conditions)][1]
        return 2 * (self.string.weight - 1).bit_length()

    @property
    def support(self) -> int:
        return self.string.x | self.string.z

    def terms(self) -> list[tuple[PauliString, float]]:
        """`G` as a sum of commuting strings."""
        terms = [(self.string, 1.0)]
        for z, parity in self.conditions:
            halves = [(string, coefficient / 2) for string, coefficient in terms]
            terms = list(halves)
            for string, coefficient in halves:
                product = string * PauliString(string.qubits, 0, z)
                # A string is i^(Y count) · X^x · Z^z, and the mask changes the count by an even number.
                sign = (-1) ** ((parity + (string.y_count - product.y_count) // 2) & 1)
                terms.append((product, sign * coefficient))
        return terms
