"""The folder of `liepool integrals`: a molecule's integrals, FCI and sizes, made once for many runs."""

from pathlib import Path

from liepool.chemistry import reference
from liepool.chemistry.dipole_file import write_integrals
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.molecule import Molecule
from liepool.chemistry.reference import Reference
from liepool.runs import sizes
from liepool.runs.folder import OutputFolder
from liepool.runs.inputs import INTEGRALS_RECORD, Inputs, Record
from liepool.runs.records import INTEGRALS, read_own_fcidump
from liepool.runs.references import compute_reference
from liepool.system.errors import DamagedFile, InputError
from liepool.system.files import write_json
from liepool.system.folder import locked

_TEXT_FILES = (INTEGRALS, reference.FILE, sizes.FILE)


class GeometryFolder(OutputFolder):
    def __init__(self, path: Path) -> None:
        super().__init__(path, INTEGRALS_RECORD, (*_TEXT_FILES, reference.STATE_FILE))

    def fill(self, molecule: Molecule, replace: bool, skip_fci: bool = False) -> Reference:
        """Compute what is missing, damaged or outdated, and keep the rest: runs depend on its last digits."""
        inputs = Inputs.of(molecule)
        with locked(self.path):
            record = self.admit(inputs, replace, [molecule.source])
            stored = record and self.integrals(record)
            integrals = stored or molecule.integrals
            kept = self.reference(record, stored) if record and stored else None
            found = kept if kept and kept.states else compute_reference(integrals, skip_fci)
            if not stored:
                self.claim(inputs)
                write_integrals(self.path / INTEGRALS, integrals)
            found.write(self.path / reference.FILE)
            write_json(self.path / sizes.FILE, sizes.sizes(integrals))
            self.seal(Record.of(inputs), *_TEXT_FILES)
        return found

    def integrals(self, record: Record) -> Integrals | None:
        """None if they are missing or damaged, or if format 1 gave them a reference that shuts out the right state."""
        path = self.path / INTEGRALS
        try:
            integrals = read_own_fcidump(path) if record.vouches_for(path) else None
        except DamagedFile:
            return None
        if integrals and not record.checksums and self.reference(record, integrals) is None:
            from liepool.chemistry.right_state import with_open_reference

            return None if with_open_reference(integrals) else integrals
        return integrals

    def reference(self, record: Record, integrals: Integrals) -> Reference | None:
        """None if it is missing, damaged or outdated."""
        path = self.path / reference.FILE
        try:
            return Reference.read(path, integrals) if record.vouches_for(path) else None
        except InputError:
            return None

    def is_sealed(self, record: Record) -> bool:
        """Whether `fill` of this version came to its end here."""
        return bool(record.checksums) and record.vouches_for(self.path / sizes.FILE)
