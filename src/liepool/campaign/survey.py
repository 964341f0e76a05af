"""What a campaign's results are worth: each is compared with its inputs by content, never by age.

The workflow runs what is not current, and the tables show what is.
"""

import contextlib
import functools
from collections.abc import Mapping
from enum import Enum, auto
from pathlib import Path
from typing import Any, NamedTuple

from liepool.algebra.block import Block
from liepool.campaign.jobs import Campaign, RunJob
from liepool.campaign.noise import RunNoise, read_noise
from liepool.methods.lookup import is_users
from liepool.methods.user.source import MethodSource
from liepool.pools import certificate
from liepool.pools.poolfile import read_pool
from liepool.problems.exact import WantedEnergies
from liepool.problems.sources import load, parse
from liepool.runs import legacy
from liepool.runs.finished import Run
from liepool.runs.folder import RunFolder
from liepool.runs.pool_folder import POOL, PoolFolder
from liepool.runs.problem_folder import ProblemFolder
from liepool.runs.record import Record, in_words, record_in
from liepool.runs.request import hash_of_runs, pool_hash
from liepool.runs.stopping import STOPPING_RULES, goes_further
from liepool.runs.warm_start import WarmStart
from liepool.system.errors import DamagedFile, InputError
from liepool.system.files import checksum, checksum_of, read_json

VERIFICATION = "verification.json"
ENERGY_KEYS = ("hf_energy", "fci_energy", "any_spin_energy", "exact_method", "exact_uncertainty")


class Status(Enum):
    CURRENT = auto()
    UNFINISHED = auto()
    """Not begun, or under way."""
    SHORT = auto()
    """Only its stopping rules got tighter."""
    DAMAGED = auto()
    OUTDATED = auto()
    """Of other inputs, or of unknown ones."""


class Finding(NamedTuple):
    status: Status
    cause: str = ""
    record: Record | None = None
    run: Run | None = None
    """If it is current."""


class _Geometry(NamedTuple):
    fingerprint: str = ""
    """Of its integrals, if they are current."""
    energies: Mapping[str, Any] = {}
    is_complete: bool = False


