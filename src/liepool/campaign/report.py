"""A campaign's figures, and one page that shows them beside its tables and needs no network."""

import base64
import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from liepool.algebra.block import non_clifford_count
from liepool.campaign import gap_table, noise_tables, shot_tables, tables
from liepool.campaign.jobs import Campaign, RunJob
from liepool.campaign.survey import Survey
from liepool.campaign.tables import REACHED, trace_of
from liepool.campaign.templates import REPORT_TEMPLATE
from liepool.plots.canvas import Kind
from liepool.plots.convergence import Geometry, plot_convergence
from liepool.plots.noise import plot_noise
from liepool.plots.scan import plot_scan
from liepool.plots.trade_off import plot_trade_off

_MOST_FIGURES = 40  # A long scan has one for each point, and a page that holds them all would not open.
_VERDICTS = (REACHED, tables.NOT_REACHED, tables.WRONG_SPIN)


def convergence_figure(
    jobs: Sequence[RunJob], survey: Survey, against: Sequence[str], shots: Mapping[str, int]
) -> Figure:
    rows: dict[str, dict[Kind, list[pd.DataFrame]]] = {}
    for job in jobs:
        if run := survey.run(job.id).run:
            rows.setdefault(job.geometry.id, {}).setdefault(_kind(job), []).append(trace_of(job, run, survey, shots))
    units = {job.geometry.id: _unit(job) for job in jobs}
    titles = {job.geometry.id: _title(job, survey) for job in jobs}
    rows = rows or {jobs[0].geometry.id: {}}
    return plot_convergence(
        [Geometry(titles[g], own, survey.geometry(g).energies, units[g]) for g, own in rows.items()], against
    )


def trade_off_figure(
    jobs: Sequence[RunJob], survey: Survey, against: Sequence[str], costs: pd.DataFrame, shots: Mapping[str, int]
) -> Figure:
    """At chemical accuracy. A geometry whose runs have no exact energy shows where they stopped."""
    reached, judged = costs[costs["status"] == REACHED], costs[costs["status"].isin(_VERDICTS)]
    with_verdicts = set(zip(judged["molecule"], judged["geometry"], strict=True))
    panels: dict[str, dict[Kind, pd.DataFrame]] = defaultdict(dict)
    final = set()
    for job in jobs:
        title, kind, run = _title(job, survey), _kind(job), survey.run(job.id).run
        if (job.geometry.molecule, job.geometry.name) in with_verdicts:
            labels = [job.geometry.molecule, job.geometry.name, job.family]
            is_own = (reached[["molecule", "geometry", "family"]] == labels).all(axis="columns")
            panels[title][kind] = reached[is_own]
        elif run:
            final.add(title)
            rotations = non_clifford_count(angle for _, angle in run.ansatz)
            last = trace_of(job, run, survey, shots).tail(1).assign(rotations=rotations)
            panels[title][kind] = pd.concat([panels[title].get(kind), last])
        else:
            panels[title].setdefault(kind, reached.head(0))
    graphs = {tables.graph_name(job) for job in jobs}
    return plot_trade_off(panels, against, graphs.pop() if len(graphs) == 1 else None, final)


def noise_figure(jobs: Sequence[RunJob], gate_errors: Sequence[float], survey: Survey) -> Figure:
    seeds: dict[str, dict[Kind, list[RunJob]]] = defaultdict(dict)
    for job in jobs:
        seeds[_title(job, survey)].setdefault(_kind(job), []).append(job)
    rows = {
        title: {kind: noise_tables.noise_table(own, gate_errors, survey) for kind, own in kinds.items()}
        for title, kinds in seeds.items()
    }
    return plot_noise(rows, {_title(job, survey): _unit(job) for job in jobs})


def shots_figure(jobs: Sequence[RunJob], survey: Survey) -> Figure:
    """The true error along the runs of each series' largest budget, and at the end of each budget."""
    rows: dict[str, Geometry] = {}
    for job in sorted(jobs, key=lambda job: job.settings.shots or 0):
        if job.settings.shots and (run := survey.run(job.id).run):
            empty = Geometry(_title(job, survey), {}, survey.geometry(job.geometry.id).energies, _unit(job))
            traces: Any = rows.setdefault(job.geometry.id, empty).traces
            trace = trace_of(job, run, survey, {}).assign(shot_budget=job.settings.shots)
            traces.setdefault(_kind(job, job.series), []).append(trace)
    in_order = [rows[geometry] for geometry in dict.fromkeys(job.geometry.id for job in jobs) if geometry in rows]
    return plot_convergence(in_order or [Geometry(_title(jobs[0], survey), {}, {})], ["shots", "shot_budget"])


def scan_figure(jobs: Sequence[RunJob], survey: Survey, costs: pd.DataFrame, energies: pd.DataFrame) -> Figure:
    molecule = jobs[0].geometry.molecule
    costs = costs[costs["molecule"] == molecule].copy()
    costs.loc[costs["status"] != REACHED, ["cnots", "evaluations"]] = pd.NA
    runs = {_kind(job): costs[costs["family"] == job.family] for job in jobs}
    return plot_scan(
        molecule + _basis(jobs[0], survey),
        runs,
        energies[energies["molecule"] == molecule],
        _unit(jobs[0]),
    )


def _unit(job: RunJob) -> str:
    return " Ha" * job.geometry.is_molecule


def _kind(job: RunJob, label: str | None = None) -> Kind:
    settings, label = job.settings, label or job.family
    size = getattr(settings, settings.definition.size_option or "", 0) or 0
    return Kind(label, settings.method, size, label.replace(f"-k{size}", ""))


def _title(job: RunJob, survey: Survey) -> str:
    geometry, place = job.geometry, ""
    if geometry.bond_length is not None:
        place = f" at {geometry.bond_length:g}" + " Å" * geometry.is_molecule
    elif geometry.file:
        place = f", {Path(geometry.file).name}"
    return geometry.molecule + place + _basis(job, survey)


def _basis(job: RunJob, survey: Survey) -> str:
    basis = survey.description(job.geometry.id).get("basis")
    return f", {basis}" if basis else ""


def _count_without_exact_energy(campaign: Campaign, costs: pd.DataFrame) -> int:
    """The runs that ended without one that could judge them, and those that are yet to end and will have none."""
    count = 0
    for job, status in zip(campaign.runs.values(), costs["status"], strict=True):
        will_have_one = job.geometry.id in campaign.exact_methods or job.settings.exact_energy is not None
        count += status in (tables.NO_FCI, tables.NO_VERDICT) or (status not in _VERDICTS and not will_have_one)
    return count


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
    noise = noise_tables.noise_table(campaign.runs.values(), campaign.gate_errors, survey)
    on_shots = shot_tables.finite_shots_table(campaign.runs.values(), survey)
    gaps = gap_table.gap_table(campaign, survey)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    body = environment.from_string(REPORT_TEMPLATE.read_text(encoding="utf-8")).render(
        name=campaign.config.campaign,
        reached=int((costs["status"] == tables.REACHED).sum()),
        unjudged=_count_without_exact_energy(campaign, costs),
        costs=tables.cells(tables.readable_costs(costs)),
        key=tables.cost_key(costs),
        noise=tables.cells(noise_tables.readable_noise(noise)) if len(noise) else None,
        noise_key=noise_tables.KEY,
        finite_shots=tables.cells(shot_tables.readable_finite_shots(on_shots)) if len(on_shots) else None,
        finite_shots_key=shot_tables.KEY,
        gaps=tables.cells(gap_table.readable_gaps(gaps)) if len(gaps) else None,
        gaps_key=gap_table.KEY,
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
