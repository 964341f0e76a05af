"""The folder of `liepool integrals`: a problem, its exact energy and its sizes, made once for many runs."""

import dataclasses
from pathlib import Path
from typing import Any

from liepool.pools.blocks import most_excitations, papers_qeb_size
from liepool.pools.construction import construct, target_of
from liepool.pools.options import PoolOptions
from liepool.problems import legacy
from liepool.problems.base import Problem
from liepool.problems.exact import KnownEnergies, WantedEnergies
from liepool.problems.sources import INTEGRALS, Source, problem_of, read_stored
from liepool.runs.energies import ENERGIES, EXACT_STATES, compute_energies, read_energies, write_energies
from liepool.runs.folder import OutputFolder
from liepool.runs.record import PROBLEM_RECORD, Record
from liepool.simulators.dense.estimate import Estimate
from liepool.simulators.selected.memory import bytes_a_state, fixed_bytes, pool_bytes
from liepool.system.errors import DamagedFile, InputError, concerning
from liepool.system.files import locked, write_json

SIZES, SIZES_FORMAT = "estimate.json", 1


class ProblemFolder(OutputFolder):
    def __init__(self, path: Path, problem_file: str = INTEGRALS) -> None:
        super().__init__(path, PROBLEM_RECORD, (problem_file, ENERGIES, SIZES, EXACT_STATES))

    @property
    def problem_path(self) -> Path:
        return self.path / self.files[0]

    def fill(self, source: Source, replace: bool, asked: WantedEnergies) -> KnownEnergies:
        """Compute what is missing, damaged or outdated, and keep the rest: runs depend on its last digits."""
        wanted = Record.of(source)
        with locked(self.path):
            record = self.admit(wanted, replace, [source.source])
            stored = record and self.problem(record)
            problem = stored or problem_of(source)
            kept = self.energies(record, stored) if record and stored else None
            with concerning(source.source):
                if problem.root:
                    problem.ceiling_of_root()  # It refuses a root that the problem does not have.
                # An exact energy is kept even where none is asked for.
                is_enough = kept and kept.exact_method and (asked.skip_fci or kept.serves(asked, problem))
                known = kept if kept and is_enough else compute_energies(problem, asked)
            if not stored:
                self.claim(wanted)
                problem.write(self.problem_path)
            write_energies(self.path / ENERGIES, known, problem)
            write_json(self.path / SIZES, sizes(problem))
            self.seal(wanted, *self.files[:3])
        known.warn(source.source, problem)
        return known

    def problem(self, record: Record) -> Problem | None:
        """None if it is missing, damaged or outdated."""
        try:
            problem = read_stored(self.problem_path) if record.vouches_for(self.problem_path) else None
        except DamagedFile:
            return None
        if problem is None:
            return None
        if problem.integrals is not None and record.checksums:
            return problem
        known = self.energies(record, problem)
        if known is None and not record.checksums:
            return None if legacy.shuts_out_lowest_state(problem) else problem
        has_outdated_energies = known is None and record.vouches_for(self.path / ENERGIES)
        exact_energy = known.fci_energy if known else None
        is_outdated = legacy.has_outdated_reference(problem, record.molecule, exact_energy, has_outdated_energies)
        return None if is_outdated else problem

    def energies(self, record: Record, problem: Problem) -> KnownEnergies | None:
        """None if they are missing, damaged or outdated."""
        try:
            return read_energies(self.path / ENERGIES, problem) if record.vouches_for(self.path / ENERGIES) else None
        except InputError:
            return None

    def is_sealed(self, record: Record) -> bool:
        """Whether `fill` came to its end here."""
        return bool(record.checksums) and record.vouches_for(self.path / SIZES)


def sizes(problem: Problem, options: PoolOptions | None = None) -> dict[str, Any]:
    """Of its pools and its simulation. No VQE ranks the starters here, so a screened pool may differ a little."""
    options = options or PoolOptions()
    estimate, built = Estimate.of(problem, target_of(problem, options).sector_qubits), construct(problem, options)
    return {
        "format": SIZES_FORMAT,
        "qubits": estimate.qubits,
        "sector_qubits": estimate.sector_qubits,
        "pool_size": len(built.strings),
        "core_size": len(built.core),
        "qeb_size_in_paper": papers_qeb_size(estimate.qubits),
        "csr_entries": estimate.csr_entries,
        "table_entries": estimate.table_entries,
        "csr_bytes": estimate.memory("csr"),
        "matrix_free_bytes": estimate.memory("matrix-free"),
        "electrons": problem.electrons and list(problem.electrons),
        "excitation_bytes": estimate.keeping(problem.electrons).memory("matrix-free"),
        "selected_fixed_bytes": fixed_bytes(problem),
        "selected_bytes_a_determinant": bytes_a_state(problem),
        "gpu_bytes": estimate.memory("matrix-free", device="cuda"),
    }


def excitation_pool_bytes(problem: Problem, options: PoolOptions) -> int:
    """What the pools of QEB-ADAPT, CEO-ADAPT and fermionic ADAPT take; nothing where they cannot run."""
    if not problem.keeps_excitation_number():
        return 0
    return pool_bytes(problem, most_excitations(target_of(problem, options), has_spins=problem.electrons is not None))


def estimate_in(found: dict[str, Any]) -> Estimate:
    """From what `sizes` gave."""
    numbers = [found[key] for key in ("qubits", "sector_qubits", "csr_entries", "table_entries")]
    return dataclasses.replace(Estimate(*numbers), is_molecule=found.get("electrons", ()) is not None)
