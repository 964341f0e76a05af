"""Which configuration a Snakefile asks for, whether it includes the rules or uses them as a module.

Wherever Snakemake's `config` is just the content of files, we read those files ourselves. Mistakes then have line
numbers, and a later file's molecules replace an earlier one's, where Snakemake would mix them.
"""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from liepool.campaign.config import ON_COMMAND_LINE, Config, read_yaml

DEFAULT_CONFIG = Path("config/config.yaml")
_IN_SNAKEFILE = "the Snakefile's config"
_TEMPLATE_KEY = "__use_yte__"  # Marks a file that Snakemake expands.


class ConfigSource(NamedTuple):
    """The arguments of `Workflow`."""

    files: Sequence[Path]
    overrides: Mapping[str, Any]
    origin: str = ON_COMMAND_LINE
    """Of the overrides."""


def source_of(snakemake: Any) -> ConfigSource:
    """For the Snakefile or module that Snakemake is reading now."""
    given, overrides = snakemake.config, dict(snakemake.config_settings.config)
    on_command_line = [Path(file) for file in snakemake.config_settings.configfiles]
    if not _campaign_part(given):
        if given and not (on_command_line or overrides):
            print(f"liepool: {_IN_SNAKEFILE} has no key of a campaign, so {DEFAULT_CONFIG} is read", file=sys.stderr)
        return ConfigSource(on_command_line, overrides)

    # Snakemake lists the command line's files first, and then those of `configfile:` lines.
    in_snakefile = [Path(file) for file in snakemake.configfiles[len(on_command_line) :]]
    unchanged = _merged(in_snakefile, snakemake.config_settings.overwrite_config)
    is_template = _TEMPLATE_KEY in _content(in_snakefile)
    if is_template or _campaign_part(given) != _campaign_part(unchanged):
        return ConfigSource([] if _has_molecules(given) else [DEFAULT_CONFIG], dict(given), _IN_SNAKEFILE)

    in_snakefile = [file for file in in_snakefile if _campaign_part(_content([file]))]
    if not in_snakefile or _has_molecules(_content(on_command_line)):
        return ConfigSource(on_command_line, overrides)
    if not _has_molecules(_content(in_snakefile) | overrides):
        in_snakefile = [DEFAULT_CONFIG, *in_snakefile]
    return ConfigSource([*in_snakefile, *on_command_line], overrides)


def _merged(files: Sequence[Path], command_line: Mapping[str, Any]) -> dict[str, Any]:
    """What Snakemake's `config` holds if the Snakefile has not changed it."""
    from snakemake.common.configfile import load_configfile
    from snakemake.utils import update_config

    merged: dict[str, Any] = {}
    for values in [*map(load_configfile, files), command_line]:
        update_config(merged, values)
    return merged


def _content(files: Sequence[Path]) -> dict[str, Any]:
    return {key: value for file in files for key, value in read_yaml(file)[0].items()}


def _campaign_part(values: Mapping[str, Any]) -> dict[str, Any]:
    """A larger workflow has keys of its own."""
    return {key: value for key, value in values.items() if str(key).lower() in Config.model_fields}


def _has_molecules(values: Mapping[str, Any]) -> bool:
    """Without them, a configuration only changes an earlier one."""
    return any(str(key).lower() == "molecules" for key in values)
