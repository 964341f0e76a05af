"""What a run works on: its Hamiltonian, its pools and the energy to compare with.

They are stored when the run begins and read back when it resumes, since another machine's SCF would differ in the
last digits.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from liepool.algebra import f2
from liepool.algebra.block import Block
from liepool.algebra.pauli import PauliString
from liepool.chemistry import reference
from liepool.chemistry.dipole_file import write_integrals
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.matching import match_orbitals
from liepool.chemistry.molecule import Molecule
from liepool.chemistry.orbitals import in_orbitals
from liepool.chemistry.reference import Reference
from liepool.pools.certificate import Certificate, certify
from liepool.pools.construction import target_of
from liepool.pools.cycle import PERIOD, y_cycle
from liepool.pools.poolfile import read_pool, write_pool
from liepool.pools.qubit_excitations import qeb_pool
from liepool.runs.inputs import Record
from liepool.runs.pool_building import construct_pool
from liepool.runs.records import FIRST_INTEGRALS, INTEGRALS, POOL, read_own_fcidump
from liepool.runs.references import compute_reference
from liepool.runs.run_folder import RunFolder
from liepool.runs.warm_start import WarmStart
from liepool.solvers.settings import RunSettings
from liepool.system.errors import DamagedFile, InputError, concerning

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Problem:
    integrals: Integrals
    strings: Sequence[PauliString] | None
    """None until they are built, and for the methods that use none."""

    @classmethod
    def posed(
        cls, molecule: Molecule, settings: RunSettings, strings: Sequence[PauliString] | None, start: WarmStart | None
    ) -> Self:
        """In the run's kind of orbitals, matched to those of the warm start so that its ansatz means the same here."""
        integrals = in_orbitals(molecule.integrals, settings.orbitals)
        if start is None:
            return cls(integrals, strings)
        matching = match_orbitals(integrals, start.model_for(integrals))
        return cls(integrals.rotated(matching.rotation), strings and [matching.carry(string) for string in strings])

    @classmethod
    def stored(cls, folder: Path, record: Record, settings: RunSettings) -> Self | None:
        """None if a file is missing or damaged, so that the problem must be posed again."""
        integrals = stored_integrals(folder, record, settings)
        if integrals is None or record.spin_weight is None:
            return None
        if not settings.traits.has_strings:
            return cls(integrals, None)
        try:
            return (
                cls(integrals, read_pool(folder / POOL, integrals.qubits))
                if record.vouches_for(folder / POOL)
                else None
            )
        except InputError:
            return None

    def store(self, folder: RunFolder, record: Record, settings: RunSettings) -> Record:
        if record.spin_weight is None:
            record = record.model_copy(update={"spin_weight": self._spin_weight(settings)})
        write_integrals(folder.path / _integrals_file(settings), self.integrals)
        if self.strings is not None:
            write_pool(folder.path / POOL, self.strings, self.integrals.qubits)
        return folder.seal(record, *_files(settings))

    def sector_qubits(self, settings: RunSettings) -> int:
        integrals = self.integrals
        flips = target_of(integrals, settings).tapering.flips if self.strings is None else [s.x for s in self.strings]
        return f2.rank([*flips, *f2.null_space(integrals.symmetries, integrals.qubits)])

    def simulated_qubits(self, settings: RunSettings) -> int:
        symmetric = self.integrals.qubits - len(self.integrals.symmetries)
        return symmetric if settings.stays_symmetric else self.sector_qubits(settings)

    def with_pool(self, settings: RunSettings) -> Self:
        if self.strings is not None or not settings.traits.has_strings:
            return self
        built = construct_pool(self.integrals, settings)
        return type(self)(self.integrals, built.strings if settings.traits.pool == "strings" else built.core)

    def pools(self, settings: RunSettings) -> list[list[Block]]:
        """The pools that the solver draws from, in turn."""
        if self.strings is None:
            return [qeb_pool(target_of(self.integrals, settings))] if settings.traits.pool == "excitations" else [[]]
        is_cycled = settings.y_placement == "cycled" and "y_placement" not in settings.ignored
        needed = settings.layers if settings.traits.solver == "layers" else None
        pools = y_cycle(self.strings, settings.seed, needed or PERIOD) if is_cycled else [list(self.strings)]
        return [[Block(string) for string in pool] for pool in pools]

    def certificate(self, settings: RunSettings) -> Certificate | None:
        """Of block-ADAPT's core. Its pool holds every string of that, so it is complete if the core is."""
        if settings.traits.pool != "blocks" or self.strings is None:
            return None
        return certify(self.strings, target_of(self.integrals, settings))

    def reference(self, folder: Path, shared: Reference | None, molecule: Molecule, skip_fci: bool) -> Reference:
        """The run's own FCI if it has one, or else the `shared` one of the molecule, or else a new one."""
        own = folder / reference.FILE
        try:
            found = Reference.read(own, self.integrals) if own.exists() else None
        except DamagedFile as error:
            logger.warning(f"{error}; computing it again")
            found = None
        if found is None and shared and shared.skipped_fci == skip_fci:
            found = shared.carried(molecule.integrals, self.integrals)
        if found is None:
            with concerning(molecule.source):
                found = compute_reference(self.integrals, skip_fci)
            found.write(own)
        return found

    def _spin_weight(self, settings: RunSettings) -> float:
        from liepool.chemistry.right_state import spin_weight

        return spin_weight(self.integrals) if settings.spin_penalty is None else settings.spin_penalty


def stored_integrals(folder: Path, record: Record, settings: RunSettings) -> Integrals | None:
    """Those that the run began with; None if they are missing or damaged."""
    path = folder / _integrals_file(settings)
    try:
        return read_own_fcidump(path) if record.vouches_for(path) else None
    except DamagedFile:
        return None


def _files(settings: RunSettings) -> list[str]:
    return [_integrals_file(settings), POOL] if settings.traits.has_strings else [_integrals_file(settings)]


def _integrals_file(settings: RunSettings) -> str:
    return FIRST_INTEGRALS if settings.optimise_orbitals else INTEGRALS
