"""The one file that knows older formats. Its tables are the defaults of their day, and never change.

| format | lacks |
| ------ | ----- |
| 1 | checksums, the molecule's description, which settings were chosen, blocks, the right spin in FCI, and seconds |
| 2 | the summary's `reference`, the simulator and its truncation, since every run was an exact one of a molecule |
| 3 | a run's units, its bound on determinants, and the particle numbers of a sum of Pauli strings |
| 4 | users' methods and their options, the ansatz of each step, and the uncertainty of a value in the journal |
| 5 | the setting and the stop reason `gate_error`, and the summary's `qubit_syndromes` |
| 6 | runs on finite shots: the setting, the stop reason, the shots that were spent, and the method's pace |
| 7 | chosen states and their overlaps, and the method and the uncertainty of the exact energy |

`fci.json` went from format 2 to 3 together with those, and gained the signature of its problem. Its format 4 has
selected CI.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from liepool.algebra import f2
from liepool.algebra.block import Rotation, one_angle_each, rotations_of
from liepool.algebra.pauli import as_bits
from liepool.chemistry.determinants import has_canonical_gap
from liepool.chemistry.fci import is_of_right_spin
from liepool.chemistry.molecule import Molecule
from liepool.chemistry.perturbation import METHODS as APPROXIMATIONS
from liepool.methods.journal import ENERGIES, EVALUATION
from liepool.methods.state import State
from liepool.problems.base import Problem, reference_energy
from liepool.problems.legacy import has_own_particle_numbers
from liepool.problems.molecular import as_molecule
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
_ON_STRINGS = ("mb-adapt", "ni-ducc")  # The other methods of format 1 were on excitations.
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
    if header["format"] < 7:
        header = header | {"shots": 0, "pace": None}
    if header["format"] < 5:
        header = header | {"origin": None}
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


def upgraded_journal(entries: list[np.ndarray], stored_format: int) -> list[np.ndarray]:
    """Energies now end in their uncertainty, which no method of that day read."""
    if stored_format >= 5:
        return entries
    return [np.append(entry, 0.0) if entry[0] in (EVALUATION, ENERGIES) else entry for entry in entries]


def upgraded_energies(stored: dict[str, Any], problem: Problem, vector: np.ndarray | None) -> dict[str, Any] | None:
    """Of `fci.json`. None if it is outdated: format 1 knew only the lowest state of any spin, from one reference."""
    if vector is None:
        # Format 2 gave these whatever the orbitals were.
        holds = problem.integrals is not None and has_canonical_gap(problem.integrals)
        return {key: value for key, value in stored.items() if holds or key not in APPROXIMATIONS}
    if stored["format"] == 2:
        return stored if has_own_particle_numbers(problem, vector) else None
    if stored["format"] > 1:
        return stored
    if stored["sector_energy"] - stored["fci_energy"] > 1e-7:
        return None
    is_ours = abs(stored["hf_energy"] - reference_energy(problem)) <= 1e-8
    if is_ours and not is_of_right_spin(vector, as_molecule(problem, "format 1").integrals):
        return None
    return stored | {"any_spin_energy": stored["fci_energy"], "any_spin_sector_energy": stored["sector_energy"]}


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
    if summary["settings"]["method"] in _ON_STRINGS:
        return [1] * len(rows)
    return [len(list(block)) for _, block in itertools.groupby(rows, key=lambda row: row[0].x)]


def is_whole_ansatz(summary: dict[str, Any], rows: list[Rotation], state: State | None) -> bool:
    """Without a checksum. The final checkpoint knows the ansatz, and failing that the summary knows its length."""
    if state:
        return rows == list(itertools.chain(*rotations_of(one_angle_each(state.generators), state.angles.tolist())))
    if summary["settings"]["method"] not in _ON_STRINGS:
        rows = [(string, angle) for string, angle in rows if string.z == string.x & -string.x]  # One an excitation.
    return bool(len(rows) == summary["parameters"])


def is_same_molecule(source: Source, fingerprint: str, stored: Problem) -> bool:
    """Format 1's fingerprint left things out, so it counts only if the stored integrals bear it out."""
    if not isinstance(source, Molecule) or stored.integrals is None or fingerprint != source.coarse_fingerprint:
        return False
    ours, theirs = (
        [found.constant, *np.linalg.eigvalsh(found.one_body), np.sum(found.two_body**2)]
        for found in (source.integrals, stored.integrals)
    )
    return np.allclose(ours, theirs, rtol=0, atol=1e-4)
