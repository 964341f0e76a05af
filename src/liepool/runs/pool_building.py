"""Pools for a molecule. This sits above `pools` because their amplitudes may come from a short VQE."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from liepool.algebra.pauli import PauliString
from liepool.chemistry.integrals import Integrals
from liepool.chemistry.molecule import Molecule
from liepool.pools import certificate
from liepool.pools.construction import Construction, construct
from liepool.pools.options import PoolOptions
from liepool.pools.poolfile import read_pool, write_pool
from liepool.pools.starters import mp2_amplitudes
from liepool.runs.folder import OutputFolder
from liepool.runs.inputs import POOL_RECORD, Inputs, Record
from liepool.simulator.estimate import Estimate
from liepool.system.errors import InputError, concerning
from liepool.system.files import read_json, write_json
from liepool.system.folder import locked
from liepool.system.machine import available_memory

POOL, CORE, CERTIFICATE = "pool.txt", "core.txt", "certificate.json"


@dataclass(frozen=True)
class Pool:
    """A molecule's pool, with its core and its certificate."""

    strings: tuple[PauliString, ...]
    core: tuple[PauliString, ...]
    """A complete pool of the least size."""
    starters: int
    """How many double excitations passed the screen."""
    certificate: certificate.Certificate
    """Of `strings`."""

    def write(self, folder: str | Path) -> None:
        """As `pool.txt`, `core.txt` and `certificate.json`."""
        write_pool(Path(folder, POOL), self.strings, self.certificate.qubits)
        write_pool(Path(folder, CORE), self.core, self.certificate.qubits)
        sizes = {"core_size": len(self.core), "starters": self.starters}
        write_json(Path(folder, CERTIFICATE), self.certificate.as_json() | sizes)


class PoolFolder(OutputFolder):
    """The folder of `liepool pool`."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, POOL_RECORD, (POOL, CORE, CERTIFICATE))

    def fill(self, molecule: Molecule, options: PoolOptions, replace: bool) -> Pool:
        inputs = Inputs.of(molecule, options)
        with locked(self.path):
            self.admit(inputs, replace, [molecule.source])
            built = certified_pool(molecule, options)
            record = self.claim(inputs)
            built.write(self.path)
            self.seal(record, *self.files)
        return built

    def certificate(self, record: Record) -> dict[str, Any] | None:
        """None unless all the files are whole."""
        if not all(record.vouches_for(self.path / name) for name in self.files):
            return None
        try:
            found = read_json(self.path / CERTIFICATE, certificate.FORMAT)
            is_whole = bool(record.checksums) or len(read_pool(self.path / POOL)) == found.get("size")
        except InputError:
            return None
        return found if is_whole else None


def certified_pool(molecule: Molecule, options: PoolOptions) -> Pool:
    integrals = molecule.integrals
    with concerning(molecule.source):
        built = construct_pool(integrals, options)
    return Pool(built.strings, built.core, built.starters, certificate.certify(built.strings, built.target))


def construct_pool(integrals: Integrals, options: PoolOptions) -> Construction:
    if options.amplitudes == "mp2":
        return construct(integrals, options, mp2_amplitudes)
    estimate = Estimate.of(integrals, integrals.qubits - len(integrals.symmetries))
    try:
        estimate.require(estimate.preferred(keeps_counts=True), available_memory())
    except InputError as error:
        raise InputError(f"{error}; or rank the starters without a VQE (--amplitudes mp2)") from None
    from liepool.solvers.amplitudes import vqe_amplitudes  # Loads the compiler.

    return construct(integrals, options, vqe_amplitudes)
