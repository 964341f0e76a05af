"""The one file that knows older formats. Its tables are the defaults of their day, and never change.

| format | lacks |
| ------ | ----- |
| 1 | checksums, the molecule's description, which settings were chosen, blocks, the right spin in FCI, and seconds |
| 2 | the summary's `reference`, the simulator and its truncation, since every run was an exact one of a molecule |
| 3 | a run's units, its bound on determinants, and the particle numbers of a sum of Pauli strings |

`fci.json` went from format 2 to 3 together with those, and gained the signature of its problem.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Rotation, rotations_of
from liepool.algebra.pauli import as_bits
from liepool.chemistry.determinants import has_canonical_gap
from liepool.chemistry.fci import is_of_right_spin
from liepool.chemistry.molecule import Molecule
from liepool.chemistry.perturbation import METHODS as APPROXIMATIONS
from liepool.methods.catalogue import METHODS
from liepool.methods.state import State
from liepool.problems.base import Problem, reference_energy
from liepool.problems.molecular import Molecular, as_molecule
from liepool.problems.pauli_matrix import indices_with
from liepool.problems.pauli_sum import PauliSum
from liepool.problems.sources import Source
from liepool.problems.units import AS_GIVEN

_DEFAULTS = {
    "preset": "default",
    "symmetries": "all",
    "z_chains": True,
    "y_placement": "cycled",
    "singles": True,
    "amplitudes": "mp2",
    "integral_threshold": 0.0,
    "amplitude_threshold": 0.0,
    "contents": "full",
    "pool_size": None,
    "seed": 0,
    "target_error": None,
    "max_evaluations": None,
    "max_parameters": 4000,
    "tolerance": 1e-6,
    "selection": "gradient",
    "growth": 0.0,
    "tetris": False,
    "inner_iterations": 6,
    "recycle_hessian": True,
    "prune": True,
    "kicks": 4,
    "method": None,
    "batch": 10,
    "layers": 5,
}
_UNSAID = {
    "skip_fci": False,
    "any_spin": True,
    "spin_penalty": 0.0,
    "orbitals": "canonical",
    "optimise_orbitals": False,
}
_PLAIN = {"prune": False, "kicks": 0}
_PAPER_POOL = {"symmetries": "spin", "z_chains": False, "y_placement": "fixed", "singles": False, "amplitudes": "vqe"}
_IMPLIED: dict[tuple[str, Any], dict[str, Any]] = {
    ("preset", "paper"): _PAPER_POOL | _PLAIN | {"inner_iterations": 40, "recycle_hessian": False},
    ("method", "qeb-adapt"): _PLAIN | {"batch": 1},
    ("method", "ceo-adapt"): _PLAIN
    | {"batch": 10_000, "tetris": True, "recycle_hessian": True, "inner_iterations": 200},
    ("selection", "gain"): {"batch": 1, "growth": 0.03, "prune": True, "recycle_hessian": True},
}


def upgraded_record(stored: dict[str, Any]) -> dict[str, Any]:
    """Format 1 does not say which settings were chosen: they are those that differ from the defaults of its day."""
    inputs = stored.get("inputs")
    if stored["format"] > 1 or not isinstance(inputs, dict):
        return stored
    defaults = _DEFAULTS | ({"y_placement": "fixed"} if inputs.get("pool") else {})
    for (key, choice), consequences in _IMPLIED.items():
        if inputs.get(key) == choice:
            defaults |= consequences
    chosen = [key for key, default in defaults.items() if inputs.get(key, default) != default]
    if "method" not in inputs:
        return stored | {"chosen": chosen}
    return stored | {"chosen": chosen, "inputs": inputs | _UNSAID, "spin_weight": 0.0}


def upgraded_checkpoint(header: dict[str, Any]) -> dict[str, Any]:
    """Format 1 lists each angle by itself, with (mask, parity) pairs and whether it joins the one before."""
    if header["format"] < 4:
        header = header | {"units": AS_GIVEN, "is_cramped": False}
    if header["format"] > 1:
        return header
    blocks: list[list[Any]] = []
    for qubits, x, z, conditions, joined in header["generators"]:
        own_class = sum(parity << k for k, (_, parity) in enumerate(conditions))
        if joined:
            blocks[-1][-1].append(own_class)
        else:
            blocks.append([qubits, x, z, [mask for mask, _ in conditions], [own_class]])
    return header | {"generators": blocks, "places": [], "seconds": 0.0, "extensions": 0}


def upgraded_energies(stored: dict[str, Any], problem: Problem, vector: np.ndarray | None) -> dict[str, Any] | None:
    """Of `fci.json`. None if it is outdated: format 1 knew only the lowest state of any spin, from one reference."""
    if vector is None:
        # Format 2 gave these whatever the orbitals were.
        holds = isinstance(problem, Molecular) and has_canonical_gap(problem.integrals)
        return {key: value for key, value in stored.items() if holds or key not in APPROXIMATIONS}
    if stored["format"] == 2 and isinstance(problem, PauliSum):
        return stored if _is_exact_for(stored, problem, vector) else None
    if stored["format"] > 1:
        return stored
    if stored["sector_energy"] - stored["fci_energy"] > 1e-7:
        return None
    is_ours = abs(stored["hf_energy"] - reference_energy(problem)) <= 1e-8
    if is_ours and not is_of_right_spin(vector, as_molecule(problem, "format 1").integrals):
        return None
    return stored | {"any_spin_energy": stored["fci_energy"], "any_spin_sector_energy": stored["sector_energy"]}


def _is_exact_for(stored: dict[str, Any], problem: PauliSum, vector: np.ndarray) -> bool:
    """Format 2 has the lowest state of any particle numbers."""
    if len(vector) != 1 << problem.tapering.sector_qubits:
        return False
    held = vector[indices_with(problem.particles, problem.tapering, problem.reference)]
    return bool(held @ held > 1e-6)


def as_it_began(problem: Problem, description: Mapping[str, Any]) -> Problem:
    """For a run of format 3. A reference that liepool chose then said nothing of the particle numbers to aim at."""
    if isinstance(problem, PauliSum) and not description.get("reference"):
        return problem.without_particles()
    return problem


def has_wrong_exact_energy(summary: Mapping[str, Any], energies: Mapping[str, float | None]) -> bool:
    """Format 3 could measure a sum against other particle numbers, or against the best state of a search."""
    if summary.get("format") != 3 or summary["alpha_electrons"] is not None or summary["settings"].get("exact_energy"):
        return False
    before, now = summary["fci_energy"], energies.get("fci_energy")
    if before is None or not energies:
        return False
    return now is None or not np.isclose(before, now, rtol=1e-7, atol=0)


def reference_of(summary: dict[str, Any]) -> str:
    if summary.get("reference"):
        return str(summary["reference"])
    filled = [*range(0, 2 * summary["alpha_electrons"], 2), *range(1, 2 * summary["beta_electrons"], 2)]
    return as_bits(f2.mask(filled), summary["qubits"])


def block_sizes(summary: dict[str, Any], rows: Sequence[Rotation]) -> list[int]:
    """Format 1 does not list them: there a block is one string, or all neighbours that flip the same qubits."""
    if "block_sizes" in summary:
        return list(summary["block_sizes"])
    if METHODS[summary["settings"]["method"]].pool == "strings":
        return [1] * len(rows)
    return [len(list(block)) for _, block in itertools.groupby(rows, key=lambda row: row[0].x)]


def is_whole_ansatz(summary: dict[str, Any], rows: list[Rotation], state: State | None) -> bool:
    """Without a checksum. The final checkpoint knows the ansatz, and failing that the summary knows its length."""
    if state:
        one_by_one = [replace(block, classes=(c,)) for block in state.generators for c in block.classes]
        return rows == list(itertools.chain(*rotations_of(one_by_one, state.angles.tolist())))
    if METHODS[summary["settings"]["method"]].pool == "excitations":
        rows = [(string, angle) for string, angle in rows if string.z == string.x & -string.x]  # One an excitation.
    return bool(len(rows) == summary["parameters"])


def is_same_molecule(source: Source, fingerprint: str, stored: Problem) -> bool:
    """Format 1's fingerprint left things out, so it counts only if the stored integrals bear it out."""
    if (
        not isinstance(source, Molecule)
        or not isinstance(stored, Molecular)
        or fingerprint != source.coarse_fingerprint
    ):
        return False
    ours, theirs = (
        [found.constant, *np.linalg.eigvalsh(found.one_body), np.sum(found.two_body**2)]
        for found in (source.integrals, stored.integrals)
    )
    return np.allclose(ours, theirs, rtol=0, atol=1e-4)


def shuts_out_lowest_state(problem: Problem) -> bool:
    """Format 1 kept Hartree-Fock's determinant as the reference, whatever its symmetry."""
    from liepool.chemistry.low_states import with_open_reference

    return isinstance(problem, Molecular) and with_open_reference(problem.integrals) is not None
