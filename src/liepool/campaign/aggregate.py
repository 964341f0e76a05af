"""Writing a campaign's tables and figures from whatever results there are, with a stamp of what they show."""

import hashlib
import json
from collections.abc import Container, Sequence
from pathlib import Path
from typing import Any, Literal

from liepool.campaign.config import Figure
from liepool.campaign.jobs import Campaign, RunJob
from liepool.campaign.survey import Survey
from liepool.system import VERSION
from liepool.system.errors import DamagedFile
from liepool.system.files import read_json, write_atomically, write_json
from liepool.system.progress import stage

FORMAT = 1
_KINDS = ("png", "pdf")
Product = Literal["tables", "figures"]


@stage("tables")
def write_tables(campaign: Campaign, survey: Survey) -> str:
    """Returns the cost table, for people."""
    from liepool.campaign import gap_table, shot_tables, tables
    from liepool.campaign.noise_tables import noise_table

    costs, pools = tables.cost_table(campaign, survey), tables.pool_table(campaign, survey)
    frames = {
        "convergence": tables.convergence_table(campaign, survey),
        "costs": costs,
        "pools": pools,
        "energies": tables.energy_table(campaign, survey),
        "versions": tables.version_table(campaign, survey),
    }
    texts = {"costs.md": tables.cost_page(campaign, survey, costs)}
    if campaign.has_states:
        frames["gaps"] = gap_table.gap_table(campaign, survey)
        texts["costs.md"] += f"\n{tables.markdown(gap_table.readable_gaps(frames['gaps']))}\n{gap_table.KEY}\n"
    if campaign.gate_errors:
        frames["noise"] = noise_table(campaign.runs.values(), campaign.gate_errors, survey)
    if campaign.has_finite_shots:
        frames["finite_shots"] = shot_tables.finite_shots_table(campaign.runs.values(), survey)
        readable = tables.markdown(shot_tables.readable_finite_shots(frames["finite_shots"]))
        texts["costs.md"] += f"\n{readable}\n{shot_tables.KEY}\n"
    if campaign.config.published:
        frames["published"] = tables.published_table(campaign, costs, pools)
        texts["published.md"] = tables.markdown(frames["published"])
    for name, frame in frames.items():
        texts[f"{name}.csv"] = tables.with_molecules(frame, campaign, survey).to_csv(index=False)
    for name, text in texts.items():
        write_atomically(campaign.root / name, text)
    _stamp("tables", campaign, survey, list(texts))
    return texts["costs.md"]


def write_figures(campaign: Campaign, survey: Survey) -> None:
    """And the report, which shows them."""
    from liepool.campaign import prices, report, tables
    from liepool.plots.canvas import save

    chosen, scans, of_runs = campaign.config.figures, campaign.scans(), campaign.figures()
    costs, energies = tables.cost_table(campaign, survey), tables.energy_table(campaign, survey)
    shots = prices.shots(campaign, survey)
    # The report opens on those that were asked for, and ends on the single points of scans.
    names = sorted([*scans, *of_runs], key=lambda name: (name not in chosen, _is_of_a_scan(of_runs.get(name), scans)))
    with stage("figures", total=len(names)) as shown:
        for done, name in enumerate(names):
            shown.update(done, name)
            wanted = campaign.figure(name)
            is_of_noise, is_of_shots = "gate_error" in wanted.against, "shot_budget" in wanted.against
            is_usual = name not in chosen and not is_of_noise and not is_of_shots
            if is_usual and any(job.id in shots for job in of_runs.get(name, ())):
                wanted = Figure(runs=["*"], against=[*wanted.against, "total_shots"])
            if name in scans:
                figure = report.scan_figure(scans[name], survey, costs, energies)
            elif is_of_noise:
                figure = report.noise_figure(of_runs[name], campaign.gate_errors, survey)
            elif is_of_shots:
                figure = report.shots_figure(of_runs[name], survey)
            elif wanted.trade_off:
                figure = report.trade_off_figure(of_runs[name], survey, wanted.against, costs, shots)
            else:
                figure = report.convergence_figure(of_runs[name], survey, wanted.against, shots)
            for kind in _KINDS:
                save(figure, campaign.root / "figures" / f"{name}.{kind}")
    images = [campaign.root / "figures" / f"{name}.png" for name in names]
    texts = report.report_texts(campaign, survey, costs, images)
    for name, text in texts.items():
        write_atomically(campaign.root / name, text)
    _stamp("figures", campaign, survey, [*texts, *(f"figures/{name}.{kind}" for name in names for kind in _KINDS)])


def _is_of_a_scan(jobs: Sequence[RunJob] | None, scans: Container[str]) -> bool:
    return jobs is not None and f"{jobs[0].geometry.molecule}_scan" in scans


def is_current(product: Product, campaign: Campaign, survey: Survey) -> bool:
    stamp = _read_stamp(product, campaign)
    return stamp.get("shows") == _digest(campaign, survey) and all(
        _hash(campaign.root / name) == known for name, known in stamp.get("files", {}).items()
    )


def _stamp(product: Product, campaign: Campaign, survey: Survey, names: Sequence[str]) -> None:
    # What an earlier configuration showed, and this one does not, would pass for current.
    for name, known in _read_stamp(product, campaign).get("files", {}).items():
        path = campaign.root / name
        if name not in names and path.resolve().is_relative_to(campaign.root.resolve()) and _hash(path) == known:
            path.unlink(missing_ok=True)
    files = {name: _hash(campaign.root / name) for name in names}
    write_json(_stamp_path(product, campaign), {"format": FORMAT, "shows": _digest(campaign, survey), "files": files})


def _read_stamp(product: Product, campaign: Campaign) -> dict[str, Any]:
    try:
        return read_json(_stamp_path(product, campaign), FORMAT)
    except DamagedFile:
        return {}


def _stamp_path(product: Product, campaign: Campaign) -> Path:
    return campaign.root / f"{product}_inputs.json"


def _digest(campaign: Campaign, survey: Survey) -> str:
    shown: list[Any] = [VERSION, campaign.manifest()]
    shown += [*map(survey.geometry, campaign.geometries), *map(survey.certificate, campaign.pools)]
    shown += [finding.run.summary if finding.run else finding.status.name for finding in map(survey.run, campaign.runs)]
    shown += [noise.model_dump() for noise in map(survey.noise, campaign.runs) if noise]
    return hashlib.sha256(json.dumps(shown, sort_keys=True).encode()).hexdigest()


def _hash(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""
