"""An output folder belongs to one set of inputs. Others are refused, unless the user asks to replace it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from liepool.runs.inputs import Inputs, Record, in_words
from liepool.system.errors import DamagedFile, InputError


@dataclass(frozen=True)
class OutputFolder:
    path: Path
    record_name: str
    files: Sequence[str]
    """All that we may write there besides the record."""

    @property
    def record_path(self) -> Path:
        return self.path / self.record_name

    def stored(self) -> Record | None:
        return Record.read(self.record_path) if self.record_path.exists() else None

    def admit(self, inputs: Inputs, replace: bool, sources: Iterable[str | Path | None] = ()) -> Record | None:
        """The record, if the folder holds work on these inputs; None if new work may `claim` it.

        The files in `sources` are never overwritten.
        """
        differences: dict[str, Any] = {}
        try:
            record = self.stored()
        except DamagedFile as error:
            obstacle = f"has a damaged record ({error})"
        else:
            if record is None:
                obstacle = next((f"already holds a {name}" for name in self.files if (self.path / name).exists()), "")
            elif differences := record.differences(inputs):
                obstacle = f"holds results for other inputs ({in_words(differences)})"
            else:
                return record
        protected = {Path(source).resolve() for source in sources if source}
        for name in self.files:
            if (self.path / name).resolve() in protected:
                raise InputError(f"{self.path / name}: is an input, and would be overwritten; choose another --out")
        if obstacle and not replace:
            raise InputError(f"{self.path}: {obstacle}; {self.advice(differences)}")
        return None

    def advice(self, differences: dict[str, Any]) -> str:
        return "choose another --out, or add --replace to overwrite"

    def claim(self, inputs: Inputs) -> Record:
        """Call once the inputs have passed every check, so that a refused command changes nothing."""
        for name in self.files:
            (self.path / name).unlink(missing_ok=True)
        record = Record.of(inputs)
        record.write(self.record_path)
        return record

    def seal(self, record: Record, *names: str) -> Record:
        """Note these files' checksums, now that they are written."""
        sealed = record.with_checksums(*(self.path / name for name in names))
        sealed.write(self.record_path)
        return sealed
