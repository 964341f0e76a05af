"""A comment in a configuration's terms or atoms lasts to the end of its line, past any semicolon."""

from liepool.campaign.config import MoleculeEntry
from liepool.campaign.jobs import geometries_of
from liepool.problems.pauli_file import parse_pauli_sum


def text_of(**entry):
    (geometry,) = geometries_of("m", "m", MoleculeEntry(**entry), "config.yaml")
    return geometry.text


def test_terms():
    text = text_of(terms="# qubits: 3\n-1 Z0 Z1  # was; -2 Z0 Z1\n-0.5 X0; -0.5 X1\n# -5 Z0; -5 Z1\n")
    terms = parse_pauli_sum(text, "terms").terms()
    assert {str(string): value for string, value in terms.items()} == {"ZZI": -1, "XII": -0.5, "IXI": -0.5}


def test_atoms():
    commented = text_of(atoms="H 0 0 0; H 0 0 1  # later; H 0 0 2\n# H 0 0 3; H 0 0 4\n")
    assert commented == text_of(atoms="H 0 0 0; H 0 0 1")
