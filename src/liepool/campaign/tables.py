"""A campaign's results as tables. A run without results keeps its row, and says so."""

import math
from typing import Any

import pandas as pd

from liepool.campaign.config import Claim
from liepool.campaign.geometries import Geometry
from liepool.campaign.jobs import Campaign, RunJob
from liepool.chemistry import reference
from liepool.chemistry.reference import CHEMICAL_ACCURACY
from liepool.pools import certificate
from liepool.pools.qubit_excitations import papers_qeb_size
from liepool.runs.pool_building import CERTIFICATE
from liepool.runs.records import SUMMARY, Run, load_run
from liepool.solvers.state import Row
from liepool.system.files import read_json

REACHED, NOT_REACHED, NO_FCI, MISSING, NOT_RUN = "reached", "not reached", "no FCI", "missing", "not run"
_LABELS = ["molecule", "geometry", "bond_length", "run", "family", "method", "pool", "batch", "layers", "seed"]
_COSTS = ["cnots", "cnot_depth", "parameters", "evaluations", "shift_evaluations"]
_FINAL = [
    "energy",
    "error",
    "cnots",
    "cnot_depth",
    "parameters",
    "evaluations",
    "electrons",
    "spin_squared",
    "fidelity",
]
_ABOUT = 1.25  # A published figure and ours agree if neither is more than this many times the other.


def finished_runs(campaign: Campaign) -> dict[str, Run]:
    folders = {job.id: campaign.root / job.id for job in campaign.runs.values()}
    runs = {key: load_run(folder) for key, folder in folders.items() if (folder / SUMMARY).exists()}
    return {key: run for key, run in runs.items() if _is_current(campaign, campaign.runs[key], run.summary)}


def _is_current(campaign: Campaign, job: RunJob, summary: dict[str, Any]) -> bool:
    """A skipped run, or one whose inputs failed, can leave a result from another molecule or other settings."""
    energies, settings = _energies(campaign, job.geometry), job.settings.model_dump()
    # Only what was chosen counts, so that a new default in a new version hides no result.
    chosen = {*summary.get("chosen_settings", []), *job.settings.model_fields_set}
    return (
        bool(energies)
        and all(
            math.isclose(energies[key] or 0, summary[key] or 0, abs_tol=1e-8) for key in ("hf_energy", "fci_energy")
        )
        and all(summary["settings"].get(key) == settings.get(key) for key in chosen)
    )


def _energies(campaign: Campaign, geometry: Geometry) -> dict[str, Any]:
    path = campaign.root / geometry.id / reference.FILE
    return read_json(path, reference.FORMAT) if path.exists() else {}


def convergence_table(campaign: Campaign, runs: dict[str, Run]) -> pd.DataFrame:
    """Every row of every trace."""
    traces = [run.trace.assign(**_labels(campaign.runs[key])) for key, run in runs.items()]
    table = pd.concat(traces) if traces else pd.DataFrame()
    return _whole_numbers(table.reindex(columns=[*_LABELS, *Row._fields]), ["batch", "layers"])


def cost_table(campaign: Campaign, runs: dict[str, Run]) -> pd.DataFrame:
    """What each run had spent when it first came within chemical accuracy, and where it ended."""
    rows = []
    for job in campaign.runs.values():
        row = _labels(job) | {"status": NOT_RUN if job.matches(campaign.config.skip) else MISSING}
        if run := runs.get(job.id):
            row |= {f"final_{key}": run.summary[key] for key in _FINAL} | {"stop_reason": run.summary["stop_reason"]}
            accurate = run.trace.loc[lambda trace: trace["error"].abs() <= CHEMICAL_ACCURACY]
            row["status"] = NO_FCI if run.error is None else NOT_REACHED if accurate.empty else REACHED
            row |= {} if accurate.empty else accurate.iloc[0][[*_COSTS, "error", "spin_squared"]].to_dict()
        rows.append(row)
    columns = [*_LABELS, "status", *_COSTS, "error", "spin_squared", *(f"final_{key}" for key in _FINAL), "stop_reason"]
    counts = ["batch", "layers", *_COSTS, *(f"final_{key}" for key in _FINAL if key in _COSTS)]
    return _whole_numbers(pd.DataFrame(rows).reindex(columns=columns), counts)


def pool_table(campaign: Campaign) -> pd.DataFrame:
    kept = ["qubits", "sector_qubits", "starters", "core_size", "gamma_rank", "rank_test", "complete", "algebra"]
    rows = []
    for job in campaign.pools.values():
        row: dict[str, Any] = {"molecule": job.geometry.molecule, "geometry": job.geometry.name, "pool": job.name}
        if (path := campaign.root / job.id / CERTIFICATE).exists() and _energies(campaign, job.geometry):
            found = read_json(path, certificate.FORMAT)
            row |= {key: found[key] for key in kept}
            row |= {"pool_size": found["size"], "qeb_size_in_paper": papers_qeb_size(found["qubits"])}
        rows.append(row)
    columns = ["molecule", "geometry", "pool", *kept[:4], "pool_size", "qeb_size_in_paper", *kept[4:]]
    return _whole_numbers(pd.DataFrame(rows).reindex(columns=columns), columns[3:10])


