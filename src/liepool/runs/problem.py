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
from liepool.algebra.generator import Generator
from liepool.algebra.pauli import PauliString
from liepool.chemistry import reference
from liepool.chemistry.fcidump import format_with_reference
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.matching import match_orbitals
from liepool.chemistry.molecule import Molecule
from liepool.chemistry.reference import Reference
from liepool.pools.construction import target_of
from liepool.pools.cycle import y_cycle
from liepool.pools.poolfile import read_pool, write_pool
from liepool.pools.qubit_excitations import qeb_pool
from liepool.runs.inputs import Record
from liepool.runs.pool_building import construct_pool
from liepool.runs.records import INTEGRALS, POOL, parse_own_fcidump, read_integrals
from liepool.runs.run_folder import RunFolder
from liepool.runs.warm_start import WarmStart
from liepool.solvers.settings import RunSettings
from liepool.system.errors import DamagedFile, InputError, concerning
from liepool.system.files import read_own_text, write_atomically

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Problem:
    integrals: Integrals
    strings: Sequence[PauliString] | None
    """None until they are built, and for the methods that use excitations."""

    @classmethod
    def posed(cls, molecule: Molecule, strings: Sequence[PauliString] | None, start: WarmStart | None) -> Self:
        """In the orbitals of the warm start, if there is one, so that its ansatz means the same here."""
        integrals = molecule.integrals
        if start is None:
            return cls(integrals, strings)
        start.check_fits(integrals.qubits, integrals.alpha, integrals.beta)
        matching = match_orbitals(integrals, read_integrals(start.run))
        return cls(integrals.rotated(matching.rotation), strings and [matching.carry(string) for string in strings])

    @classmethod
    def stored(cls, folder: Path, record: Record, settings: RunSettings) -> Self | None:
        """None if a file is missing or damaged, so that the problem must be posed again."""
        if record.spin_weight is None or not all(record.vouches_for(folder / name) for name in _files(settings)):
            return None
        try:
            integrals = parse_own_fcidump(read_own_text(folder / INTEGRALS), folder / INTEGRALS)
            return cls(integrals, read_pool(folder / POOL, integrals.qubits) if POOL in _files(settings) else None)
        except InputError:
            return None

    def store(self, folder: RunFolder, record: Record, settings: RunSettings) -> Record:
        if record.spin_weight is None:
            record = record.model_copy(update={"spin_weight": self._spin_weight(settings)})
        write_atomically(folder.path / INTEGRALS, format_with_reference(self.integrals))
        if self.strings is not None:
            write_pool(folder.path / POOL, self.strings, self.integrals.qubits)
        return folder.seal(record, *_files(settings))

    def sector_qubits(self, settings: RunSettings) -> int:
        integrals = self.integrals
        flips = target_of(integrals, settings).tapering.flips if self.strings is None else [s.x for s in self.strings]
        return f2.rank([*flips, *f2.null_space(integrals.symmetries, integrals.qubits)])

    def with_pool(self, settings: RunSettings) -> Self:
        if self.strings is not None or settings.traits.pool != "strings":
            return self
        return type(self)(self.integrals, construct_pool(self.integrals, settings).strings)

    def pools(self, settings: RunSettings) -> list[list[Generator]]:
        """The pools that the solver draws from, in turn."""
        if self.strings is None:
            return [qeb_pool(target_of(self.integrals, settings))]
        pools = y_cycle(self.strings, settings.seed) if settings.y_placement == "cycled" else [list(self.strings)]
        return [[Generator(string) for string in pool] for pool in pools]

    def reference(self, folder: Path, shared: Reference | None, molecule: Molecule) -> Reference:
        """The run's own FCI if it has one, or else the `shared` one of the molecule, or else a new one."""
        own = folder / reference.FILE
        try:
            found = Reference.read(own, self.integrals) if own.exists() else None
        except DamagedFile as error:
            logger.warning(f"{error}; computing it again")
            found = None
        if found is None and shared:
            found = shared.carried(molecule.integrals, self.integrals)
        if found is None:
            with concerning(molecule.source):
                found = Reference.of(self.integrals)
            found.write(own)
        return found

    def _spin_weight(self, settings: RunSettings) -> float:
        from liepool.chemistry.right_state import spin_weight

        return spin_weight(self.integrals) if settings.spin_penalty is None else settings.spin_penalty


def _files(settings: RunSettings) -> list[str]:
    return [INTEGRALS, POOL] if settings.traits.pool == "strings" else [INTEGRALS]
