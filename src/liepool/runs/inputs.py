"""What made the results in a folder. Whether they are current is decided from this record, never from their age."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel

from liepool.chemistry.molecule import Molecule
from liepool.runs import format_1
from liepool.solvers.stopping import STOPPING_RULES
from liepool.system.errors import DamagedFile
from liepool.system.files import checksum_of, read_json, write_json
from liepool.system.settings import Settings, validated

FORMAT = 2
RUN_RECORD, POOL_RECORD, INTEGRALS_RECORD = "inputs.json", "pool_inputs.json", "molecule_inputs.json"


@dataclass(frozen=True)
class Inputs:
    """What is asked for now."""

    fingerprint: str
    """Of the molecule as it was handed over, which may be integrals that we wrote."""
    description: Mapping[str, Any]
    """Of the molecule as the user first gave it, with a fingerprint of its own."""
    settings: Settings = field(default_factory=Settings)
    files: Mapping[str, str | None] = field(default_factory=dict)
    """Hashes of further inputs, such as a pool."""

    @classmethod
    def of(cls, molecule: Molecule, settings: Settings | None = None, **files: str | None) -> Self:
        return cls(molecule.fingerprint, _first_description(molecule), settings or Settings(), files)

    @property
    def values(self) -> dict[str, Any]:
        return {"molecule": self.fingerprint, **self.files, **self.settings.model_dump(mode="json")}


class Record(BaseModel):
    """The inputs of a folder, as stored there."""

    hash: str
    """Of the inputs that it began with. Checkpoints carry it too."""
    inputs: dict[str, Any]
    chosen: list[str]
    """The settings that the user gave. The others are the defaults of their day."""
    molecule: dict[str, Any] = {}
    """The description, which format 1 lacks."""
    checksums: dict[str, str] = {}
    spin_weight: float | None = None
    """Of a run: the spin penalty that it began with, whether chosen or estimated."""
    earlier_stops: list[dict[str, Any]] = []
    """The stopping rules of a run before each extension."""

    @classmethod
    def of(cls, inputs: Inputs) -> Self:
        digest = hashlib.sha256(json.dumps(inputs.values, sort_keys=True).encode()).hexdigest()
        chosen = sorted(inputs.settings.model_fields_set)
        return cls(hash=digest, inputs=inputs.values, chosen=chosen, molecule=dict(inputs.description))

    @classmethod
    def read(cls, path: Path) -> Self:
        stored = read_json(path, FORMAT)
        return cls.parse(format_1.upgraded_record(stored) if stored["format"] == 1 else stored, path)

    @classmethod
    def parse(cls, stored: Any, path: Path) -> Self:
        record = validated(cls, stored, path)
        if "molecule" not in record.inputs:
            raise DamagedFile(f"{path}: does not say which molecule it is of")
        return record

    def write(self, path: Path) -> None:
        write_json(path, {"format": FORMAT, **self.model_dump()})

    def differences(self, wanted: Inputs) -> dict[str, Any]:
        """The stored value of each input that differs. A setting that nobody chose, then or now, never does."""
        counted = {*self.chosen, *wanted.settings.model_fields_set, *wanted.files} - wanted.settings.ignored
        values = wanted.values
        found = {key: self.inputs.get(key) for key in values if key in counted and self.inputs.get(key) != values[key]}
        return found if self.is_of(wanted) else {"molecule": self.inputs["molecule"]} | found

    def is_of(self, wanted: Inputs) -> bool:
        """Integrals that were computed again, on another processor, are still the same molecule."""
        ours = {self.inputs["molecule"], self.molecule.get("fingerprint")}
        return wanted.fingerprint in ours or wanted.description["fingerprint"] in ours

    def extended(self, wanted: Inputs) -> Self:
        """With the stopping rules of `wanted`, which differs in nothing else."""
        changes = {rule: wanted.values[rule] for rule in self.differences(wanted)}
        earlier = {rule: self.inputs[rule] for rule in sorted(STOPPING_RULES)}
        update = {"inputs": self.inputs | changes, "chosen": sorted({*self.chosen, *changes})}
        return self.model_copy(update=update | {"earlier_stops": [*self.earlier_stops, earlier]})

    def vouches_for(self, path: Path) -> bool:
        """Whether the file is there, and is as it was written. Format 1 has no checksums, and takes it on trust."""
        return path.is_file() and (not self.checksums or self.checksums.get(path.name) == checksum_of(path))

    def with_checksums(self, *paths: Path) -> Self:
        return self.model_copy(update={"checksums": {path.name: checksum_of(path) for path in paths}})


def record_in(path: Path) -> Record | None:
    """None if it is absent or damaged."""
    try:
        return Record.read(path) if path.is_file() else None
    except DamagedFile:
        return None


def in_words(differences: Mapping[str, Any]) -> str:
    hashed = ("molecule", "pool", "start")
    return ", ".join(
        f"another {key}" if key in hashed else f"{key} was {'not set' if value is None else value}"
        for key, value in differences.items()
    )


def _first_description(molecule: Molecule) -> Mapping[str, Any]:
    """An FCIDUMP does not say what it is of. If we wrote it and it is used whole, the record beside it does."""
    path = Path(molecule.source)
    record = record_in(path.with_name(INTEGRALS_RECORD)) if path.is_file() else None
    if record and path.name in record.checksums and record.vouches_for(path):
        is_whole = record.molecule.get("active_orbitals") == molecule.description["active_orbitals"]
        return record.molecule if is_whole else molecule.description
    return molecule.description