class Survey:
    """Each folder is looked at once, when first asked about by the id of its job."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign = campaign
        self.description = functools.cache(self._description)
        self.geometry = functools.cache(self._geometry)
        self.certificate = functools.cache(self._certificate)
        self.method_source = functools.cache(MethodSource)
        self._users_pool = functools.cache(_read_blocks)
        self._hash_of_pool = functools.cache(lambda *file: pool_hash(self._users_pool(*file)))
        self.run = functools.cache(self._run)
        self.noise = functools.cache(self._noise)

    def has_text(self, geometry_id: str) -> bool:
        geometry = self._campaign.geometries[geometry_id]
        return checksum_of(self._campaign.root / geometry_id / geometry.text_file) == checksum(geometry.text)

    def is_verified(self, pool: str) -> bool:
        built = self.certificate(pool)
        try:
            verdict = read_json(self._campaign.root / pool / VERIFICATION, certificate.FORMAT)
        except DamagedFile:
            return False
        return built is not None and all(built.get(key) == value for key, value in verdict.items())

    def can_start(self, job: RunJob) -> bool:
        """Whether the finished run that this one begins from still has all that a start needs."""
        try:
            WarmStart.read(self._campaign.root / str(job.start), job.settings)
        except InputError as error:
            return not isinstance(error, DamagedFile)
        return True

    def wanted(self, job: RunJob) -> Record:
        fingerprint, description = self.geometry(job.geometry.id).fingerprint, self.description(job.geometry.id)
        hashes = {"start": job.start and self._hash_of_run(job.start)}
        if job.below:
            hashes["below"] = hash_of_runs([self._hash_of_run(lower) for lower in job.below])
        # A file that cannot be read, as in results that were copied home without it, outdates nothing.
        with contextlib.suppress(InputError):
            if is_users(job.settings.method):
                hashes["method_source"] = self.method_source(job.settings.method).fingerprint
        with contextlib.suppress(InputError):
            if job.pool_file and description:
                hashes["pool"] = self._hash_of_pool(job.pool_file, self.qubits(job.geometry.id), job.is_qiskit_order)
        return Record.wanted(fingerprint, description, job.settings, **hashes)

    def pool_of(self, job: RunJob) -> list[Block]:
        """The user's own, from its file."""
        return self._users_pool(str(job.pool_file), self.qubits(job.geometry.id), job.is_qiskit_order)

    def qubits(self, geometry: str) -> int | None:
        """None if its molecule cannot be read."""
        description = self.description(geometry)
        return description.get("qubits") or 2 * description.get("active_orbitals", 0) or None

    def _description(self, geometry: str) -> Mapping[str, Any]:
        """Of the molecule that the configuration asks for; empty if that is faulty, which its own job will say."""
        try:
            return self._load(geometry)
        except InputError:
            return {}

    def _load(self, geometry_id: str) -> Mapping[str, Any]:
        """This reads the basis, but solves nothing."""
        geometry = self._campaign.geometries[geometry_id]
        if not geometry.file:
            name = f"{self._campaign.source}: molecules.{geometry.system}"
            return parse(geometry.text, name, geometry.options).description
        record = record_in(ProblemFolder(self._campaign.root / geometry_id).record_path)
        if record and not Path(geometry.file).exists():  # Results that were copied home without it.
            return record.molecule or {"fingerprint": record.inputs["molecule"]}
        return Record.of(load(geometry.file, geometry.options)).molecule

    def _geometry(self, geometry: str) -> _Geometry:
        folder = ProblemFolder(self._campaign.root / geometry, self._campaign.geometries[geometry].problem_file)
        record = record_in(folder.record_path)
        if (
            record is None
            or not self.description(geometry)
            or not record.is_of(Record.wanted("", self.description(geometry)))
        ):
            return _Geometry()
        if (problem := folder.problem(record)) is None:
            return _Geometry()
        found = folder.energies(record, problem)
        energies = {key: getattr(found, key) for key in ENERGY_KEYS} | dict(found.approximations) if found else {}
        method = self._campaign.exact_methods.get(geometry)
        is_enough = found is not None and (method is None or found.serves(WantedEnergies(method=method), problem))
        return _Geometry(load(folder.problem_path).fingerprint, energies, is_enough and folder.is_sealed(record))

    def _certificate(self, pool: str) -> dict[str, Any] | None:
        """None unless the pool is current. It depends on the orbitals, so the very same integrals must be there."""
        job, folder = self._campaign.pools[pool], PoolFolder(self._campaign.root / pool)
        record = record_in(folder.record_path)
        if record is None:
            return None
        fingerprint = self.geometry(job.geometry.id).fingerprint
        if record.differences(Record.wanted(fingerprint, {"fingerprint": fingerprint}, job.options)):
            return None
        return folder.certificate(record)

    def _run(self, run: str) -> Finding:
        job, folder = self._campaign.runs[run], RunFolder(self._campaign.root / run)
        try:
            record = folder.stored()
        except DamagedFile as error:
            return Finding(Status.DAMAGED, str(error))
        if record is None:
            is_used = any((folder.path / name).exists() for name in folder.files)
            return (
                Finding(Status.DAMAGED, f"{folder.record_path}: is missing") if is_used else Finding(Status.UNFINISHED)
            )

        wanted = self.wanted(job)
        if not wanted.molecule:  # Nothing is moved aside because of a typing error.
            return Finding(Status.UNFINISHED, "its molecule cannot be read", record)
        differences = record.differences(wanted)
        if "layers" not in job.settings.ignored and job.settings.layers and record.inputs.get("layers") is None:
            differences["layers"] = None  # It grew towards a target that is now gone.
        if record.has_users_pool and not job.pool_file:
            differences["pool"] = record.inputs["pool"]  # Its pool is no longer a file.
        is_short = all(
            key in STOPPING_RULES and goes_further(key, before, wanted.inputs[key])
            for key, before in differences.items()
        )
        if not is_short:
            return Finding(Status.OUTDATED, in_words(differences), record)
        try:
            finished = None if differences else folder.finished(record)
        except DamagedFile as error:
            return Finding(Status.DAMAGED, str(error), record)
        if finished and legacy.has_wrong_exact_energy(finished.summary, self.geometry(job.geometry.id).energies):
            return Finding(Status.OUTDATED, "an exact energy that has since been corrected", record)
        if finished:
            return Finding(Status.CURRENT, "", record, finished)
        if self._has_another_pool(job, record):
            return Finding(Status.OUTDATED, "another pool", record)
        return Finding(Status.SHORT if differences else Status.UNFINISHED, in_words(differences), record)

    def _noise(self, run: str) -> RunNoise | None:
        """None unless it is current."""
        campaign = self._campaign
        finished = self.run(run).run if campaign.gate_errors else None
        return read_noise(campaign.noise_of(run), finished, campaign.gate_errors) if finished else None

    def _hash_of_run(self, run: str) -> str:
        """For a run that builds on it. If it is to be begun again, nothing matches."""
        neighbour = self.run(run)
        return neighbour.record.hash if neighbour.record and neighbour.status != Status.OUTDATED else "a new run"

    def _has_another_pool(self, job: RunJob, record: Record) -> bool:
        """A finished run stands by its own pool, but one that goes on is handed the campaign's."""
        if job.pool is None or self.certificate(job.pool.id) is None:
            return False
        try:
            return record.inputs.get("pool") != pool_hash(_read_blocks(self._campaign.root / job.pool.id / POOL))
        except InputError:
            return False


def _read_blocks(path: str | Path, qubits: int | None = None, qiskit_order: bool = False) -> list[Block]:
    return [Block(string) for string in read_pool(path, qubits, qiskit_order)]
