"""Pools for a molecule. This sits above `pools` because their amplitudes may come from a short VQE."""

from dataclasses import dataclass
from pathlib import Path

from liepool.algebra.pauli import PauliString
from liepool.chemistry.integrals import Integrals
from liepool.pools import certificate
from liepool.pools.construction import Construction, construct
from liepool.pools.options import PoolOptions
from liepool.pools.poolfile import write_pool
from liepool.pools.starters import mp2_amplitudes
from liepool.simulator.estimate import Estimate
from liepool.system.errors import InputError
from liepool.system.files import write_json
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


def certified_pool(integrals: Integrals, options: PoolOptions, source: str) -> Pool:
    built = construct_pool(integrals, options, source)
    return Pool(built.strings, built.core, built.starters, certificate.certify(built.strings, built.target))


def construct_pool(integrals: Integrals, options: PoolOptions, source: str) -> Construction:
    if options.amplitudes == "mp2":
        return construct(integrals, options, mp2_amplitudes)
    estimate = Estimate.of(integrals, integrals.qubits - len(integrals.symmetries))
    try:
        estimate.require(estimate.preferred(), available_memory(), source)
    except InputError as error:
        raise InputError(f"{error}; or rank the starters without a VQE (--amplitudes mp2)") from None
    from liepool.solvers.amplitudes import vqe_amplitudes  # Loads the compiler.

    return construct(integrals, options, vqe_amplitudes)
