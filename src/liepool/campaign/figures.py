"""Which runs and tables go into each of a campaign's figures."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from liepool.campaign.jobs import RunJob
from liepool.campaign.survey import Survey
from liepool.campaign.tables import REACHED, trace_of
from liepool.plots.convergence import Geometry, plot_convergence
from liepool.plots.looks import Kind
from liepool.plots.scan import plot_scan


def convergence_figure(jobs: Sequence[RunJob], survey: Survey, against: Sequence[str]) -> Figure:
    rows: dict[str, dict[Kind, list[pd.DataFrame]]] = {}
    for job in jobs:
        if run := survey.run(job.id).run:
            rows.setdefault(job.geometry.id, {}).setdefault(_kind(job), []).append(trace_of(job, run, survey))
    titles = {job.geometry.id: _title(job, survey) for job in jobs}
    rows = rows or {jobs[0].geometry.id: {}}
    return plot_convergence([Geometry(titles[g], own, survey.geometry(g).energies) for g, own in rows.items()], against)


def scan_figure(jobs: Sequence[RunJob], survey: Survey, costs: pd.DataFrame, energies: pd.DataFrame) -> Figure:
    molecule = jobs[0].geometry.molecule
    costs = costs[costs["molecule"] == molecule].copy()
    costs.loc[costs["status"] != REACHED, ["cnots", "evaluations"]] = pd.NA
    runs = {_kind(job): costs[costs["family"] == job.family] for job in jobs}
    return plot_scan(molecule + _basis(jobs[0], survey), runs, energies[energies["molecule"] == molecule])


def _kind(job: RunJob) -> Kind:
    settings = job.settings
    size = getattr(settings, settings.traits.size or "", 0) or 0
    return Kind(job.family, settings.method, size, job.family.replace(f"-k{size}", ""))


def _title(job: RunJob, survey: Survey) -> str:
    geometry, place = job.geometry, ""
    if geometry.bond_length:
        place = f" at {geometry.bond_length:g} Å"
    elif geometry.file:
        place = f", {Path(geometry.file).name}"
    return geometry.molecule + place + _basis(job, survey)


def _basis(job: RunJob, survey: Survey) -> str:
    basis = survey.description(job.geometry.id).get("basis")
    return f", {basis}" if basis else ""
