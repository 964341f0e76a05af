from pathlib import Path
from typing import Annotated

import typer


def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where the campaign will live.")]) -> None:
    """Start a campaign folder: a Snakefile, configurations, a SLURM profile and environments.

    The rules stay in the package, so upgrading liepool upgrades them.
    """
    from liepool.campaign.templates import create_campaign

    create_campaign(folder)
    print(f"Edit {folder / 'config' / 'config.yaml'}, then run `snakemake --cores 2` in {folder}")