def energy_table(campaign: Campaign) -> pd.DataFrame:
    rows = [
        {"molecule": g.molecule, "geometry": g.name, "bond_length": g.bond_length} | _energies(campaign, g)
        for g in campaign.geometries.values()
    ]
    return pd.DataFrame(rows).reindex(columns=["molecule", "geometry", "bond_length", "hf_energy", "fci_energy"])


def version_table(runs: dict[str, Run]) -> pd.DataFrame:
    used = sorted({pair for run in runs.values() for pair in run.summary["versions"].items()})
    return pd.DataFrame(used, columns=["software", "version"])


def published_table(campaign: Campaign, costs: pd.DataFrame, pools: pd.DataFrame) -> pd.DataFrame:
    """Each published figure, our repeat of it, our own best guess, and whether the repeat agrees."""

    def ours(claim: Claim, name: str) -> float | str:
        table, key = (pools, "pool") if claim.quantity in pools else (costs, "run")
        rows = table[(table["molecule"] == claim.molecule) & (table[key] == name)]
        if rows.empty:
            return NOT_RUN
        row = rows.iloc[0]
        if row.get("status") == NOT_REACHED and claim.quantity in _COSTS:
            return f"{NOT_REACHED} ({row['final_error']:.1e} Ha at {row[f'final_{claim.quantity}']:,})"
        return row.get("status", MISSING) if pd.isna(row[claim.quantity]) else float(row[claim.quantity])

    def agreement(claim: Claim, value: float | str) -> str:
        if isinstance(value, str):
            # A run that fell short would cost more still, which contradicts no lower bound.
            return "" if not value.startswith(NOT_REACHED) else "open" if claim.relation == "above" else "no"
        ratio = value / claim.value
        holds = {"exactly": ratio == 1, "about": 1 / _ABOUT <= ratio <= _ABOUT, "below": ratio < 1, "above": ratio > 1}
        return "yes" if holds[claim.relation] else "no"

    def shown(value: float | str) -> str:
        return value if isinstance(value, str) else f"{value:,.0f}" if value >= 1 else f"{value:.1e}"

    rows = []
    for claim in campaign.config.published:
        repeat = ours(claim, claim.like_for_like)
        published = f"{claim.relation} {shown(claim.value)}".removeprefix("exactly ")
        rows.append(
            [
                claim.molecule,
                _as_text(claim.statement),
                published,
                shown(repeat),
                shown(ours(claim, claim.ours)),
                agreement(claim, repeat),
            ]
        )
    return pd.DataFrame(rows, columns=["molecule", "figure", "published", "like for like", "ours", "agrees"])


def markdown(table: pd.DataFrame) -> str:
    """With columns padded, so that it reads in a terminal too."""
    cells = [[str(name) for name in table.columns]]
    cells += [
        ["" if pd.isna(cell) else str(cell).replace("|", "\\|").replace("<", "&lt;") for cell in row]
        for row in table.to_numpy(object)
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "".join("| " + " | ".join(map(str.ljust, row, widths)) + " |\n" for row in cells)


def readable_costs(costs: pd.DataFrame) -> pd.DataFrame:
    shown = costs[["molecule", "geometry", "run", "status", "cnots", "cnot_depth", "parameters", "evaluations"]]
    return shown.rename(columns={"status": "chem. accuracy", "cnots": "CNOTs", "cnot_depth": "depth"}).assign(
        **{
            "⟨S²⟩": costs["spin_squared"]
            .fillna(costs["final_spin_squared"])
            .abs()
            .map("{:.2f}".format, na_action="ignore"),
            "final error": costs["final_error"].map("{:.1e}".format, na_action="ignore"),
        }
    )


def _labels(job: RunJob) -> dict[str, Any]:
    geometry, settings, layered = job.geometry, job.settings, job.settings.method == "ni-ducc"
    batch = None if layered or settings.method == "ceo-adapt" else settings.batch
    values = [
        geometry.molecule,
        geometry.name,
        geometry.bond_length,
        job.name,
        job.family,
        settings.method,
        job.pool_name,
    ]
    return dict(zip(_LABELS, [*values, batch, settings.layers if layered else None, settings.seed], strict=True))


def _whole_numbers(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    return table.astype(dict.fromkeys(columns, "Float64")).astype(dict.fromkeys(columns, "Int64"))


def _as_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    line = " ".join(text.split())
    return f"'{line}" if line.startswith(("=", "+", "-", "@")) else line
