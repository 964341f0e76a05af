"""A problem's certified pool, and the folder of `liepool pool`. The starters may be ranked by a short VQE."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from liepool.algebra.block import Block, blocks_from_rows, rows_of_blocks
from liepool.algebra.fermions import Excitation, qubit_excitation
from liepool.algebra.pauli import PauliString
from liepool.circuits.costs import Layout
from liepool.methods.journal import Journal
from liepool.methods.meter import CircuitMeter, Counts
from liepool.methods.optimisers import minimise_lbfgs
from liepool.methods.preconditioning import Preconditioner, Scales
from liepool.pools import certificate
from liepool.pools.construction import Construction, construct
from liepool.pools.options import PoolOptions
from liepool.pools.poolfile import read_pool, write_pool
from liepool.problems.base import Problem
from liepool.problems.molecular import Molecular, as_molecule
from liepool.problems.sources import Source, problem_of
from liepool.runs.context import RunConstants, StepContext
from liepool.runs.folder import OutputFolder
from liepool.runs.progress import Progress
from liepool.runs.record import POOL_RECORD, Record
from liepool.runs.results import POOL as RUN_POOL
from liepool.runs.results import POOL_OF_BLOCKS
from liepool.simulators.choice import Provider
from liepool.simulators.demand import Choice, Recipe, Subspace
from liepool.simulators.execution import Execution
from liepool.system.errors import InputError, concerning
from liepool.system.files import locked, read_json, write_json

POOL, CORE, CERTIFICATE = "pool.txt", "core.txt", "certificate.json"
_SHORT_VQE_ITERATIONS = 8
_BLOCKS_FORMAT = 1


@dataclass(frozen=True)
class Pool:
    """A problem's pool, with its core and its certificate."""

    strings: tuple[PauliString, ...]
    core: tuple[PauliString, ...]
    """A complete pool of the least size."""
    starters: int
    """How many starters passed the screen."""
    certificate: certificate.Certificate
    """Of `strings`."""
    options: PoolOptions = field(default_factory=PoolOptions, repr=False, compare=False)
    """That it was built with."""

    def __iter__(self) -> Iterator[PauliString]:
        return iter(self.strings)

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

    def fill(self, source: Source, options: PoolOptions, replace: bool) -> Pool:
        wanted = Record.of(source, options)
        with locked(self.path):
            self.admit(wanted, replace, [source.source])
            built = certified_pool(source, options)
            record = self.claim(wanted)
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


def certified_pool(source: Source | Molecular, options: PoolOptions) -> Pool:
    problem = problem_of(source)
    with concerning(getattr(source, "source", "the molecule")):
        built = construct_pool(problem, options)
    return Pool(built.strings, built.core, built.starters, certificate.certify(built.strings, built.target), options)


def construct_pool(problem: Problem, options: PoolOptions) -> Construction:
    if options.amplitudes == "vqe":
        molecule = as_molecule(problem, "ranking the starters by a VQE, as the paper does,")
        problem = replace(molecule, amplitudes=vqe_amplitudes)
    return construct(problem, options)


def vqe_amplitudes(molecule: Molecular, doubles: Sequence[Excitation]) -> np.ndarray:
    """The angles of one qubit excitation for each double, after a few iterations."""
    return _short_vqe(molecule, doubles)[0]


def cost_of_ranking(problem: Problem, options: PoolOptions | None) -> Counts:
    """What was measured to rank the starters of a pool that these options built."""
    if not options or options.amplitudes != "vqe" or problem.integrals is None:
        return Counts()
    molecule = as_molecule(problem, "--amplitudes vqe")
    doubles = molecule.doubles(options.integral_threshold)
    return _short_vqe(molecule, doubles)[1] if doubles else Counts()


def write_run_pool(folder: Path, pool: Sequence[Block], qubits: int) -> str:
    """Returns the name of the file. A pool of strings is kept in the form that users can hand on."""
    if any(block.masks for block in pool):
        write_json(folder / POOL_OF_BLOCKS, {"format": _BLOCKS_FORMAT, "blocks": rows_of_blocks(pool)})
        return POOL_OF_BLOCKS
    write_pool(folder / RUN_POOL, [block.string for block in pool], qubits)
    return RUN_POOL


def read_run_pool(folder: Path, record: Record, qubits: int) -> Sequence[Block] | None:
    """None if it is missing, or not as it was written."""
    if record.vouches_for(folder / POOL_OF_BLOCKS):
        return blocks_from_rows(read_json(folder / POOL_OF_BLOCKS, _BLOCKS_FORMAT)["blocks"])
    if record.vouches_for(folder / RUN_POOL):
        return [Block(string) for string in read_pool(folder / RUN_POOL, qubits)]
    return None


def _short_vqe(molecule: Molecular, doubles: Sequence[Excitation]) -> tuple[np.ndarray, Counts]:
    """Its angles, and what they cost."""
    generators = [qubit_excitation(molecule.qubits, double) for double in doubles]
    choice = Choice(name="exact", execution=Execution())
    try:
        provider = Provider(molecule, Recipe(subspace=Subspace.of(molecule, generators), choice=choice))
    except InputError as error:
        raise InputError(f"{error}; or rank the starters without a VQE (--amplitudes mp2)") from None
    journal = Journal()
    meter = CircuitMeter(StepContext(RunConstants(provider), Progress(), journal), journal, Counts(), None, Layout())
    preconditioner = Preconditioner(Scales(molecule)(generators))
    start = np.zeros(len(doubles))
    minimum = minimise_lbfgs(meter, meter.compile(generators), start, preconditioner, _SHORT_VQE_ITERATIONS)
    return minimum.angles, meter.counts
