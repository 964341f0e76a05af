from pathlib import Path
from typing import Annotated

import typer


def tables(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="A campaign's configuration.")] = Path(
        "config/config.yaml"
    ),
    tables: Annotated[bool, typer.Option(help="Write the tables, and show the costs.")] = True,
    figures: Annotated[bool, typer.Option(help="Draw the figures, and write the report.")] = True,
) -> None:
    """Make a campaign's tables and figures from the runs that have finished so far.

    The workflow does this at its end. Run it from the campaign's folder.
    """
    from liepool.campaign.aggregate import write_figures, write_tables
    from liepool.campaign.config import load_config
    from liepool.campaign.jobs import Campaign
    from liepool.campaign.survey import Survey

    campaign = Campaign(*load_config([config]))
    survey = Survey(campaign)
    if tables:
        print(write_tables(campaign, survey), end="")
    if figures:
        write_figures(campaign, survey)
