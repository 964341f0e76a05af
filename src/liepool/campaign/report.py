"""A campaign's results as one page that needs no network: the costs and the figures first, then the other tables."""

import base64
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

import jinja2
import pandas as pd

from liepool.campaign import tables
from liepool.campaign.jobs import Campaign
from liepool.campaign.survey import Survey
from liepool.campaign.templates import REPORT_TEMPLATE

_MOST_FIGURES = 40  # A long scan has one for each point, and a page that holds them all would not open.


def report_texts(campaign: Campaign, survey: Survey, costs: pd.DataFrame, figures: Sequence[Path]) -> Mapping[str, str]:
    """Our own page, and the same as the front page of Snakemake's report."""
    pools = tables.pool_table(campaign, survey)
    others = {
        "Pools": pools,
        "Energies, in Hartree": tables.energy_table(campaign, survey).dropna(axis="columns", how="all").round(8),
        "Software": tables.version_table(campaign, survey),
    }
    if campaign.config.published:
        others = {"Beside the published figures": tables.published_table(campaign, costs, pools)} | others
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    body = environment.from_string(REPORT_TEMPLATE.read_text(encoding="utf-8")).render(
        name=campaign.config.campaign,
        reached=int((costs["status"] == tables.REACHED).sum()),
        costs=tables.cells(tables.readable_costs(costs)),
        key=tables.COST_KEY,
        notes=tables.cost_notes(campaign, survey, costs),
        figures={path.stem: base64.encodebytes(path.read_bytes()).decode() for path in figures[:_MOST_FIGURES]},
        left_out=max(0, len(figures) - _MOST_FIGURES),
        others={title: tables.cells(table) for title, table in others.items() if len(table)},
    )
    head = f'<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n<title>{campaign.config.campaign}</title>\n'
    # Snakemake reads its page as a template too, and users' text may hold braces.
    literal = body.replace("{%", "{ %").replace("{#", "{ #").replace("{{", "{ {")
    return {
        "report.html": f"{head}{body}</html>\n",
        "report.rst": f".. raw:: html\n\n{textwrap.indent(literal, '   ')}\n",
    }
