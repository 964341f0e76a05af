"""What made the results in a folder. Whether they are current is decided from this record, never from their age."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel

from liepool.methods.settings import RunSettings
from liepool.problems.sources import Source
from liepool.runs import legacy
from liepool.runs.stopping import STOPPING_RULES
from liepool.system.errors import DamagedFile
from liepool.system.files import checksum_of, read_json, write_json
from liepool.system.settings import Settings, validated

FORMAT = 8
RUN_RECORD, POOL_RECORD, PROBLEM_RECORD = "inputs.json", "pool_inputs.json", "molecule_inputs.json"
_HASHES = {
    "pool": "another pool",
    "start": "another start",
    "below": "other runs below it",
    "device": "another source of shots",
    "method_source": "another source of the method",
    "method_values": "other values in the variables that the method uses",
}
"""The inputs that are no settings, and how a difference in each is told."""


class Record(BaseModel):
    """The inputs of a folder: those that are stored there, or those that are wanted now."""

    hash: str
    """Of the inputs that it began with. Checkpoints carry it too."""
    inputs: dict[str, Any]
    """The settings, and the hashes of the problem as it was handed over, of a pool, a start and a user's method."""
    chosen: list[str]
    """The settings that the user gave. The others are the defaults of their day."""
    molecule: dict[str, Any] = {}
    """The description of the problem as the user first gave it, with a fingerprint of its own."""
    checksums: dict[str, str] = {}
    spin_weight: float | None = None
    """Of a run: the spin penalty that it began with, whether chosen or estimated."""
    particle_weight: float | None = None
    """Of a run: the penalty that holds the particle numbers of a sum of Pauli strings."""
    units: list[float] | None = None
    """Of a run: the zero and the unit of energy that it works in. With None, it works on the problem as it is."""
    simulator: str = "exact"
    """Of a run: the one that it began on."""
    determinants: int | None = None
    """Of a run on the selected simulator: its bound, whether the user or the memory set it."""
    has_users_pool: bool = False
    """Of a run: it was given a pool that liepool did not build."""
    earlier_stops: list[dict[str, Any]] = []
    """The stopping rules of a run before each extension."""

    @classmethod
    def of(cls, source: Source, settings: Settings | None = None, **files: str | None) -> Self:
        return cls.wanted(source.fingerprint, _first_description(source), settings, **files)

    @classmethod
    def wanted(
        cls, fingerprint: str, description: Mapping[str, Any], settings: Settings | None = None, **files: str | None
    ) -> Self:
        settings = settings or Settings()
        inputs = {"molecule": fingerprint, **files, **settings.model_dump(mode="json")}
        digest = hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()
        return cls(hash=digest, inputs=inputs, chosen=sorted(settings.model_fields_set), molecule=dict(description))

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls.parse(legacy.upgraded_record(read_json(path, FORMAT)), path)

    @classmethod
    def parse(cls, stored: Any, path: Path) -> Self:
        record = validated(cls, stored, path)
        if "molecule" not in record.inputs:
            raise DamagedFile(f"{path}: does not say which molecule it is of")
        return record

    def write(self, path: Path) -> None:
        write_json(path, {"format": FORMAT, **self.model_dump()})

    def run_settings(self) -> RunSettings:
        """Those of a run. One that its release did not have yet gets its default."""
        return RunSettings.checked({key: self.inputs[key] for key in _settings_in(self.inputs)})

    def differences(self, wanted: "Record") -> dict[str, Any]:
        """The stored value of each input that differs. A setting that nobody chose, then or now, never does."""
        values = wanted.inputs
        counted = {*self.chosen, *wanted.chosen, *_HASHES}
        if "method" in values:
            counted -= RunSettings.model_construct(**{key: values[key] for key in _settings_in(values)}).ignored
        if "method_source" in values and "method_source" in self.inputs:
            counted.discard("method")  # Its file may have moved, and its source has its name.
        found = {key: self.inputs.get(key) for key in values if key in counted and self.inputs.get(key) != values[key]}
        return found if self.is_of(wanted) else {"molecule": self.inputs["molecule"]} | found

    def is_of(self, wanted: "Record") -> bool:
        """Integrals that were computed again, on another processor, are still the same molecule."""
        ours = {self.inputs["molecule"], self.molecule.get("fingerprint")}
        return wanted.inputs["molecule"] in ours or wanted.molecule["fingerprint"] in ours

    def extended(self, wanted: "Record") -> Self:
        """With the stopping rules of `wanted`, which differs in nothing else."""
        changes = {rule: wanted.inputs[rule] for rule in self.differences(wanted)}
        earlier = {rule: self.inputs.get(rule) for rule in sorted(STOPPING_RULES)}
        update: dict[str, Any] = {"inputs": self.inputs | changes, "chosen": sorted({*self.chosen, *changes})}
        if "max_determinants" in changes:
            earlier["max_determinants"] = self.inputs.get("max_determinants")
            update["determinants"] = None
        if wanted.inputs["layers"] is None and self.inputs["layers"]:  # A target lets tUPS grow.
            earlier["layers"], update["inputs"]["layers"] = self.inputs["layers"], None
        return self.model_copy(update=update | {"earlier_stops": [*self.earlier_stops, earlier]})

    def vouches_for(self, path: Path) -> bool:
        """Whether the file is there, and is as it was written. A record without checksums takes it on trust."""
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
    told = {"molecule": "another molecule", **_HASHES}
    return ", ".join(
        told.get(key, f"{key} was {'not set' if value is None else value}") for key, value in differences.items()
    )


def _settings_in(inputs: Mapping[str, Any]) -> set[str]:
    return RunSettings.model_fields.keys() & inputs.keys()


def _first_description(source: Source) -> Mapping[str, Any]:
    """A stored problem does not say what it is of. If we wrote it and it is used whole, the record beside it does."""
    path, own = Path(source.source), source.description
    record = record_in(path.with_name(PROBLEM_RECORD)) if path.is_file() else None
    if not record or path.name not in record.checksums or not record.vouches_for(path):
        return own
    is_same = all(record.molecule.get(key) == own.get(key) for key in ("active_orbitals", "root"))
    return record.molecule if is_same and not own.get("reference") and not own.get("irrep") else own
