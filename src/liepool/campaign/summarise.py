"""The jobs of the rules `tables` and `figures`: `liepool tables` for the results beside a manifest.

Those are not under `results/` if a Snakemake module has a `prefix`.
"""

import sys
from pathlib import Path

from liepool.campaign.aggregate import write_figures, write_tables
from liepool.campaign.config import load_config
from liepool.campaign.jobs import Campaign
from liepool.campaign.survey import Survey
from liepool.system.errors import InputError


def summarise(product: str, manifest: Path) -> None:
    campaign = Campaign(*load_config([manifest]))
    campaign.root = manifest.parent
    if product == "tables":
        print(write_tables(campaign, Survey(campaign)), end="")
    else:
        write_figures(campaign, Survey(campaign))


if __name__ == "__main__":
    try:
        summarise(sys.argv[1], Path(sys.argv[2]))
    except InputError as error:
        sys.exit(f"liepool: {error}")
