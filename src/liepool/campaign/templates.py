"""The files that the package carries: the rules, and what a new campaign folder starts with."""

from pathlib import Path

from liepool.system.errors import InputError
from liepool.system.files import write_atomically

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds them under `bundled`; a checkout has them at its top.
ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]
RULES = ROOT / "workflow" / "main.smk"
_GUIDE = "results/README.md"
_COPIED = ("Snakefile", "config", "envs", "profiles", "slurm")
REPORT_TEMPLATE = ROOT / "workflow" / "report" / "campaign.html"


def create_campaign(folder: Path) -> None:
    sources = [file for name in _COPIED for file in (ROOT / name, *(ROOT / name).rglob("*")) if file.is_file()]
    copies = {folder / source.relative_to(ROOT): source for source in sources}
    for copy in copies:
        if copy.exists():
            raise InputError(f"{copy}: already exists; choose an empty folder")
    if not (folder / _GUIDE).exists():  # Results may have been copied here first.
        copies[folder / _GUIDE] = ROOT / _GUIDE
    for copy, source in copies.items():
        write_atomically(copy, source.read_bytes())
