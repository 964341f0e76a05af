"""How to get from a file to a problem, and how to say in a line what it is."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, Literal

from pydantic import field_validator

from liepool.chemistry.options import MoleculeOptions

ExactMethod = Literal["auto", "fci", "selected-ci"]


class SourceOptions(MoleculeOptions):
    reference: str | None = None
    """The basis state to start from, such as 0101, with qubit 0 on the left. For sums of Pauli strings only."""
    qiskit_order: bool = False
    """In the dense strings of a Hamiltonian or a pool, the rightmost letter is qubit 0."""

    @field_validator("reference", mode="before")
    @classmethod
    def _bits(cls, given: Any) -> Any:
        if given is None:
            return None
        bits = re.sub(r"[\s,_|>⟩]", "", "".join(map(str, given))) if isinstance(given, Iterable) else ""
        if not re.fullmatch("[01]+", bits):
            raise ValueError("should be text with a 0 or a 1 for each qubit, such as '0101', with qubit 0 on the left")
        return bits


def is_molecule(description: Mapping[str, Any]) -> bool:
    return "terms" not in description


def unit_of(description: Mapping[str, Any]) -> str:
    """What follows an energy. A sum of Pauli strings is in whatever unit its author chose."""
    return " Ha" if is_molecule(description) else ""


def format_energy(energy: float) -> str:
    """With eight decimals, and with an exponent where those would hide a small one."""
    return f"{energy:.8e}" if 0 < abs(energy) < 1e-2 else f"{energy:.8f}"


def describe_source(description: Mapping[str, Any]) -> str:
    """One line, from the `description` of a molecule or a sum."""
    state = [f"{key} {description[key]}" for key in ("irrep", "root") if description.get(key)]
    if not is_molecule(description):
        size = f"{description['terms']:,} Pauli strings on {description['qubits']} qubits"
        return ", ".join([description["source"], size, *state])
    parts = [description["source"]]
    if description["formula"]:
        parts = [f"{description['formula']} in {description['basis']}", f"charge {description['charge']}"]
    if description.get("ecp"):
        parts.insert(1, f"core potential {description['ecp']}")
    active = f"{description['active_electrons']} electrons in {description['active_orbitals']} orbitals"
    if description.get("active_numbers"):
        active += f" ({', '.join(map(str, description['active_numbers']))})"
    frozen = [f"{description['frozen_core']} frozen"] if description["frozen_core"] else []
    return ", ".join([*parts, f"spin {description['spin']}", *state, active, *frozen])


def active_electrons(description: Mapping[str, Any]) -> tuple[int, int]:
    """Alpha and beta, from the `description` of a molecule or a sum."""
    electrons, spin = description.get("active_electrons", 0), description.get("spin", 0)
    return (electrons + spin) // 2, (electrons - spin) // 2
